"""Linear interpolation on a grid, as plain functions that compile with the grid's numbers in them."""

from collections.abc import Callable

import numpy as np

from blockflow.core.parameters import Array

Functions = dict[str, Callable[..., float]]
Locator = Callable[[float], tuple[int, float, float]]

# numba caches no code that holds an array of over a megabyte, so a large table is held in pieces.
_PIECE = 2**16


def interpolators(axes: list[Array], values: Array, extrapolate: bool) -> Functions:
    """The value, under the key "", and its slope along each axis, under "_slope0" and "_slope1"."""
    first, *others = (_locator(points, extrapolate) for points in axes)
    return (
        _surface(first, others[0], _reader(values), len(axes[1]))
        if others
        else _curve(first, _reader(values))
    )


def _reader(values: Array) -> Callable[[int], float]:
    flat = values.ravel()
    pieces = tuple(flat[start : start + _PIECE].copy() for start in range(0, len(flat), _PIECE))
    if len(pieces) == 1:
        whole = pieces[0]
        return lambda index: whole[index]
    return lambda index: pieces[index // _PIECE][index % _PIECE]


def _locator(points: Array, extrapolate: bool) -> Locator:
    last, point = len(points) - 2, _reader(points)
    first, end = float(points[0]), float(points[-1])
    per_unit = (last + 1) / (end - first)

    def on_even_axis(at: float) -> tuple[int, float, float]:
        """With no search, so that rollouts can look up side by side in vector lanes."""
        along = (at - first) * per_unit
        below = int(min(along, last) if along > 0 else 0.0)
        if not extrapolate and (at < first or at > end):
            return below, 0.0 if at < first else 1.0, 0.0
        return below, along - below, per_unit

    def locate(at: float) -> tuple[int, float, float]:
        """The interval, how far along it `at` lies, and the slope of that share."""
        below = int(min((at - first) * per_unit, last)) if at > first else 0
        if first < at < end and not point(below) <= at < point(below + 1):
            below, above = 0, last + 1
            while above - below > 1:
                middle = (below + above) // 2
                below, above = (middle, above) if point(middle) <= at else (below, middle)
        width = point(below + 1) - point(below)
        if not extrapolate and (at < first or at > end):
            return below, 0.0 if at < first else 1.0, 0.0
        return below, (at - point(below)) / width, 1 / width

    is_even = np.abs((points - first) * per_unit - np.arange(len(points))).max() < 1e-12
    return on_even_axis if is_even else locate


def _curve(locate: Locator, entry: Callable[[int], float]) -> Functions:
    def value(x: float) -> float:
        i, share, _ = locate(x)
        return entry(i) + share * (entry(i + 1) - entry(i))

    def slope(x: float) -> float:
        i, _, rate = locate(x)
        return rate * (entry(i + 1) - entry(i))

    return {"": value, "_slope0": slope}


def _surface(locate_x: Locator, locate_y: Locator, entry: Callable[[int], float], columns: int) -> Functions:
    def patch(x: float, y: float) -> tuple[float, float, float]:
        """The value and both slopes."""
        (i, a, rate_a), (j, b, rate_b) = locate_x(x), locate_y(y)
        at = i * columns + j
        corner = entry(at)
        along_x, along_y = entry(at + columns) - corner, entry(at + 1) - corner
        twist = entry(at + columns + 1) - corner - along_x - along_y
        value = corner + a * along_x + b * (along_y + a * twist)
        return value, rate_a * (along_x + b * twist), rate_b * (along_y + a * twist)

    return {
        "": lambda x, y: patch(x, y)[0],
        "_slope0": lambda x, y: patch(x, y)[1],
        "_slope1": lambda x, y: patch(x, y)[2],
    }
