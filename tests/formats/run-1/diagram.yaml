format: 1
name: count
dt: 0.5
steps: 40
seed: 0
params:
  rate: 4
blocks:
  ref:
    type: Reference
    value: rate
  sum:
    type: Integrator
  scope:
    type: Scope
wires:
- ref -> sum -> scope.y
