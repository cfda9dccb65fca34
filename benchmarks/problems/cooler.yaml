# Reverse acting, with dead time: more duty lowers the temperature, three samples later.
dt: 20
steps: 400
params: {Q: 1, R: 2, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {coil: 8, T: 8, duct1: 0.5, duct2: 0.5, duct3: 0.5}
    inputs: [duty]
    terms:
      capacity: 34*(1.3 if t >= change_at else 1)
    next:
      coil: coil + (25 - capacity*duct3 - coil)/15.5
      T: T + (coil - T)/4.5
      duct1: duty
      duct2: duct1
      duct3: duct2
    outputs: [T]
  ref:   {type: Reference, shape: steps, levels: [4, 10, 2, 7], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [0, 1], y_range: [-5, 20]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 20, Q: Q, R: R, u_min: 0, u_max: 1, u_ref: 0.5}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 0.5}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
