# A cooled stirred tank with the van de Vusse reactions A → B → C and 2A → D. Bring the concentration of B to 0.6 mol/l.
# The figures are those of do-mpc's example, after Klatt and Engell.
name: Stirred tank reactor
time_unit: h
dt: 0.005
steps: 50
params: {Q: [0, 2, 0, 0], R_du: [0.2/100^2, 0.002/2000^2], u0: [0, 0]}
blocks:
  ref: {type: Reference, value: [0, 0.6, 0, 0]}
  plant:
    type: Plant
    states: {C_a: 0.8, C_b: 0.5, T: 134.14, T_jacket: 130}
    inputs: [feed, heat]
    constants: {alpha: 1, beta: 1, rho_Cp: 0.9342*3.01, kA: 4032*0.215}
    substeps: 2
    terms:
      k2: 1.287e12*exp(-9758.3/(T + 273.15))
      k1: beta*k2
      k3: 9.043e9*exp(-alpha*8560/(T + 273.15))
    derivatives:
      C_a: feed*(5.1 - C_a) - k1*C_a - k3*C_a^2
      C_b: -feed*C_b + k1*C_a - k2*C_b
      T: feed*(130 - T) + (11*k2*C_b + 41.85*k3*C_a^2 - 4.2*k1*C_a + kA*(T_jacket - T)/10.01)/rho_Cp
      T_jacket: (heat + kA*(T - T_jacket))/10
  ctrl: {type: QPMPC, linearize: trajectory, horizon: 20, Q: Q, R_du: R_du, u0: u0,
         u_min: [5, -8500], u_max: [100, 0], y_min: [0.1, 0.1, 50, 50], y_max: [2, 2, 140, 140]}
  cost: {type: Cost, Q: Q, R_du: R_du, u0: u0}
  scope: {type: Scope, units: {y: [mol/l, mol/l, °C, °C], u: [1/h, kJ/h]}}
wires:
  - ref -> ctrl.ref, cost.ref, scope.ref
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
variants:
  qpmpc: {}
  mppi: {ctrl: {type: MPPI}}
