"""A metric over a grid of two parameters or more."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.data.table_writer import shown
from blockflow.views.static_plots import fitted
from blockflow.views.study_plots.log_axes import ceiling, spans_decades
from blockflow.views.study_plots.parameter_points import ParameterPoints
from blockflow.views.study_plots.subplots import FAILED, facets, finished
from blockflow.views.style import GRID, INK, styled

_MOST_CELLS_WITH_NUMBERS, _MOST_TICKS = 12, 12
_COLORS = colormaps["viridis"].with_extremes(over="#f4d6d2")


@styled()
def heatmap(sampled: ParameterPoints, title: str) -> Figure:
    """The first parameter across and the second up, with a map for each combination of the others."""
    across, up = (axis.values for axis in sampled.axes[:2])
    means, failed = (values.reshape(len(across), len(up), -1).T for values in (sampled.mean, sampled.failed))
    known = sampled.mean[sampled.mean <= ceiling(sampled.mean)]
    norm = (LogNorm if spans_decades(known) else Normalize)(
        *(known.min(), known.max()) if len(known) else (0, 1)
    )
    figure, grid = facets(
        len(means), height=5.0 if len(means) == 1 else 3.4, most_columns=2 + (len(means) > 4)
    )
    for n, axes in enumerate(grid):
        image = axes.imshow(
            means[n], origin="lower", aspect="auto", cmap=_COLORS, norm=norm, interpolation="nearest"
        )
        for axis, values in ((axes.xaxis, across), (axes.yaxis, up)):
            step = -(-len(values) * (1 + (len(means) > 1)) // _MOST_TICKS)
            axis.set_ticks(
                range(0, len(values), step), [fitted(shown(value), 12, 2) for value in values[::step]]
            )
        axes.set(xlabel=sampled.axes[0].path, ylabel=sampled.axes[1].path, facecolor=GRID)
        axes.set_title(fitted(sampled.label(n, 2), 40, 2))
        axes.grid(False)
        axes.label_outer()
        is_roomy = (
            len(across) * min(len(means), 3) <= _MOST_CELLS_WITH_NUMBERS
            and len(up) <= _MOST_CELLS_WITH_NUMBERS
        )
        if is_roomy:
            _write_in_cells(axes, means[n], failed[n], norm)
        else:
            axes.plot(*np.nonzero(failed[n].T), "x", color=FAILED, markersize=4)
        for row, column in np.argwhere(means[n] == known.min(initial=np.inf))[:1]:
            axes.add_patch(
                Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, edgecolor="white", linewidth=2)
            )
    extend = "max" if (sampled.mean > ceiling(sampled.mean)).any() else "neither"
    figure.colorbar(
        image,
        ax=grid,
        extend=extend,
        label=sampled.metric + " (×: a run failed)" * int(failed.any() and not is_roomy),
    )
    return finished(figure, title)


def _write_in_cells(axes: Axes, means: Array, failed: NDArray[Any], norm: Normalize) -> None:
    for (row, column), mean in np.ndenumerate(means):
        text = shown(float(mean)) + f"\n{failed[row, column]} failed" * int(failed[row, column] > 0)
        is_dark = np.isfinite(mean) and norm(mean) < 0.6
        axes.text(column, row, text, ha="center", va="center", fontsize=8, color="white" if is_dark else INK)
