"""Each metric over the seeds: its density above, a dot for each run below, and the mean between."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mlab import GaussianKDE

from blockflow.core.parameters import Array
from blockflow.data.statistics import describe
from blockflow.data.table_writer import shown
from blockflow.views.static_plots import fitted
from blockflow.views.study_plots.log_axes import spans_decades
from blockflow.views.study_plots.subplots import facets, finished
from blockflow.views.style import INK, color, styled

_MOST_METRICS, _FEWEST_FOR_A_DENSITY = 6, 4
_GOLDEN = (5**0.5 - 1) / 2


@styled()
def raincloud(metrics: Mapping[str, Array], variants: Sequence[str], title: str) -> Figure:
    """Each metric has a row of values for each variant."""
    names = list(metrics)[:_MOST_METRICS]
    figure, grid = facets(len(names), height=min(0.9 + 0.62 * len(variants), 20), most_columns=2)
    for axes, name in zip(grid, names, strict=True):
        log = spans_decades(metrics[name])
        axes.set(xscale="log" if log else "linear", xlabel=fitted(name, 40, 1))
        for row, values in enumerate(metrics[name]):
            _draw_row(axes, row, values[np.isfinite(values)].clip(-1e150, 1e150), log)
        axes.set_yticks(range(len(variants)), [fitted(variant, 18, 3) for variant in variants])
        axes.set_ylim(len(variants) - 0.55, -0.6)
        axes.grid(False, axis="y")
    return finished(figure, title)


def _draw_row(axes: Axes, row: int, values: Array, log: bool) -> None:
    if not len(values):
        return
    positions = np.log(values) if log else values
    if len(values) >= _FEWEST_FOR_A_DENSITY and np.ptp(positions) > 1e-9 * np.abs(positions).max():
        shares = np.linspace(0, 1, 200)
        density = GaussianKDE((positions - positions.min()) / np.ptp(positions)).evaluate(shares)
        along = positions.min() + shares * np.ptp(positions)
        top = row - 0.45 * density / density.max()
        axes.fill_between(
            np.exp(along) if log else along, row, top, color=color(row), alpha=0.35, linewidth=0
        )
    jitter = np.arange(len(values)) * _GOLDEN % 1
    axes.scatter(values, row + 0.14 + 0.2 * jitter, s=13, color=color(row), alpha=0.8, linewidths=0)
    found = describe(values)
    low, high = found["ci95"]
    # An interval that a few large values have widened stops at the data, as it must on a logarithmic axis.
    ends = [max(low, values.min()) if log else low, high]
    axes.plot(ends, [row, row], color=INK, linewidth=1.2)
    axes.plot(
        found["mean"], row, "D", color=INK, markersize=5.5, markeredgecolor="white", markeredgewidth=0.6
    )
    axes.annotate(shown(found["mean"]), (found["mean"], row), (0, 6), textcoords="offset points", ha="center")
