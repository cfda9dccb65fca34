"""A metric at points in the space of parameters, as the figures of sweeps and searches take it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.block.parameters import Array
from blockflow.pictures.panels import Line, Panel
from blockflow.studies.figures.scales import spans_decades
from blockflow.studies.space import Axis, Range, are_numbers


@dataclass
class Landscape:
    """`mean`, `sd` and the count of `failed` runs are by point. A grid's last axis moves fastest."""

    axes: Sequence[Axis]
    points: Sequence[Sequence[Any]]
    metric: str
    mean: Array
    sd: Array
    failed: NDArray[Any]

    def is_numeric(self, n: int) -> bool:
        return isinstance(self.axes[n], Range) or are_numbers(self.axes[n].grid())

    def positions(self, n: int) -> Array:
        """Of the points along axis n. Words and lists stand at 0, 1, 2 and so on."""
        values = [point[n] for point in self.points]
        return np.array(values if self.is_numeric(n) else list(map(self.axes[n].grid().index, values)), float)

    def panels(self) -> dict[str, Panel]:
        """For the report, by the label of the horizontal axis."""
        log = spans_decades(self.mean)
        return {
            axis.path: Panel(self.metric, [Line("", self.positions(n), self.mean, style="points")], log=log)
            for n, axis in enumerate(self.axes)
            if self.is_numeric(n)
        }
