# Inverse response: a zero in the right half plane, on an offset of 500.
dt: 0.5
steps: 400
params: {Q: 0.001, R: 0.5, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {a: 0, b: 0}
    inputs: [u]
    terms:
      gain: 1*(1.3 if t >= change_at else 1)
    derivatives:
      a: (gain*u - a)/4
      b: (a - b)/2
    outputs: [500 + 100*(2*b - a)]
  ref:   {type: Reference, shape: steps, levels: [600, 420, 550, 480], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [-2, 2], y_range: [300, 700]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 20, Q: Q, R: R, u_min: -2, u_max: 2}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
