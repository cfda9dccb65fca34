# Fast sampling: 100 samples in a time constant, in V and rpm.
dt: 0.0005
steps: 800
params: {Q: 1e-5, R: 0.002, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {current: 0, speed: 0}
    inputs: [volts]
    terms:
      inertia: 0.0001*(1.3 if t >= change_at else 1)
    derivatives:
      current: (volts - 1.2*current - 0.05*speed)/0.004
      speed: (0.05*current - 2e-4*speed)/inertia
    outputs: [9.55*speed]
  ref:   {type: Reference, shape: steps, levels: [1500, 2500, 1000, 3000], every: 200*dt}
  esn:   {type: FeedbackESN, u_range: [0, 24], y_range: [0, 4000]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 20, Q: Q, R: R, u_min: 0, u_max: 24, u_ref: 12}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 12}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
