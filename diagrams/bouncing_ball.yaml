# A ball bounces ever lower, and comes to rest. Each bounce is an event, located within its tick.
name: Bouncing ball
dt: 0.01
duration: 5

blocks:
  ball:
    type: Plant
    states: {height: 1, speed: 0}
    constants: {restitution: 0.8}
    derivatives: {height: speed, speed: -9.81}
    events: [{when: height < 0, then: {speed: -restitution*speed}}]
  floor: {type: Assert, condition: "u[0] >= 0"}
  scope: {type: Scope, units: {y: [m, m/s]}}

wires:
  - ball -> floor, scope.y
