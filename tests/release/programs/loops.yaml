# Each of the library's learners and controllers, on one oscillator.
dt: 0.1
steps: 200
blocks:
  ref:   {type: Reference, shape: steps, levels: [1, -1], every: 7}
  plant: {type: Duffing, changes: [{at: 12, k: 1.2}]}
  ctrl:  {type: QPMPC, Q: 100, R: 1, u_min: -10, u_max: 10}
  cost:  {type: Cost, Q: 100, R: 1}
  scope: {type: Scope}
wires:
  - ref -> ctrl.ref, cost.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
variants:
  qpmpc: {ctrl: {du_max: 2, y_max: 0.8, preview: true}}
  mppi: {ctrl: {type: MPPI}}
  lqr: {ctrl: {type: LQR}}
  pid: {ctrl: {type: PID, kp: 8, ki: 4, kd: 3}}
  learner: &learner
    esn: {type: FeedbackESN, u_range: [-10, 10], y_range: [-2, 2]}
    rls: {type: RLS}
    wires: &learning
      - plant.y -> esn.y, rls.y
      - ctrl.u -> esn.u
      - esn.features -> rls.features
      - rls.model -> ctrl.model
  learner_mppi: {<<: *learner, ctrl: {type: MPPI}}
  warm_start:
    esn: {type: FeedbackESN, from_file: model.json}
    rls: {type: RLS}
    wires: *learning
  paper:
    esn: {type: ESNIdentifier, size: 30, activation: identity}
    rls: {type: RLS, W0_range: 0.1}
    ctrl: {type: UMPPI, temperature: 100, noise_cov: 4, weight_cov: 1e-3}
    wires: [plant.y -> rls.y, ctrl.u -> esn.u, esn.features -> rls.features, rls.model -> ctrl.model]
  fitted:
    plant: {type: FittedPlant, file: model.json}
    model: {type: FittedModel, file: model.json}
    wires: [plant.y -> model.y, ctrl.u -> model.u, model.model -> ctrl.model]
  kalman:
    plant: {type: StateSpace, A: [[0, 1], [-1, -1]], B: [0, 1], C: [1, 0], continuous: true}
    sensor: {type: Noise, sd: 0.02}
    lossy: {type: Dropout, probability: 0.1}
    filter: {type: KalmanFilter, A: [[0, 1], [-1, -1]], B: [0, 1], C: [1, 0], continuous: true, Q: 1e-4, R: 4e-4}
    wires: [plant.y -> sensor -> lossy -> filter.y, ctrl.u -> filter.u, filter.model -> ctrl.model]
