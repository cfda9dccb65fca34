# Swing a pendulum up with a torque of 4 N m, where lifting it straight would take 9.81.
name: Pendulum swing-up
dt: 0.05
duration: 10
params: {torque: 4}

blocks:
  plant:  {type: Pendulum}
  ctrl:   {type: MPPI, horizon: 24, R: 0.1, u_min: -torque, u_max: torque,
           cost: &upright "10*(1 + cos(y[0])) + 0.1*y[1]^2"}
  cost:   {type: Cost, R: 0.1, cost: *upright}
  height: {type: Expression, expression: "-cos(u[0])"}
  scope:  {type: Scope, labels: {y: [angle, rate], u: torque}, units: {height: m, y: [rad, rad/s], u: N m},
           panels: [height, y, u]}

wires:
  - plant.model -> ctrl.model
  - plant.y -> cost.y, height, scope.y
  - height -> scope.height
  - ctrl.u -> plant.u, cost.u, scope.u
