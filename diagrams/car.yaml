# MPPI steers a car to a goal among three obstacles. The cost is an expression, and need not be smooth.
name: Car among obstacles
dt: 0.1
duration: 12
params:
  goal: [30, 0]
  rocks: [[8, 0.5, 2], [16, -3, 2.5], [22, 2.5, 2]]    # x, y and radius

blocks:
  car:
    type: Plant
    states: {x: 0, y: 0, heading: 0, speed: 0}
    inputs: [acceleration, steering]
    terms:
      gap0: hypot(x - rocks[0][0], y - rocks[0][1]) - rocks[0][2]
      gap1: hypot(x - rocks[1][0], y - rocks[1][1]) - rocks[1][2]
      gap2: hypot(x - rocks[2][0], y - rocks[2][1]) - rocks[2][2]
      clearance: min(gap0, gap1, gap2)
    derivatives: {x: speed*cos(heading), y: speed*sin(heading), heading: speed*tan(steering)/2.5, speed: acceleration}
    outputs: [x, y, speed, clearance]
  ctrl:
    type: MPPI
    horizon: 30
    samples: 512
    R: [0.1, 2]
    u_min: [-3, -0.5]
    u_max: [2, 0.5]
    cost: &cost "hypot(y[0] - goal[0], y[1] - goal[1]) + 2*max(y[2] - 5, 0)^2 + 1000*(y[3] < 0.5)"
  cost: {type: Cost, R: [0.1, 2], cost: *cost}
  safe: {type: Assert, condition: "u[3] > 0"}
  outlines:    # only for the picture: each rock is a circle, traced in time
    type: Expression
    inputs: []
    expression: ["rocks[0][0] + rocks[0][2]*cos(t)", "rocks[0][1] + rocks[0][2]*sin(t)",
                 "rocks[1][0] + rocks[1][2]*cos(t)", "rocks[1][1] + rocks[1][2]*sin(t)",
                 "rocks[2][0] + rocks[2][2]*cos(t)", "rocks[2][1] + rocks[2][2]*sin(t)"]
  scope: {type: Scope, xy: ["car[0]", "car[1]", rocks], units: {car: [m, m, m/s, m], u: [m/s², rad]}}

wires:
  - car.model -> ctrl.model
  - car.y -> cost.y, safe, scope.car
  - ctrl.u -> car.u, cost.u, scope.u
  - outlines -> scope.rocks
