# Integrating: a motor's angle, in V and rad.
dt: 0.02
steps: 400
params: {Q: 10, R: 0.05, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {angle: 0, speed: 0}
    inputs: [volts]
    terms:
      inertia: 0.15*(1.3 if t >= change_at else 1)
    derivatives:
      angle: speed
      speed: (20*volts - speed)/inertia
    outputs: [angle]
  ref:   {type: Reference, shape: steps, levels: [5, -5, 2, 8], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [-12, 12], y_range: [-10, 10]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 12, Q: Q, R: R, u_min: -12, u_max: 12}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
