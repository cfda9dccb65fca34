"""One step with an estimate of its error, by an explicit Runge–Kutta method or a Rosenbrock method.

`attempt(v, t, h, out, error, k)` steps from the vector v, which is x, then p, then u. It sets the state in `out`, and
the estimate in `error`. `k` is room for the stages.
"""

import math
from typing import NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.dynamics import Indices
from blockflow.core.plants.equation_forms import Sizes
from blockflow.core.plants.integrators import Function, inside, within
from blockflow.jit import kernel
from blockflow.jit.kernels import compiled_apart

STAGES = 7


class Method(NamedTuple):
    """Stage i is taken at `times[i]` of the step, and at the state moved by `moves[i]` times the earlier stages.

    The last row of `moves` gives the result, and `errors` the estimate, which shrinks as h to the power `order`.
    """

    times: list[float]
    moves: list[list[float]]
    errors: list[float]
    order: int


_FIFTH_ORDER = [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84]
_RODAS_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
METHODS = {
    "euler": Method([0], [[], [1]], [0], 2),
    "rk4": Method(
        [0, 1 / 2, 1 / 2, 1], [[], [1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]], [0] * 4, 4
    ),
    # Dormand and Prince's pair of orders 5 and 4.
    "adaptive": Method(
        [0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1],
        [
            [],
            [1 / 5],
            [3 / 40, 9 / 40],
            [44 / 45, -56 / 15, 32 / 9],
            [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
            [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
            _FIFTH_ORDER,
            _FIFTH_ORDER,
        ],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
        5,
    ),
    # Hairer and Wanner's RODAS, of orders 4 and 3, which is L-stable.
    "stiff": Method(
        [0, 0.386, 0.21, 0.63, 1, 1],
        [
            [],
            [1.544],
            [0.9466785280815826, 0.2557011698983284],
            [3.314825187068521, 2.896124015972201, 0.9986419139977817],
            _RODAS_FIFTH,
            [*_RODAS_FIFTH, 1],
            [*_RODAS_FIFTH, 1, 1],
        ],
        [0, 0, 0, 0, 0, 1],
        4,
    ),
}
# A stage of RODAS solves (I / γ − h J) k = h f + Σ coupling · earlier k + h² drift · ∂f/∂t.
_GAMMA, _DRIFTS = 0.25, np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
_COUPLINGS = [
    [],
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054],
]


def limited_rates(rates: Function, sizes: Sizes) -> Function:
    """`rates` at the state within its bounds, where they lead no further out. It leaves v within those bounds."""
    n, lows = sizes.states, sizes.constants - sizes.states

    @compiled_apart
    def slopes(v: Array, t: float, out: Array) -> None:
        keep_within(v, n, lows)
        rates(v, t, out)
        for i in range(n):
            if (v[i] == v[lows + i] and out[i] < 0) or (v[i] == v[lows + n + i] and out[i] > 0):
                out[i] = 0.0

    return slopes


def keep_within(v: Array, n: int, lows: int) -> None:
    for i in range(n):
        v[i] = within(v[i], v[lows + i], v[lows + n + i])


def attempting(name: str, slopes: Function, jacobian: Function, sizes: Sizes) -> Function:
    method, n, lows = METHODS[name], sizes.states, sizes.constants - sizes.states
    times, moves, count = np.array(method.times, float), _matrix(method.moves), len(method.times)
    errors, couplings, columns = np.array(method.errors, float), _matrix(_COUPLINGS), np.arange(n)

    def take_stage(stage: int, v: Array, t: float, h: float, out: Array, k: Array) -> None:
        _add(v, moves[stage], k, stage, out)
        slopes(out, inside(t, h, times[stage]), k[stage])
        for i in range(n):
            k[stage, i] *= h

    def finish(v: Array, out: Array, error: Array, k: Array) -> None:
        _add(v, moves[count], k, count, out)
        keep_within(out, n, lows)
        for i in range(n):
            error[i] = 0.0
        _add(error, errors, k, count, error)

    def explicit(v: Array, t: float, h: float, out: Array, error: Array, k: Array) -> None:
        for stage in range(count):
            take_stage(stage, v, t, h, out, k)
        finish(v, out, error, k)

    def rosenbrock(v: Array, t: float, h: float, out: Array, error: Array, k: Array) -> None:
        matrix, rows, drift, start = np.empty((n, n)), np.empty(n, np.intp), k[count], inside(t, h, 0.0)
        later = start + min(1e-6 * h + 1e-10 * abs(t), h / 4)
        slopes(v, start, error)
        slopes(v, later, drift)
        jacobian(v, columns.copy(), start, matrix)
        for i in range(n):
            drift[i] = (drift[i] - error[i]) / (later - start) * h * h if later > start else 0.0
            is_held = error[i] == 0 and (v[i] == v[lows + i] or v[i] == v[lows + n + i])
            for j in range(n):
                matrix[i, j] = (i == j) / _GAMMA - (0.0 if is_held else h * matrix[i, j])
        _factor(matrix, rows)
        for stage in range(count):
            take_stage(stage, v, t, h, out, k)
            _add(k[stage], couplings[stage], k, stage, k[stage])
            for i in range(n):
                k[stage, i] += _DRIFTS[stage] * drift[i]
            _solve(matrix, rows, k[stage])
        finish(v, out, error, k)

    return compiled_apart(rosenbrock if name == "stiff" else explicit)


def _matrix(rows: list[list[float]]) -> Array:
    return np.array([[*row, *[0.0] * (STAGES - len(row))] for row in rows])


@kernel
def _add(start: Array, weights: Array, k: Array, count: int, out: Array) -> None:
    """The first entries of `out` become those of `start`, plus the first stages under `weights`."""
    for i in range(k.shape[1]):
        change = 0.0
        for stage in range(count):
            if weights[stage]:
                change += weights[stage] * k[stage, i]
        out[i] = start[i] + change


@kernel
def _factor(matrix: Array, rows: Indices) -> None:
    """LU in place. `rows` gets the row that each was swapped with. A singular matrix leads to NaN, and a shorter
    step.
    """
    n = len(matrix)
    for j in range(n):
        best = j
        for i in range(j + 1, n):
            best = i if abs(matrix[i, j]) > abs(matrix[best, j]) else best
        rows[j] = best
        for column in range(n):
            matrix[j, column], matrix[best, column] = matrix[best, column], matrix[j, column]
        for i in range(j + 1, n):
            matrix[i, j] = matrix[i, j] / matrix[j, j] if matrix[j, j] else math.nan
            for column in range(j + 1, n if matrix[i, j] else 0):
                matrix[i, column] -= matrix[i, j] * matrix[j, column]


@kernel
def _solve(factors: Array, rows: Indices, x: Array) -> None:
    n = len(factors)
    for i in range(n):
        other = rows[i]
        x[i], x[other] = x[other], x[i]
        for j in range(i):
            x[i] -= factors[i, j] * x[j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i] -= factors[i, j] * x[j]
        x[i] /= factors[i, i]
