# Swing a pendulum up with a torque of 4 N m, where lifting it straight would take 9.81.
name: Pendulum swing-up
dt: 0.05
duration: 10
params: {torque: 4}

blocks:
  ref:   {type: Reference, value: [pi, 0]}
  plant: {type: Pendulum}
  ctrl:  {type: MPPI, horizon: 50, R: 0.01, u_min: -torque, u_max: torque,
          cost: &upright "10*(1 - cos(y[0] - ref[0])) + 0.1*y[1]^2"}
  cost:  {type: Cost, R: 0.01, cost: *upright}
  scope: {type: Scope}

wires:
  - ref -> ctrl.ref, cost.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
