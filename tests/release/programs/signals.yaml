# The library's other blocks, in one chain.
dt: 0.05
steps: 200
params: {gain: 2}
blocks:
  wave:   {type: Reference, shape: sine, frequency: 0.3}
  late:   {type: Delay, steps: 3}
  ring:   {type: Delay, steps: 1100, x0: 0.1}
  sum:    {type: Sum, signs: "+-"}
  gain:   {type: Gain, gain: gain}
  dead:   {type: DeadZone, low: -0.1, high: 0.1}
  limit:  {type: Saturation, low: -1.5, high: 1.5}
  rate:   {type: RateLimiter, rate: 3}
  filter: {type: TransferFunction, num: [4], den: [1, 2, 4], continuous: true}
  store:  {type: Integrator, method: trapezoid, high: 0.8, period: 0.1}
  table:  {type: Lookup, points: [-1, 0, 1], values: [-2, 0, 1]}
  steps:  {type: Quantizer, step: 0.013}
  square: {type: Product}
  choose: {type: Switch, threshold: 0.25}
  both:   {type: Mux}
  tanks:  {type: FourTank}
  first:  {type: Select, indices: 0}
  plant:  {type: Plant, states: {x: 1}, inputs: [u], constants: {a: 2}, derivatives: {x: sin(u) - a*x}}
  direct: {type: StateSpace, A: 0.9, B: 0.1, D: 0.5}
  shape:  {type: Expression, expression: "abs(u) + t/100"}
  cart:   {type: CartPole}
  swing:  {type: Pendulum}
  pol:    {type: VanDerPol}
  one:    {type: Reference, value: 0.3}
  iae:    {type: IAE}
  rmse:   {type: RMSE}
  over:   {type: Overshoot}
  settle: {type: SettlingTime, band: 0.9}
  scope:  {type: Scope}
  slow:   {type: Scope, period: 0.35}
wires:
  - wave -> late -> sum.a
  - wave -> ring -> sum.b
  - sum -> gain -> dead -> limit -> rate -> filter -> store -> table -> steps -> square.a, square.b, choose.b
  - square -> choose.a
  - wave -> choose.control
  - choose -> plant -> direct -> shape -> both.a, both.b, swing, pol
  - both -> tanks -> first -> scope.level, slow.level
  - one -> cart, iae.ref, rmse.ref, over.ref, settle.ref
  - direct -> iae.y, rmse.y, over.y, settle.y, scope.y
  - swing -> scope.swing
  - pol -> scope.pol
