# Wood and Berry's distillation column (1973): two coupled compositions, each path with a dead time of its own.
# The feed is a disturbance that nobody measures, and the Estimator's bias removes its effect.
name: Wood–Berry column
time_unit: min
dt: 1
steps: 300
params: {Q: 1, R_du: 10}
blocks:
  ref: {type: Reference, shape: steps, levels: [[1, 0], [1, 1]], times: [0, 100]}
  column:
    type: TransferFunction  # from reflux and steam to the top and bottom compositions
    continuous: true
    num: [[[12.8], [-18.9]], [[6.6], [-19.4]]]
    den: [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]]
    delay: [[1, 3], [7, 3]]
  feed: {type: Reference, shape: steps, levels: [0.34], times: [200]}
  upset: {type: TransferFunction, continuous: true, num: [[[3.8]], [[4.9]]], den: [[[14.9, 1]], [[13.2, 1]]], delay: [[8.1], [3.4]]}
  top_and_bottom: {type: Sum}
  sensor: {type: Noise, sd: 0.01}
  est: {type: Estimator, R: 1e-4, bias: input}
  ctrl: {type: QPMPC, horizon: 40, control_horizon: 10, Q: Q, R_du: R_du, u_min: -0.5, u_max: 0.5}
  cost: {type: Cost, Q: Q, R_du: R_du}
  scope: {type: Scope, labels: {y: [top, bottom], u: [reflux, steam]}}
wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - column -> top_and_bottom.a
  - feed -> upset -> top_and_bottom.b
  - top_and_bottom -> sensor, cost.y, scope.y
  - sensor -> est.y
  - column.model -> est.equations
  - est.model -> ctrl.model
  - ctrl.u -> column, est.u, cost.u, scope.u
variants:
  qpmpc: {}
  mppi: {ctrl: {type: MPPI}}
