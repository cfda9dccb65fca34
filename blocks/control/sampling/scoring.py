"""The cost of each rollout, and how far it passes the output bounds."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.custom_cost import Stage, Stages
from blockflow.jit import Kernel, copy_rows, gatherer, kernel

_LANES = 256

# add(cost, y, u, first, ref, weight, t, p, work) adds a step's cost to len(cost) samples from `first` on.
# y[L, K] and u[M, K] are that step's, and `work` has room for a row of _LANES for each of their rows.
_Adder = Callable[..., None]


class Scorer:
    def __init__(self, c: Context, stages: Stages) -> None:
        self._c, self._constants = c, stages.constants
        self._bounds = np.array([c.y_min, c.y_max] if c.bounds_output else np.empty((0, len(c.y_min))))
        sizes = len(c.ref), len(c.u), len(stages.constants)
        adders = [
            _custom(stages.functions[name], *sizes) if name in stages.functions else _quadratic
            for name in ("cost", "terminal_cost")
        ]
        self._room = functools.cache(np.empty)
        self._score = _scoring_kernel(*adders)

    def __call__(self, outputs: Any, inputs: Array, references: Array, t: float) -> tuple[Array, Array]:
        """From outputs[H + 1, S, L, K] and inputs[H, M, K], costs[S, K] and excess[S, L, K], until the next call."""
        _, models, width, samples = outputs.shape
        results: Array = self._room((models, 1 + width, samples))
        problem = (
            references,
            self._c.weights,
            self._bounds,
            self._constants,
            t,
            self._c.dt,
            self._c.counted[0],
        )
        self._score.for_work(outputs.size).call_or_interpret(
            "The cost", -(-samples // _LANES), outputs, inputs, *problem, results
        )
        return results[:, 0].copy(), results[:, 1:]


def _scoring_kernel(running: _Adder, terminal: _Adder) -> Kernel:
    @kernel(parallel=True, fastmath={"contract"}, vector_math=True, doing="the cost")
    def score(
        tile: int,
        outputs: Array,
        inputs: Array,
        references: Array,
        weights: Array,
        bounds: Array,
        p: Array,
        t: float,
        dt: float,
        counted: int,
        results: Array,
    ) -> None:
        (_, models, width, _), (horizon, m, _) = outputs.shape, inputs.shape
        first, work = tile * _LANES, np.empty((width + m) * _LANES)
        for model in range(models):
            cost = results[model, 0, first : first + _LANES]
            for row in range(1 + width if len(bounds) else 1):
                totals = results[model, row, first:]
                for lane in range(len(cost)):
                    totals[lane] = 0.0
            for ahead in range(horizon + 1):
                y, u, ref = outputs[ahead, model], inputs[min(ahead, horizon - 1)], references[ahead]
                if ahead < counted:
                    running(cost, y, u, first, ref, weights[0], t + ahead * dt, p, work)
                elif ahead == counted:
                    terminal(cost, y, u, first, ref, weights[1], t + ahead * dt, p, work)
                if 0 < ahead <= counted and len(bounds):
                    _add_excess(results[model, 1:], y, first, len(cost), bounds)

    return score


def _quadratic(
    cost: Array, y: Array, u: Array, first: int, ref: Array, weight: Array, t: float, p: Array, work: Array
) -> None:
    for i in range(len(ref)):
        y_i, ref_i, half = y[i, first:], ref[i], weight[i, i] / 2
        for lane in range(len(cost) if half else 0):
            cost[lane] += half * (y_i[lane] - ref_i) ** 2
        for j in range(i):
            y_j, ref_j, factor = y[j, first:], ref[j], weight[i, j]
            for lane in range(len(cost) if factor else 0):
                cost[lane] += factor * (y_i[lane] - ref_i) * (y_j[lane] - ref_j)


def _custom(stage: Stage, outputs: int, inputs: int, constants: int) -> _Adder:
    get_y, get_u, get_p = gatherer(outputs), gatherer(inputs), gatherer(constants)
    u_at = outputs * _LANES

    def add(
        cost: Array,
        y: Array,
        u: Array,
        first: int,
        ref: Array,
        weight: Array,
        t: float,
        p: Array,
        work: Array,
    ) -> None:
        copy_rows(y.reshape(-1)[first:], y.shape[1], work, _LANES, outputs, len(cost))
        copy_rows(u.reshape(-1)[first:], u.shape[1], work[u_at:], _LANES, inputs, len(cost))
        reference, values = get_y(ref, 0, 1), get_p(p, 0, 1)
        for lane in range(len(cost)):
            cost[lane] += stage(
                get_y(work, lane, _LANES), reference, get_u(work, u_at + lane, _LANES), t, values
            )

    return add


def _add_excess(excess: Array, outputs: Array, first: int, lanes: int, bounds: Array) -> None:
    for i in range(bounds.shape[1]):
        y, total, low, high = outputs[i, first:], excess[i, first:], bounds[0, i], bounds[1, i]
        for lane in range(lanes):
            total[lane] += 0.0 if low <= y[lane] <= high else max(low - y[lane], y[lane] - high)
