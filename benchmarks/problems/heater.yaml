# Dead time: a heater, in % and °C, that acts five samples late.
dt: 5
steps: 400
params: {Q: 1, R: 0.002, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {T: 20, pipe1: 0, pipe2: 0, pipe3: 0, pipe4: 0, pipe5: 0}
    inputs: [power]
    terms:
      gain: 0.9*(1.3 if t >= change_at else 1)
    next:
      T: T + (20 - T + gain*pipe5)*(1 - exp(-5/120))
      pipe1: power
      pipe2: pipe1
      pipe3: pipe2
      pipe4: pipe3
      pipe5: pipe4
    outputs: [T]
  ref:   {type: Reference, shape: steps, levels: [50, 70, 40, 60], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [0, 100], y_range: [20, 100]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 20, Q: Q, R: R, u_min: 0, u_max: 100, u_ref: 40}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 40}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
