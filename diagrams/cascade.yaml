# Cascade control of a tank's level. A fast inner loop holds the flow, so a drop in the supply pressure at 400 s hardly
# reaches the level. The variant `single` lets the level controller move the valve itself.
name: Cascade control
dt: 0.25
duration: 700

blocks:
  ref:    {type: Step, time: 20, initial: 1, final: 1.2}
  supply: {type: Step, time: 400, initial: 1, final: 0.4}
  outer:  {type: PID, kp: 1.5, ki: 0.03, u0: 0.4, u_min: 0, u_max: 1, period: 2}
  inner:  {type: PID, kp: 1, ki: 0.6, u0: 0.4, u_min: 0, u_max: 1}
  tank:
    type: Plant
    states: {level: 1, flow: 0.4}
    inputs: [valve]
    disturbances: [pressure]
    derivatives:
      flow: (valve*sqrt(pressure) - flow)/2
      level: (flow - 0.4*sqrt(level))/40
    x_min: 0
  sensors: {type: Demux}
  iae:     {type: IAE, start_time: 400}
  scope:   {type: Scope, labels: {y: level}, units: {y: m}}

wires:
  - ref -> outer.ref, iae.ref, scope.ref
  - outer -> inner.ref
  - inner -> tank.u, scope.u
  - supply -> tank.d
  - tank.y -> sensors
  - sensors.a -> outer.y, iae.y, scope.y
  - sensors.b -> inner.y, scope.flow

variants:
  cascade: {}
  single: {inner: null, wires: ["outer -> tank.u, scope.u"]}
