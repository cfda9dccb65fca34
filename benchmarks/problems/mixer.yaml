# Held back. Hot and cold flows, in l/s, set a tank's level and temperature.
dt: 4
steps: 400
params: {Q: [100, 0.2], R: 0.5, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {h: 1, T: 40}
    inputs: [hot, cold]
    terms:
      outlet: 2*(1.3 if t >= change_at else 1)
    derivatives:
      h: (hot + cold - outlet*sqrt(max(h, 0)))/100
      T: (hot*(70 - T) + cold*(10 - T))/(100*max(h, 0.05))
    outputs: [h, T]
  ref:   {type: Reference, shape: steps, levels: [[1.2, 45], [0.8, 45], [1, 32], [1.4, 40]], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [0, 3], y_range: [[0.4, 1.8], [20, 60]]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 12, Q: Q, R: R, u_min: 0, u_max: 3, u_ref: 1}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 1}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
