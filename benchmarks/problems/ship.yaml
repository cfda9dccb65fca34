# Held back. A ship that is unstable on a straight course: rudder and heading, in degrees.
dt: 2
steps: 400
params: {Q: 1, R: 0.05, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {heading: 90, turn: 0}
    inputs: [rudder]
    terms:
      gain: 0.08*(1.3 if t >= change_at else 1)
    derivatives:
      heading: turn
      turn: (gain*rudder + 0.3*turn - 1.5*turn^3)/25
    outputs: [heading]
  ref:   {type: Reference, shape: steps, levels: [110, 80, 120, 95], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [-35, 35], y_range: [40, 140]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 20, Q: Q, R: R, u_min: -35, u_max: 35}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
