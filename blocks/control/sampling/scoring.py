"""The cost of each rollout, taken while its tile is still in the cache. Sizes: S draws of the model, K samples."""

from collections.abc import Callable

import numpy as np

from blockflow import Array, Context, Rollouts
from blockflow.blocks.control.custom_cost import Stage
from blockflow.blocks.control.sampling.input_noise import LANES
from blockflow.jit import Compiled, copy_into, fill, flat, gatherer, routine, scratch

# add(totals, y, u, width, ref, weight, t, p) adds a step's cost to each of the totals. y and u are flat, with a row of
# that width for each entry.
_Adder = Callable[..., None]


class Scorer(Compiled, fastmath={"contract"}, vector_math=True, doing="the rollouts' cost"):
    def __init__(self, c: Context, rollouts: Rollouts, slots: Array, costs: Array) -> None:
        self.slots = slots
        self.c, self.inputs, self.outputs, self.costs = c, rollouts.inputs, rollouts.outputs, costs
        self.lanes, stages, self.constants = rollouts.lanes, c.stages.functions, c.stages.constants
        self.users_code = "The cost" * bool(stages)
        self.running, self.terminal = (
            _custom(stages[name], len(c.ref), len(c.u), len(self.constants)) if name in stages else _quadratic
            for name in ("cost", "terminal_cost")
        )

    @routine
    def score(self, tile: int) -> None:
        """Set that tile's stretch of costs[S, K]."""
        c, slot, (horizon, _, width) = self.c, self.slots[tile], self.inputs.shape[1:]
        first, counted, totals = tile * LANES % width, c.counted[0], scratch(LANES, np.float64)
        used = totals[: self.lanes[slot] - first]
        for draw in range(len(self.costs)):
            fill(totals, 0.0)
            for ahead in range(counted + 1):
                y, u = flat(self.outputs[slot, ahead, draw]), flat(self.inputs[slot, min(ahead, horizon - 1)])
                y, u, ref, t = y[first:], u[first:], c.references[ahead], c.now[0] + ahead * c.dt
                if ahead < counted:
                    self.running(used, y, u, width, ref, c.weights[0], t, self.constants)
                else:
                    self.terminal(used, y, u, width, ref, c.weights[1], t, self.constants)
            copy_into(self.costs[draw, tile * LANES :], totals)


def _quadratic(
    totals: Array, y: Array, u: Array, width: int, ref: Array, weight: Array, t: float, p: Array
) -> None:
    for i in range(len(ref)):
        for j in range(i + 1):
            y_i, y_j, ref_i, ref_j = y[i * width :], y[j * width :], ref[i], ref[j]
            factor = weight[i, j] / (1 + (i == j))
            for lane in range(len(totals) if factor else 0):
                totals[lane] += factor * (y_i[lane] - ref_i) * (y_j[lane] - ref_j)


def _custom(stage: Stage, outputs: int, inputs: int, constants: int) -> _Adder:
    get_y, get_u, get_p = gatherer(outputs), gatherer(inputs), gatherer(constants)

    def add(
        totals: Array, y: Array, u: Array, width: int, ref: Array, weight: Array, t: float, p: Array
    ) -> None:
        reference, values = get_y(ref, 0, 1), get_p(p, 0, 1)
        for lane in range(len(totals)):
            totals[lane] += stage(get_y(y, lane, width), reference, get_u(u, lane, width), t, values)

    return add
