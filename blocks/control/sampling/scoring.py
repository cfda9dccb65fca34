"""The cost of each rollout, taken while its tile is still in the cache. Sizes: S draws of the model, K samples."""

from collections.abc import Callable

import numpy as np

from blockflow import Array, Context, Rollouts
from blockflow.blocks.control.custom_cost import Stage
from blockflow.blocks.control.sampling.input_noise import LANES
from blockflow.jit import Compiled, copy_into, fill, gatherer, routine, scratch

# add(work, lanes, ref, weight, t, p) adds a step's cost to the first row of `work`, whose further rows are y and then
# u. They share one flat array, at fixed places, so LLVM can see that they do not overlap.
_Adder = Callable[..., None]


class Scorer(Compiled, fastmath={"contract"}, vector_math=True, doing="the rollouts' cost"):
    def __init__(self, c: Context, rollouts: Rollouts, costs: Array) -> None:
        self.c, self.inputs, self.outputs, self.costs = c, rollouts.inputs, rollouts.outputs, costs
        self.lanes, stages, self.constants = rollouts.lanes, c.stages.functions, c.stages.constants
        self.users_code, self.inputs_read = "The cost" * bool(stages), len(c.u) * bool(stages)
        self.running, self.terminal = (
            _custom(stages[name], len(c.ref), len(c.u), len(self.constants)) if name in stages else _quadratic
            for name in ("cost", "terminal_cost")
        )

    @routine
    def score(self, tile: int) -> None:
        """Set that tile's stretch of costs[S, K]."""
        c, slot, first, width = (
            self.c,
            tile % len(self.inputs),
            tile * LANES % self.inputs.shape[3],
            self.outputs.shape[3],
        )
        work, counted = scratch((1 + width + self.inputs_read) * LANES, np.float64), c.counted[0]
        lanes = min(LANES, self.lanes[slot] - first)
        for draw in range(len(self.costs)):
            fill(work[:LANES], 0.0)
            for ahead in range(counted + 1):
                for i in range(width):
                    copy_into(
                        work[(1 + i) * LANES :], self.outputs[slot, ahead, draw, i, first : first + LANES]
                    )
                for j in range(self.inputs_read):
                    u = self.inputs[slot, min(ahead, self.inputs.shape[1] - 1), j, first : first + LANES]
                    copy_into(work[(1 + width + j) * LANES :], u)
                if ahead < counted:
                    self.running(
                        work,
                        lanes,
                        c.references[ahead],
                        c.weights[0],
                        c.now[0] + ahead * c.dt,
                        self.constants,
                    )
                else:
                    self.terminal(
                        work,
                        lanes,
                        c.references[ahead],
                        c.weights[1],
                        c.now[0] + ahead * c.dt,
                        self.constants,
                    )
            copy_into(self.costs[draw, tile * LANES :], work[:LANES])


def _quadratic(work: Array, lanes: int, ref: Array, weight: Array, t: float, p: Array) -> None:
    for i in range(len(ref)):
        for j in range(i + 1):
            y_i, y_j, ref_i, ref_j = work[(1 + i) * LANES :], work[(1 + j) * LANES :], ref[i], ref[j]
            factor = weight[i, j] / (1 + (i == j))
            if factor:
                for lane in range(LANES):
                    work[lane] += factor * (y_i[lane] - ref_i) * (y_j[lane] - ref_j)


def _custom(stage: Stage, outputs: int, inputs: int, constants: int) -> _Adder:
    get_y, get_u, get_p = gatherer(outputs), gatherer(inputs), gatherer(constants)

    def add(work: Array, lanes: int, ref: Array, weight: Array, t: float, p: Array) -> None:
        reference, values = get_y(ref, 0, 1), get_p(p, 0, 1)
        for lane in range(lanes):
            y, u = get_y(work, LANES + lane, LANES), get_u(work, (1 + outputs) * LANES + lane, LANES)
            work[lane] += stage(y, reference, u, t, values)

    return add
