# A gain that varies fivefold: the level of a cone, in m³/s and m.
dt: 8
steps: 400
params: {Q: 1000, R: 1e6, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {h: 0.5}
    inputs: [flow]
    terms:
      outlet: 0.002*(1.3 if t >= change_at else 1)
    derivatives:
      h: (flow - outlet*sqrt(max(h, 0)))/(0.05 + 0.4*h^2)
    outputs: [h]
  ref:   {type: Reference, shape: steps, levels: [0.9, 0.4, 1.1, 0.7], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [0, 0.005], y_range: [0, 1.5]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 10, Q: Q, R: R, u_min: 0, u_max: 0.005, u_ref: 0.0016}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 0.0016}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
