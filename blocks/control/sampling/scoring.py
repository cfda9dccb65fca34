"""The cost of each rollout, and how far it passes the output bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.custom_cost import Stage, Stages
from blockflow.jit import Kernel, kernel
from blockflow.jit.tuples import copy_rows, gatherer

_LANES = 128

# add(work, lanes, ref, weight, t, p) adds a step's cost to the first row of `work`.
# Its other rows, _LANES apart, are the excess, the outputs and the inputs.
_Adder = Callable[..., None]
_EXCESS, _OUTPUTS = _LANES, 2 * _LANES


class Scorer:
    def __init__(self, c: Context, stages: Stages) -> None:
        self._c, self._constants = c, stages.constants
        self._bounds = np.array([c.y_min, c.y_max] if c.bounds_output else np.empty((0, len(c.y_min))))
        sizes = len(c.ref), len(c.u), len(stages.constants)
        adders = [
            _custom(stages.functions[name], *sizes) if name in stages.functions else _quadratic
            for name in ("cost", "terminal_cost")
        ]
        self._score = _scoring_kernel(*adders, reads_inputs=bool(stages.functions)).or_interpreted("The cost")

    def __call__(self, outputs: Any, inputs: Array, references: Array, t: float) -> tuple[Array, Array]:
        """From outputs[H + 1, S, L, K] and inputs[H, M, K], costs[S, K] and excess[S, K]."""
        _, models, _, samples = outputs.shape
        costs, excess = results = np.empty((2, models, samples))
        problem = references, self._c.weights, self._bounds, self._constants, t, self._c.dt
        self._score(-(-samples // _LANES), outputs, inputs, *problem, results)
        return costs, excess


def _scoring_kernel(running: _Adder, terminal: _Adder, reads_inputs: bool) -> Kernel:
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
        results: Array,
    ) -> None:
        (_, models, width, samples), (horizon, m, _) = outputs.shape, inputs.shape
        first = tile * _LANES
        lanes, work = min(_LANES, samples - first), np.empty((2 + width + m) * _LANES)
        for model in range(models):
            for index in range(_OUTPUTS):
                work[index] = 0.0
            for ahead in range(horizon + 1):
                copy_rows(
                    outputs[ahead, model].reshape(-1)[first:], samples, work[_OUTPUTS:], _LANES, width, lanes
                )
                if ahead < horizon:
                    if reads_inputs:
                        copy_rows(
                            inputs[ahead].reshape(-1)[first:],
                            samples,
                            work[_OUTPUTS + width * _LANES :],
                            _LANES,
                            m,
                            lanes,
                        )
                    running(work, lanes, references[ahead], weights[0], t + ahead * dt, p)
                else:
                    terminal(work, lanes, references[ahead], weights[1], t + ahead * dt, p)
                if ahead and len(bounds):
                    _add_excess(work, lanes, bounds)
            copy_rows(
                work, _LANES, results.reshape(-1)[model * samples + first :], models * samples, 2, lanes
            )

    return score


def _quadratic(work: Array, lanes: int, ref: Array, weight: Array, t: float, p: Array) -> None:
    for i in range(len(ref)):
        for j in range(i + 1):
            factor = weight[i, j] / 2 if i == j else weight[i, j]
            if factor != 0:
                y_i, y_j, ref_i, ref_j = (
                    work[_OUTPUTS + i * _LANES :],
                    work[_OUTPUTS + j * _LANES :],
                    ref[i],
                    ref[j],
                )
                for lane in range(lanes):
                    work[lane] += factor * (y_i[lane] - ref_i) * (y_j[lane] - ref_j)


def _custom(stage: Stage, outputs: int, inputs: int, constants: int) -> _Adder:
    get_y, get_u, get_p, u_at = (
        gatherer(outputs),
        gatherer(inputs),
        gatherer(constants),
        _OUTPUTS + outputs * _LANES,
    )

    def add(work: Array, lanes: int, ref: Array, weight: Array, t: float, p: Array) -> None:
        reference, values = get_y(ref, 0, 1), get_p(p, 0, 1)
        for lane in range(lanes):
            y, u = get_y(work, _OUTPUTS + lane, _LANES), get_u(work, u_at + lane, _LANES)
            work[lane] += stage(y, reference, u, t, values)

    return add


def _add_excess(work: Array, lanes: int, bounds: Array) -> None:
    for i in range(bounds.shape[1]):
        y, low, high = work[_OUTPUTS + i * _LANES :], bounds[0, i], bounds[1, i]
        for lane in range(lanes):
            work[_EXCESS + lane] += 0.0 if low <= y[lane] <= high else max(low - y[lane], y[lane] - high)
