# Catch a leaning pole, then move its cart back and forth. The outputs are position, velocity, angle and its rate.
name: Cart-pole
dt: 0.02
duration: 12
params: {Q: [10, 1, 10, 0.1], R: 0.05}

blocks:
  ref:   {type: Reference, shape: steps, levels: [[0, 0, 0, 0], [1, 0, 0, 0]], every: 4}
  plant: {type: CartPole, x0: [0, 0, 0.3, 0]}
  ctrl:  {type: MPPI, horizon: 50, samples: 1000, iterations: 1, Q: Q, R: R, Q_terminal: 30*Q, u_min: -15, u_max: 15}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope, units: {y: [m, m/s, rad, rad/s], u: N}}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u

variants:
  mppi:  {}
  qpmpc: {ctrl: {type: QPMPC, linearize: trajectory}}
  lqr:   {ctrl: {type: LQR}}
