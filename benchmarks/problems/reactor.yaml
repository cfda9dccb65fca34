# Nonlinear: an exothermic stirred reactor near ignition, in K and minutes.
dt: 0.05
steps: 400
params: {Q: 1, R: 0.02, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {C: 0.877, T: 324.5}
    inputs: [coolant]
    terms:
      transfer: 2.092*(1.3 if t >= change_at else 1)
      rate: 7.2e10*exp(-8750/T)*C
    derivatives:
      C: 1 - C - rate
      T: 350 - T + 209.2*rate + transfer*(coolant - T)
    outputs: [T]
  ref:   {type: Reference, shape: steps, levels: [330, 320, 335, 325], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [280, 320], y_range: [310, 345]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 10, Q: Q, R: R, u_min: 280, u_max: 320, u_ref: 300}
  cost:  {type: Cost, Q: Q, R: R, u_ref: 300}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
