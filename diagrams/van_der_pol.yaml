# Pull a Van der Pol oscillator off its limit cycle and hold it at set points, learning it on the way.
name: Van der Pol oscillator
dt: 0.1
duration: 40
params: {Q: 100, R: 1}

blocks:
  ref:   {type: Reference, shape: steps, levels: [0.5, -1, 1.5, 0], every: 10}
  plant: {type: VanDerPol, mu: 1, x0: [2, 0]}
  esn:   {type: FeedbackESN, u_range: [-10, 10], y_range: [-3, 3]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 10, Q: Q, R: R, u_min: -10, u_max: 10}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u

variants:
  mppi:  {}
  qpmpc: {ctrl: {type: QPMPC}}
  true_model: {esn: null, rls: null, wires: [plant.model -> ctrl.model]}
  pid:
    esn: null
    rls: null
    ctrl: {type: PID, kp: 10, ki: 8, kd: 4}
    wires: [plant.y -> ctrl.y]
