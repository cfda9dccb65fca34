"""Slopes by finite differences, which notice a corner or a jump instead of averaging over it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from blockflow.core.parameters import Array


class Slopes(NamedTuple):
    """For each entry of a function: its slope, and how far that is in doubt, which is 0 if it is smooth."""

    values: Array
    doubts: Array


def slopes(function: Callable[[float], Array], step: float) -> Slopes:
    """At 0, from central differences over `step` and half of it, which together are of the fourth order."""
    middle = function(0.0)
    (wide, wide_bend), (narrow, narrow_bend) = (_differences(function, middle, h) for h in (step, step / 2))
    # The left and right slopes close in on each other with the step, unless there is a corner or a jump.
    noise = 1e-6 * np.abs(narrow) + 1e-12 * np.maximum(np.abs(middle), 1) / step
    broken = narrow_bend > np.maximum(0.75 * wide_bend, noise)
    # A jump or a corner that is close by, or a point such as sign(0), shows as two slopes that disagree.
    broken |= np.abs(narrow - wide) > 0.01 * np.abs(narrow) + noise + step
    return Slopes(narrow + (narrow - wide) / 3, broken * (narrow_bend + np.abs(narrow - wide)))


def _differences(function: Callable[[float], Array], middle: Array, h: float) -> tuple[Array, Array]:
    """The central slope, and the gap between the two one-sided ones. What does not move has neither."""
    above, below = (
        np.where((value == middle) | np.isnan(middle), 0.0, value - middle)
        for value in (function(h), function(-h))
    )
    return (above - below) / (2 * h), np.abs(above + below) / h
