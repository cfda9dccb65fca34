"""A metric against one parameter at a time: lines for a grid, and scatter plots for any points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from blockflow.core.parameters import Array
from blockflow.data.table_writer import shown
from blockflow.views.static_plots import ShownFigure, fitted
from blockflow.views.study_plots.log_axes import ceiling, spans_decades
from blockflow.views.study_plots.parameter_points import ParameterPoints
from blockflow.views.study_plots.subplots import FAILED, add_legend, facets, finished
from blockflow.views.style import INK, color, styled


@styled()
def lines(sampled: ParameterPoints, title: str) -> Figure:
    """Along the first parameter, with a line for each combination of the others."""
    figure = ShownFigure(figsize=(9, 4.5))
    axes, x = figure.subplots(), sampled.positions(0)
    count = len(x) // len(sampled.axes[0].values)
    _set_up(axes, sampled, 0)
    handles, names = list[Any](), []
    for line in range(count):
        own = np.arange(line, len(x), count)
        own = own[x[own].argsort(kind="stable")]
        mean, sd = sampled.mean[own], sampled.sd[own]
        if sampled.is_numeric(0):
            handles += axes.plot(x[own], mean, color=color(line), marker="o" * (len(own) <= 40), markersize=4)
            axes.fill_between(x[own], mean - sd, mean + sd, color=color(line), alpha=0.18, linewidth=0)
        else:
            aside = 0.4 * (line - (count - 1) / 2) / count
            handles.append(axes.errorbar(x[own] + aside, mean, sd, fmt="o", color=color(line), capsize=3))
        names.append(sampled.label(line, 1))
    named = dict(zip(names, handles, strict=True)) if count > 1 else {}
    add_legend(figure, named | _mark_trouble(axes, x, sampled))
    axes.set_ylabel(fitted(sampled.metric, 40, 1))
    return finished(figure, title)


@styled()
def scatter(sampled: ParameterPoints, title: str, best: int | None = None) -> Figure:
    count = len(sampled.axes)
    figure, grid = facets(count, height=4.0 if count == 1 else 2.9, most_columns=2 + (count not in (2, 4)))
    for n, axes in enumerate(grid):
        x = sampled.positions(n)
        _set_up(axes, sampled, n)
        axes.plot(x, sampled.mean, "o", color=color(0), markersize=4, alpha=0.7, markeredgewidth=0)
        named = _mark_trouble(axes, x, sampled)
        if best is not None:
            named["best"] = axes.plot(x[best], sampled.mean[best], "D", color=INK, markersize=6)[0]
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(fitted(sampled.metric, 30, 1))
    add_legend(figure, named)
    return finished(figure, title)


def _set_up(axes: Axes, sampled: ParameterPoints, n: int) -> None:
    axis = sampled.axes[n]
    axes.set(xlabel=fitted(axis.path, 40, 1), yscale="log" if spans_decades(sampled.mean) else "linear")
    if not sampled.is_numeric(n):
        axes.set_xticks(range(len(axis.values)), [fitted(shown(value), 14, 2) for value in axis.values])
        axes.set_xlim(-0.5, len(axis.values) - 0.5)
    elif axis.log if axis.log is not None else spans_decades(axis.values) and not _is_even(axis.values):
        axes.set_xscale("log")
    elif not (sampled.positions(n) % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _is_even(values: Sequence[float]) -> bool:
    gaps = np.diff(np.sort(values))
    return bool(np.allclose(gaps, gaps[0]))


def _mark_trouble(axes: Axes, x: Array, sampled: ParameterPoints) -> dict[str, Any]:
    """Along the top edge."""
    top = ceiling(sampled.mean)
    if np.isfinite(top):
        axes.set_ylim(np.nanmin(sampled.mean) / 1.3, top * 1.5)
    marks = {"a run failed": ("x", x[sampled.failed > 0]), "off the scale": ("^", x[sampled.mean > top])}
    edge = axes.get_xaxis_transform()
    return {
        name: axes.plot(at, np.ones(len(at)), marker, color=FAILED, transform=edge, clip_on=False)[0]
        for name, (marker, at) in marks.items()
        if len(at)
    }
