# Held back. Integrating with an inverse response: a drum's level shrinks at first, in kg/s and mm.
dt: 5
steps: 400
params: {Q: 0.01, R: 0.05, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {water: 0, shrink: 0}
    inputs: [feed]
    terms:
      gain: 0.12*(1.3 if t >= change_at else 1)
    derivatives:
      water: gain*(feed - 40)
      shrink: (3*(feed - 40) - shrink)/15
    outputs: [water - shrink]
  ref:   {type: Reference, shape: steps, levels: [80, -60, 40, -100], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [20, 60], y_range: [-200, 200]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 25, Q: Q, R: R, u_min: 20, u_max: 60, u_ref: 40}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 40}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
