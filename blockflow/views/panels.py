"""What a plot shows, said once for both the static figure and the report's zoomable one."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from blockflow.core.parameters import Array
from blockflow.views.envelope import MOST_POINTS, envelope
from blockflow.views.style import color

TIME = "time (s)"
# Beyond this, the plotting libraries overflow as they work out an axis.
_LARGEST = 1e300


@dataclass(frozen=True)
class Line:
    """A curve in a Panel.

    name: its entry in the legend, or "" for none.
    color: a CSS colour. The default is the palette's next.
    held: draw steps, in which each value lasts until the next, as an input does.
    band: low and high values to shade between.
    """

    name: str
    x: ArrayLike
    y: ArrayLike
    _: KW_ONLY
    color: str | None = None
    style: Literal["solid", "dashed", "dotted", "points"] = "solid"
    held: bool = False
    band: tuple[ArrayLike, ArrayLike] | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes in a Report. `label`, `log` and `limits` are those of the vertical axis.

    x_label: gives the panel a horizontal axis of its own, which `log_x` makes logarithmic.
    to_scale: a unit is as long on one axis as on the other.
    """

    label: str
    lines: Sequence[Line]
    _: KW_ONLY
    title: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    x_label: str = ""
    log_x: bool = False
    to_scale: bool = False

    def colored_lines(self) -> list[Line]:
        """The lines, each with a colour."""
        return [replace(line, color=line.color or color(index)) for index, line in enumerate(self.lines)]


def points(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """What to draw of a curve: an envelope if it is long, and a gap for what is not finite."""
    rows = np.column_stack([np.asarray(x, float), np.asarray(y, float)])
    is_long = (
        len(rows) > MOST_POINTS and not (np.diff(rows[:, 0]) < 0).any()
    )  # a path in the plane has no envelope
    times, values = envelope([rows], len(rows), 1) if is_long else (rows[:, :1], rows[:, 1:])
    return times[:, 0], np.where(np.isfinite(values), values.clip(-_LARGEST, _LARGEST), np.nan)[:, 0]


def outline(x: ArrayLike, band: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    """A band as a polygon."""
    (x_low, low), (x_high, high) = (points(x, edge) for edge in band)
    around, values = np.concatenate([x_low, x_high[::-1]]), np.concatenate([low, high[::-1]])
    return around[np.isfinite(values)], values[np.isfinite(values)]


def lone(y: Array) -> NDArray[np.intp]:
    """The indices of values with a gap on both sides, which a line alone would not show."""
    known = np.pad(np.isfinite(y), 1)
    return np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:])
