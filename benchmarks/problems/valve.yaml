# Slow sampling: one sample in a time constant, behind a square-law valve, in Pa.
dt: 2
steps: 400
params: {Q: 1e-8, R: 5, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {p: 2e5}
    inputs: [opening]
    terms:
      supply: 6e5*(1.3 if t >= change_at else 1)
    derivatives:
      p: (1e5 + supply*opening^2 - p)/2
    outputs: [p]
    substeps: 2
  ref:   {type: Reference, shape: steps, levels: [400000, 200000, 550000, 300000], every: 50*dt}
  esn:   {type: FeedbackESN, u_range: [0, 1], y_range: [100000, 700000]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 6, Q: Q, R: R, u_min: 0, u_max: 1, u_ref: 0.5}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 0.5}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
