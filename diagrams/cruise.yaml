# Cruise control over a hill, with the engine's torque and the road's grade from lookup tables. The Assert makes the
# diagram a test: once up to speed, the car must stay within 1 m/s of its set point. The figures are invented.
name: Cruise control
dt: 0.1
duration: 120

blocks:
  ref:  {type: Constant, value: 25}
  ctrl: {type: PID, kp: 0.5, ki: 0.15, u_min: 0, u_max: 1}
  car:
    type: Plant
    states: {distance: 0, speed: 15}
    inputs: [throttle]
    constants: {mass: 1400, ratio: 12}    # the engine's radians for each metre
    tables:
      torque:    # N m, with a row for each engine speed in rad/s and a column for each throttle
        x: [100, 250, 400, 600]
        y: [0, 0.3, 0.6, 1]
        z: [[-10, 80, 120, 135], [-20, 65, 145, 185], [-30, 35, 130, 200], [-45, 0, 85, 160]]
      grade: {x: [900, 1100, 1600, 1900, 2200, 2400], y: [0, 0.08, 0.08, -0.03, -0.03, 0]}
    derivatives:
      distance: speed
      speed: (ratio*torque(ratio*speed, throttle) - 0.45*speed^2)/mass - 9.81*(0.01 + grade(distance))
    outputs: [speed]
  holds: {type: Assert, inputs: [speed, ref], condition: abs(speed - ref) < 1, start_time: 20}
  scope: {type: Scope, units: {y: m/s}}

wires:
  - ref -> ctrl.ref, holds.ref, scope.ref
  - ctrl -> car.u, scope.u
  - car.y -> ctrl.y, holds.speed, scope.y
