# Make polymer as fast as the cooling allows, with the reactor within 2 K of 363.15 K: a cost that is economic, and no
# set point. The figures are those of do-mpc's example, after Lucia, Andersson, Brandt, Diehl and Engell.
# The run warns that the temperature passes its bound by 0.003 K: with the cooling at its limit, each plan leaves a little
# too much heat for after its horizon.
name: Polymerisation reactor
time_unit: h
dt: 50/3600
steps: 100
params: {R_du: [0.004/100^2, 0.008, 0.004], u0: [0, 363.15, 363.15]}
blocks:
  plant:
    type: Plant
    states: {water: 1e4, monomer: 853, polymer: 26.5, T: 363.15, T_steel: 363.15, T_jacket: 363.15,
             T_loop: 308.15, T_coolant: 308.15, fed: 300}
    inputs: [feed, jacket_in, coolant_in]
    substeps: 25
    terms:
      mass: water + monomer + polymer
      k: 7*(4 + 28*polymer/(monomer + polymer))
      in_vessel: k*exp(-8500/(8.314*T))*monomer*(1 - 200/mass)
      in_loop: k*exp(-8500/(8.314*T_loop))*monomer*200/mass
      kA: 65*(17280*water + 3600*monomer + 360*polymer)/mass
    derivatives:
      water: 0.333*feed
      monomer: 0.667*feed - in_vessel - in_loop
      polymer: in_vessel + in_loop
      T: (3*feed*(298.15 - T) - kA*(T - T_steel) - 1e5*(T - T_loop) + 950*in_vessel)/(5*mass)
      T_steel: kA*(T - 2*T_steel + T_jacket)/(0.47*39000)
      T_jacket: (3e5*4.2*(jacket_in - T_jacket) + kA*(T_steel - T_jacket))/(4.2*5000)
      T_loop: (1e5*(T - T_loop) - 3.6e6*(T_loop - T_coolant) + 950*in_loop)/1000
      T_coolant: (1e5*4.2*(coolant_in - T_coolant) - 3.6e6*(T_coolant - T_loop))/4200
      fed: feed
    outputs: [polymer, T, T + 950*monomer/(5*mass), fed]  # the third is where T would end if the cooling failed
  ctrl: {type: QPMPC, linearize: trajectory, horizon: 20, cost: "-y[0]", R_du: R_du, u0: u0,
         u_min: [0, 333.15, 333.15], u_max: [3e4, 373.15, 373.15],
         y_min: [-inf, 361.15, -inf, -inf], y_max: [inf, 365.15, 382.15, 3e4], y_priority: [0, 0, 1, 1]}
  cost: {type: Cost, cost: "-y[0]", R_du: R_du, u0: u0}
  scope: {type: Scope, labels: {y: [polymer, reactor, adiabatic, fed]}, units: {y: [kg, K, K, kg], u: [kg/h, K, K]}}
wires:
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
