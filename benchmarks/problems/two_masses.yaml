# Fourth order and lightly damped: a force on one mass places another, through a spring.
dt: 0.2
steps: 400
params: {Q: 20, R: 0.2, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {x1: 0, v1: 0, x2: 0, v2: 0}
    inputs: [force]
    terms:
      mass: 1*(1.3 if t >= change_at else 1)
    derivatives:
      x1: v1
      v1: force - 4*(x1 - x2) - 0.4*v1 - x1
      x2: v2
      v2: (4*(x1 - x2) - 0.2*v2)/mass
    outputs: [x2]
  ref:   {type: Reference, shape: steps, levels: [1, -1, 0.5, -0.5], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [-5, 5], y_range: [-2, 2]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 20, Q: Q, R: R, u_min: -5, u_max: 5}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
