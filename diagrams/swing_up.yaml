# Learn to swing a pendulum up, told only the ranges. The equations are those of Gymnasium's Pendulum-v1.
name: Swing-up, learned
dt: 0.05
duration: 15

blocks:
  plant:
    type: Plant
    states: {angle: 3.1, rate: 0}      # the angle is 0 upright
    inputs: [torque]
    terms: {later: "clip(rate + (15*sin(angle) + 3*torque)*0.05, -8, 8)"}
    next: {angle: angle + 0.05*later, rate: later}
    outputs: [cos(angle), sin(angle), rate]
  esn:   {type: FeedbackESN, u_range: [-2, 2], y_range: [[-1, 1], [-1, 1], [-8, 8]]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 25, R: 0.002, u_min: -2, u_max: 2,
          cost: &upright "atan2(y[1], y[0])^2 + 0.1*y[2]^2"}
  cost:  {type: Cost, R: 0.002, cost: *upright}
  scope: {type: Scope, units: {y: ["", "", rad/s], u: N m}}

wires:
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
