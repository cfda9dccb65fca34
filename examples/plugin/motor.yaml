name: DC motor
dt: 0.02
duration: 8
blocks:
  ref:   {type: Reference, value: 20}
  motor: {type: DCMotor}
  pid:   {type: PID, kp: 1, ki: 1.5, u_min: -12, u_max: 12}
  scope: {type: Scope, units: {y: rad/s, u: V}}
wires:
  - ref -> pid.ref, scope.ref
  - motor -> pid.y, scope.y
  - pid -> motor, scope.u
