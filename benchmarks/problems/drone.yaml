# Held back. A double integrator that must hover: altitude, in N and m.
dt: 0.1
steps: 400
params: {Q: 10, R: 0.1, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {z: 2, v: 0}
    inputs: [thrust]
    terms:
      mass: 1.5*(1.3 if t >= change_at else 1)
    derivatives:
      z: v
      v: (thrust - 0.1*v*abs(v))/mass - 9.81
    outputs: [z]
  ref:   {type: Reference, shape: steps, levels: [6, 3, 9, 5], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [0, 30], y_range: [0, 12]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 15, Q: Q, R: R, u_min: 0, u_max: 30, u_ref: 14.7}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 14.7}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
