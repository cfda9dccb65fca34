# Unstable: a pendulum held near upright, in rad.
dt: 0.05
steps: 400
params: {Q: 100, R: 0.05, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {theta: 0.05, omega: 0}
    inputs: [torque]
    terms:
      gain: 1*(1.3 if t >= change_at else 1)
    derivatives:
      theta: omega
      omega: 9.81*sin(theta) - 0.1*omega + gain*torque
    outputs: [theta]
  ref:   {type: Reference, shape: steps, levels: [0.3, -0.3, 0, 0.2], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [-12, 12], y_range: [-0.8, 0.8]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 15, Q: Q, R: R, u_min: -12, u_max: 12}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
