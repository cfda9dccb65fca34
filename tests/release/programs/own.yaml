# The blocks of own_blocks.py among those of the library.
import: [own_blocks.py]
dt: 0.5
steps: 120
blocks:
  ref:   {type: Reference, shape: steps, levels: [1.5, 0.8], every: 20}
  plant: {type: Tank}
  ctrl:  {type: QPMPC, Q: 100, R: 1, u_min: 0, u_max: 2}
  cost:  {type: Cost, cost: tracking}
  scope: {type: Scope}
wires:
  - ref -> ctrl.ref, cost.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
variants:
  plant: {plant: {delay: 1.5, tolerance: 0.6}}
  controller: {ctrl: {type: Shooter}}
  model_qpmpc: {plant: {type: Lag}, ctrl: {period: 1}}
  model_lqr: {plant: {type: Lag}, ctrl: {type: LQR}}
  model_umppi: {plant: {type: Lag}, ctrl: {type: UMPPI, cost: tracking}}
  features:
    plant: {type: Lag}
    arx: {type: Arx}
    rls: {type: RLS, P0: 100}
    dither: {type: Dither}
    wires:
      - ctrl.u -> dither -> plant.u, arx.u
      - plant.y -> arx.y, rls.y
      - arx.features -> rls.features
      - rls.model -> ctrl.model
