"""A metric at points in the space of parameters, as the figures of sweeps and searches take it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.data.table_writer import shown
from blockflow.views.panels import Line, Panel
from blockflow.views.study_plots.log_axes import spans_decades


class Parameter(NamedTuple):
    """values: its grid. log: whether its range was given as logarithmic, or None for a list of values."""

    path: str
    values: list[Any]
    is_numeric: bool
    log: bool | None


@dataclass
class ParameterPoints:
    """`mean`, `sd` and the count of `failed` runs are by point. A grid's last axis moves fastest."""

    axes: Sequence[Parameter]
    points: Sequence[Sequence[Any]]
    metric: str
    mean: Array
    sd: Array
    failed: NDArray[Any]

    def is_numeric(self, n: int) -> bool:
        return self.axes[n].is_numeric

    def label(self, point: int, first_axis: int) -> str:
        """The values at a point, on the axes from `first_axis` on."""
        pairs = list(zip(self.axes, self.points[point], strict=True))[first_axis:]
        return ", ".join(f"{axis.path}={shown(value)}" for axis, value in pairs)

    def positions(self, n: int) -> Array:
        """Of the points along axis n. Words and lists stand at 0, 1, 2 and so on."""
        values = [point[n] for point in self.points]
        return np.array(values if self.is_numeric(n) else list(map(self.axes[n].values.index, values)), float)

    def panels(self) -> dict[str, Panel]:
        """For the report, by the label of the horizontal axis."""
        log = spans_decades(self.mean)
        return {
            axis.path: Panel(self.metric, [Line("", self.positions(n), self.mean, style="points")], log=log)
            for n, axis in enumerate(self.axes)
            if self.is_numeric(n)
        }
