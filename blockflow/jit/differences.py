"""Jacobians by central differences, for functions whose variables may have any scale.

No one step size suits a variable that is zero, or whose unit is unknown. So each slope is taken with three step sizes,
and where no two neighbours agree, the search goes on to smaller and then larger steps.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.jit.buffers import scratch
from blockflow.jit.kernels import compiled_apart, kernel

Array = NDArray[np.float64]

_FIRST_STEP = 6e-6  # the cube root of the rounding error, which is best for a variable of size 1
# From one step size to the next. With a round number, two rounding errors could agree by chance.
_RATIO = 97.3
_MOST_FURTHER_STEPS = 8
_SETTLED, _USABLE = 1e-7, 1e-2  # relative differences between the slopes at two step sizes


def jacobian_of(function: Callable[..., None]) -> Callable[..., None]:
    """From `function(v, rest, out)`, a function `jacobian(v, columns, rest, out)` for kernels, whatever the scale of
    `v`.

    It sets `out[i, j]` to the slope of the function's `out[i]` in `v[columns[j]]`. `rest` is passed on. A slope that
    does not exist, as that of a square root at zero, is given as 0.
    """

    @compiled_apart
    def evaluate(v: Array, rest: Any, out: Array) -> None:
        try:
            function(v, rest, out)
        except Exception:  # a step has left the function's domain
            for i in range(len(out)):
                out[i] = math.nan

    @compiled_apart
    def slopes(v: Array, entry: int, step: float, rest: Any, work: Array, out: Array) -> None:
        at = v[entry]
        v[entry] = high = at + step
        evaluate(v, rest, work[1])
        v[entry] = low = at - step
        evaluate(v, rest, work[2])
        v[entry] = at
        _quotients(work, high - at, at - low, out)

    @compiled_apart
    def jacobian(v: Array, columns: NDArray[np.intp], rest: Any, out: Array) -> None:
        work, found = scratch((3, len(out)), np.float64), scratch((5, len(out)), np.float64)
        first, near, far, best, doubt = found[0], found[1], found[2], found[3], found[4]
        evaluate(v, rest, work[0])
        for column in range(len(columns)):
            entry = columns[column]
            usual = _FIRST_STEP * max(abs(v[entry]), 1.0)
            slopes(v, entry, usual, rest, work, first)
            for i in range(len(out)):
                best[i], doubt[i] = 0.0, _USABLE
            for direction in range(2):
                step = usual
                for i in range(len(out)):
                    near[i] = first[i]
                for further in range(1 + _MOST_FURTHER_STEPS):
                    step = step * _RATIO if direction else step / _RATIO
                    slopes(v, entry, step, rest, work, far)
                    if not _compare(near, far, work, further, direction == 1, best, doubt):
                        break
            for i in range(len(out)):
                out[i, column] = best[i]

    return jacobian


@kernel
def _quotients(values: Array, up: float, down: float, out: Array) -> None:
    """From the rows at the point, above it and below it. At the edge of the domain, the difference is one-sided."""
    for i in range(len(out)):
        at, above, below = values[0, i], values[1, i], values[2, i]
        if not math.isfinite(below):
            out[i] = (above - at) / up
        elif not math.isfinite(above):
            out[i] = (at - below) / down
        else:
            out[i] = (above - below) / (up + down)


@kernel
def _compare(
    near: Array, far: Array, values: Array, further: int, growing: bool, best: Array, doubt: Array
) -> bool:
    """Keep the slopes on which two step sizes agree best so far. Returns whether another step size may help."""
    may_help, is_blank = False, True
    for i in range(len(best)):
        gap = abs(near[i] - far[i]) / max(abs(near[i]), abs(far[i]), 1e-300)
        # A large step that meets a corner on one side has found no slope of the point's.
        bend = abs(values[1, i] + values[2, i] - 2 * values[0, i])
        is_straight = not (growing and bend > abs(values[1, i] - values[2, i]) / 2)
        if far[i] != 0 and gap < doubt[i] and is_straight:
            best[i], doubt[i] = far[i] if further else near[i], gap
        if doubt[i] > _SETTLED and far[i] != 0:
            drowned = near[i] == 0 or gap < 0.8  # in rounding, which a larger step mends
            may_help |= not growing or (is_straight and drowned and (gap <= doubt[i] or doubt[i] == _USABLE))
        is_blank &= far[i] == 0 and best[i] == 0
        near[i] = far[i]
    return may_help or (growing and is_blank)
