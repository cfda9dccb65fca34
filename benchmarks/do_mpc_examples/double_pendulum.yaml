# Swing up a double pendulum on a cart, and carry it under an obstacle. The figures are those of do-mpc's example.
# The cost is the potential energy still to be gained, and at the horizon the kinetic energy too.
name: Double pendulum
dt: 0.04
steps: 240
params: {g: 9.80665, J: 0.2*0.25^2/3, A: 1, D: 0.0625 + J, F: 0.0125 + J}
blocks:
  ref: {type: Reference, shape: steps, times: [0, 4], levels: [[-0.8, 0, 0, 0, 0], [0.8, 0, 0, 0, 0]]}
  plant:
    type: Plant
    states: {s: 0, a: 0.9*pi, b: 0.9*pi, v: 0, da: 0, db: 0}
    inputs: [force]
    substeps: 4
    terms:  # the mass matrix is [[A, B, C], [B, D, E], [C, E, F]], and r is what it balances
      {B: 0.15*cos(a), C: 0.05*cos(b), E: 0.025*cos(a - b),
       r0: 0.15*da^2*sin(a) + 0.05*db^2*sin(b) + force,
       r1: 0.15*g*sin(a) - 0.025*db^2*sin(a - b), r2: 0.05*g*sin(b) + 0.025*da^2*sin(a - b),
       c0: D*F - E^2, c1: C*E - B*F, c2: B*E - C*D, c3: B*C - A*E, det: A*c0 + B*c1 + C*c2,
       x1: s + 0.5*sin(a), z1: 0.5*cos(a), x2: x1 + 0.5*sin(b), z2: z1 + 0.5*cos(b)}
    derivatives:
      {s: v, a: da, b: db, v: (c0*r0 + c1*r1 + c2*r2)/det,
       da: (c1*r0 + (A*F - C^2)*r1 + c3*r2)/det, db: (c2*r0 + c3*r1 + (A*D - B^2)*r2)/det}
    outputs: [s, g*(0.15*(1 - cos(a)) + 0.05*(1 - cos(b))),
              (A*v^2 + D*da^2 + F*db^2)/2 + B*v*da + C*v*db + E*da*db, "hypot(x1, z1 - 0.6)", "hypot(x2, z2 - 0.6)"]
  ctrl: {type: QPMPC, linearize: trajectory, horizon: 100, R_du: 0.2, u_min: -4, u_max: 4,
         cost: &cost "y[1] + 10*(y[0] - ref[0])^2", terminal_cost: "y[1] + y[2]", y_min: [-inf, -inf, -inf, 0.315, 0.315]}
  cost: {type: Cost, cost: *cost, R_du: 0.2}
  scope: {type: Scope}
wires:
  - ref -> ctrl.ref, cost.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
