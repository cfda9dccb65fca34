# Two masses on springs, one of them pushed, brought to rest within bounds. The figures are those of do-mpc's example.
name: Oscillating masses
dt: 0.5
steps: 50
params: {Q: 2, R_du: 2e-4}
blocks:
  ref: {type: Reference, value: 0}
  plant:
    type: StateSpace
    A: [[0.763, 0.460, 0.115, 0.020], [-0.899, 0.763, 0.420, 0.115],
        [0.115, 0.020, 0.763, 0.460], [0.420, 0.115, -0.899, 0.763]]
    B: [0.014, 0.063, 0.221, 0.367]
    x0: [1.03367135, -0.07152961, 1.95297104, -2.81132167]
  ctrl: {type: QPMPC, horizon: 7, Q: Q, R_du: R_du, u_min: -0.5, u_max: 0.5, y_min: [-4, -10, -4, -10], y_max: [4, 10, 4, 10]}
  cost: {type: Cost, Q: Q, R_du: R_du}
  scope: {type: Scope}
wires:
  - ref -> ctrl.ref, cost.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
