# The first experiment of arXiv 2509.03839: move a Duffing oscillator between two positions, knowing nothing of it.
name: Duffing oscillator
dt: 0.1
steps: 400
seed: 0
params: {Q: 100, R: 1}

blocks:
  ref:   {type: Reference, shape: steps, levels: [1, -1], every: 20}
  plant: {type: Duffing, m: 1.1, k: 1.1, k_nl: 0.9, c: 0.9, method: euler}
  esn:   {type: ESNIdentifier, size: 400, density: 0.48, spectral_radius: 0.89, input_scale: 2, leak: 0.59}
  rls:   {type: RLS, W0_range: 0.1}
  ctrl:  {type: UMPPI, horizon: 10, Q: Q, R: R, u_min: -10, u_max: 10,
          samples: 1000, temperature: 1.9, shift: false, weight_samples: 10, weight_cov: 1.0}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope, labels: {y: position, u: force}}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u

variants:
  qpmpc: {ctrl: {type: QPMPC}}
  mppi:  {ctrl: {type: MPPI}}
  umppi: {ctrl: {type: UMPPI}}
  feedback:    # our learner, which is told the ranges of u and y and nothing else; null restores a default
    esn:  {type: FeedbackESN, u_range: [-10, 10], y_range: [-2, 2],
           size: null, spectral_radius: null, input_scale: null, leak: null}
    rls:  {W0_range: null}
    ctrl: {type: MPPI, samples: null, temperature: null, shift: null}
    wires: [plant.y -> esn.y]
  true_model:  # what a controller can do when it knows the plant
    esn: null
    rls: null
    ctrl: {type: MPPI, samples: null, temperature: null, shift: null}
    wires: [plant.model -> ctrl.model]
  hold:        # doing nothing
    esn: null
    rls: null
    ctrl: null
    idle: {type: Reference, value: 0}
    wires:
      - idle -> plant.u, cost.u, scope.u
