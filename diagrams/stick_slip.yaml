# A block on a moving belt sticks and slips. Friction makes the equations stiff, so they need `method: stiff`.
# With `--set block.method=rk4`, the run warns that its numbers are not to be trusted.
name: Stick-slip friction
dt: 0.01
duration: 20

blocks:
  block:
    type: Plant
    states: {position: 0, velocity: 0}
    constants: {belt: 0.2, stiffness: 10}
    terms:
      slip: velocity - belt
      friction: (3 + 2*exp(-(slip/0.1)^2))*tanh(slip/1e-4)
    derivatives: {position: velocity, velocity: -stiffness*position - friction}
    method: stiff
  scope: {type: Scope, units: {y: [m, m/s]}, panels: ["y[0]", "y[1]"], xy: [y]}

wires:
  - block -> scope.y
