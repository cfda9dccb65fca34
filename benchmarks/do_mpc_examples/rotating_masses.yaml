# Three discs on a flexible shaft, between two motors. The middle disc follows a set point while the first one's inertia
# is estimated from noisy angles. The figures are those of do-mpc's example.
name: Rotating masses
dt: 0.1
steps: 200
params: {Q: [0, 2, 0], R_du: 0.02}
blocks:
  ref:
    type: Reference
    shape: steps
    times: [1.6, 2.1, 2.4, 3.4, 5.6, 6.5, 7.3, 8.1, 8.6, 9.2, 10.3, 12.9, 13.7, 17.6]
    levels: [0.5271, -1.3757, -0.0236, -0.2565, -0.9403, 0.5292, 1.0481, -0.8804, -1.0162, -0.0526, 1.2435, 0.0156, -1.1983, 0.2294]
  spread: {type: Gain, gain: [[0], [1], [0]]}
  plant:
    type: Plant
    states: {a1: 0, a2: 0, a3: 0, w1: 0, w2: 0, w3: 0, m1: 0, m2: 0}
    x0: [0.1723, -0.0119, 0.3255, -0.4686, 0.308, 0.0656, -0.2024, -0.4533]
    inputs: [set1, set2]
    constants: {J1: 2.25e-4, J2: 2.25e-4, J3: 2.25e-4}
    substeps: 8
    derivatives:
      {a1: w1, a2: w2, a3: w3, m1: (set1 - m1)/0.01, m2: (set2 - m2)/0.01,
       w1: (2.697e-3*(m1 - a1) + 2.66e-3*(a2 - a1) - 6.78e-5*w1)/J1,
       w2: (2.66e-3*(a1 - a2) + 3.05e-3*(a3 - a2) - 8.01e-5*w2)/J2,
       w3: (3.05e-3*(a2 - a3) + 2.86e-3*(m2 - a3) - 8.82e-5*w3)/J3}
    outputs: [a1, a2, a3]
  sensor: {type: Noise, sd: 0.01}
  est: {type: Estimator, R: 1e-4, constants: {J1: 1e-4}, estimate: [J1]}
  ctrl: {type: QPMPC, horizon: 20, preview: true, Q: Q, Q_terminal: 0, R_du: R_du, u_min: -5, u_max: 5}
  cost: {type: Cost, Q: Q, R_du: R_du}
  scope: {type: Scope}
wires:
  - ref -> spread -> ctrl.ref, cost.ref, scope.ref
  - plant.y -> cost.y, scope.y
  - plant.y -> sensor -> est.y
  - plant.model -> est.equations
  - est.model -> ctrl.model
  - est.estimates -> scope.inertia
  - ctrl.u -> plant.u, est.u, cost.u, scope.u
