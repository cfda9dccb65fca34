# The second experiment of arXiv 2509.03839: bring two of four coupled tanks to their levels, knowing nothing of them.
name: Four tanks
dt: 1
steps: 1000
seed: 0
params: {Q: 1, R: 1, flow: 10}

blocks:
  ref:   {type: Reference, shape: steps, levels: [[13, 13], [11, 11]], every: 150}
  plant: {type: FourTank, b: [0.693, 0.606], method: euler}
  esn:   {type: ESNIdentifier, size: 400, density: 0.17, spectral_radius: 0.78, input_scale: 1.5, leak: 0.078}
  rls:   {type: RLS, W0_range: 0.1}
  ctrl:  {type: UMPPI, horizon: 10, Q: Q, R: R, u_ref: flow, u_min: 8, u_max: 12,
          samples: 1000, temperature: 0.71, shift: false, weight_samples: 10, weight_cov: 0.1}
  cost:  {type: Cost, Q: Q, R: R, u_ref: flow}
  scope: {type: Scope, labels: {y: [level 1, level 2], u: [pump 1, pump 2]}, units: {y: cm}}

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
    esn:  {type: FeedbackESN, u_range: [8, 12], y_range: [10, 14],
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
    idle: {type: Reference, value: flow}
    wires:
      - idle -> plant.u, cost.u, scope.u
