# A fed-batch bioreactor: make as much product as the bound on the biomass allows. The figures are those of do-mpc's example.
name: Batch bioreactor
dt: 1
steps: 150
blocks:
  plant:
    type: Plant
    states: {biomass: 1, substrate: 0.5, product: 0, volume: 120}
    inputs: [feed]
    substeps: 10
    terms: {growth: 0.02*substrate/(0.05 + substrate + substrate^2/5), dilution: feed/volume}
    derivatives:
      biomass: (growth - dilution)*biomass
      substrate: dilution*(200 - substrate) - (growth/0.5 + 0.004/1.2)*biomass
      product: 0.004*biomass - dilution*product
      volume: feed
  ctrl: {type: QPMPC, linearize: trajectory, horizon: 20, cost: "-y[2]", R_du: 2, u_min: 0, u_max: 0.2,
         y_min: [0, -0.01, 0, 0], y_max: [3.7, inf, 3, inf]}
  cost: {type: Cost, cost: "-y[2]", R_du: 2}
  scope: {type: Scope, labels: {y: [biomass, substrate, product, volume], u: feed}}
wires:
  - plant.model -> ctrl.model
  - plant.y -> cost.y, scope.y
  - ctrl.u -> plant.u, cost.u, scope.u
