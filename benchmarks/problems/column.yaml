# Two coupled channels with dead time: a distillation column with Wood and Berry's gains, in % and minutes.
dt: 1
steps: 400
params: {Q: 1, R: 3, change_at: 1e9}

blocks:
  plant:
    type: Plant
    states: {a: 0, b: 0, c: 0, d: 0, reflux1: 0, reflux2: 0, steam1: 0, steam2: 0}
    inputs: [reflux, steam]
    terms:
      gain: 12.8*(1.3 if t >= change_at else 1)
    next:
      a: a + (gain*reflux2 - a)/17.2
      b: b + (-18.9*steam2 - b)/21.5
      c: c + (6.6*reflux2 - c)/11.4
      d: d + (-19.4*steam2 - d)/14.9
      reflux1: reflux
      reflux2: reflux1
      steam1: steam
      steam2: steam1
    outputs: [96 + a + b, 5 + c + d]
  ref:   {type: Reference, shape: steps, levels: [[97, 5], [97, 6], [95, 4.5], [96, 4]], every: 100*dt}
  esn:   {type: FeedbackESN, u_range: [-0.6, 0.6], y_range: [[93, 99], [2, 8]]}
  rls:   {type: RLS}
  ctrl:  {type: MPPI, horizon: 15, Q: Q, R: R, u_min: -0.6, u_max: 0.6}
  cost:  {type: Cost, Q: Q, R: R}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> esn.y, rls.y, cost.y, scope.y
  - esn.features -> rls.features
  - rls.model -> ctrl.model
  - ctrl.u -> plant.u, esn.u, cost.u, scope.u
