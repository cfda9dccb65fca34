"""Watching conditions over a step, on the vector v, which is x, then p, then u."""

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.equation_forms import Margins, Sizes
from blockflow.core.plants.integrators import Function
from blockflow.jit.kernels import compiled_apart


def watching(conditions: Margins, sizes: Sizes, slopes: Function) -> tuple[Function, Function]:
    """`holding(v, t, g)` and `may_have_missed(v, new, t, h, among)`. Sets of conditions are the bits of a number."""
    (count, margins, margin_slopes), n, inputs = conditions, sizes.states, sizes.states + sizes.constants

    @compiled_apart
    def holding(v: Array, t: float, g: Array) -> int:
        """The conditions that hold. `g` gets their margins. A time that is meant to be on a tick is not after it."""
        margins(v, v[inputs:], v[n:], t + 1e-15 * abs(t), g)
        found = 0
        for index in range(count):
            found |= int(g[index] > 0) << index
        return found

    @compiled_apart
    def may_have_missed(v: Array, new: Array, t: float, h: float, among: int) -> bool:
        """Whether one of these margins turns within the step, and its tangents at the ends meet beyond zero."""
        ends, direction = np.empty((4, count)), np.empty(n)
        for end in range(2):
            point, time = new if end else v, t + end * h
            holding(point, time, ends[end])
            slopes(point, time, direction)
            margin_slopes(point, point[inputs:], point[n:], time, direction, 1.0, ends[2 + end])
        for index in range(count):
            side = -1.0 if ends[1, index] > 0 else 1.0
            first, final = side * ends[0, index], side * ends[1, index]
            rise, fall = side * ends[2, index], side * ends[3, index]
            if among >> index & 1 and rise > 0 > fall:
                meeting = (final - first - fall * h) / (rise - fall)
                if first + rise * meeting > 0 or not 0 <= meeting <= h:
                    return True
        return False

    return holding, may_have_missed


def skipping(switches: Margins | None, sizes: Sizes, slopes: Function) -> Function:
    """`may_skip(v, new, t, h)`: whether a step could have passed over a stretch between two switches of the equations.

    The error of a step shows only what its stages have seen, and a short pulse can lie between them.
    """
    if switches is None:
        return lambda v, new, t, h: False
    count, (holding, may_have_missed) = switches[0], watching(switches, sizes, slopes)

    def may_skip(v: Array, new: Array, t: float, h: float) -> bool:
        g = np.empty(count)
        flipped = holding(v, t, g) ^ holding(new, t + h, g)
        return flipped & (flipped - 1) != 0 or may_have_missed(v, new, t, h, ~flipped)

    return may_skip
