# A relay with hysteresis keeps a room near its set point, by day and by night. The radiator's lag makes it overshoot.
name: Thermostat
time_unit: min
dt: 0.5
duration: 24*60

blocks:
  ref:     {type: Pulse, start_time: 6*60, width: 16*60, bias: 16, amplitude: 4}
  outside: {type: Reference, shape: sine, bias: 4, amplitude: 4, frequency: 1/(24*60), phase: -2.4}
  error:   {type: Sum, signs: "+-"}
  relay:   {type: Relay, on_at: 0.5, off_at: -0.5}
  room:
    type: Plant
    states: {room: 16, radiator: 25}
    inputs: [heating]
    disturbances: [outside]
    derivatives:
      radiator: (45*heating + room - radiator)/12
      room: (0.6*(radiator - room) + outside - room)/150
    outputs: [room]
  scope: {type: Scope, time_unit: h, units: {y: °C, outside: °C}}

wires:
  - ref -> error.a, scope.ref
  - error -> relay -> room.u, scope.u
  - outside -> room.d, scope.outside
  - room.y -> error.b, scope.y
