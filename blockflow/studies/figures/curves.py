"""A metric against one parameter at a time: lines for a grid, and scatter plots for any points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from blockflow.block.parameters import Array
from blockflow.pictures.figures import ShownFigure, fitted
from blockflow.pictures.style import INK, color, styled
from blockflow.studies.figures.landscape import Landscape
from blockflow.studies.figures.layout import FAILED, add_legend, facets, finished
from blockflow.studies.figures.scales import ceiling, spans_decades
from blockflow.studies.space import Range, label
from blockflow.text.table_writer import shown


@styled()
def lines(landscape: Landscape, title: str) -> Figure:
    """Along the first parameter, with a line for each combination of the others."""
    figure = ShownFigure(figsize=(9, 4.5))
    axes, x = figure.subplots(), landscape.positions(0)
    count = len(x) // len(landscape.axes[0].grid())
    _set_up(axes, landscape, 0)
    handles, names = list[Any](), []
    for line in range(count):
        own = np.arange(line, len(x), count)
        own = own[x[own].argsort(kind="stable")]
        mean, sd = landscape.mean[own], landscape.sd[own]
        if landscape.is_numeric(0):
            handles += axes.plot(x[own], mean, color=color(line), marker="o" * (len(own) <= 40), markersize=4)
            axes.fill_between(x[own], mean - sd, mean + sd, color=color(line), alpha=0.18, linewidth=0)
        else:
            aside = 0.4 * (line - (count - 1) / 2) / count
            handles.append(axes.errorbar(x[own] + aside, mean, sd, fmt="o", color=color(line), capsize=3))
        names.append(label(landscape.axes[1:], landscape.points[line][1:]))
    named = dict(zip(names, handles, strict=True)) if count > 1 else {}
    add_legend(figure, named | _mark_trouble(axes, x, landscape))
    axes.set_ylabel(fitted(landscape.metric, 40, 1))
    return finished(figure, title)


@styled()
def scatter(landscape: Landscape, title: str, best: int | None = None) -> Figure:
    count = len(landscape.axes)
    figure, grid = facets(count, height=4.0 if count == 1 else 2.9, most_columns=2 + (count not in (2, 4)))
    for n, axes in enumerate(grid):
        x = landscape.positions(n)
        _set_up(axes, landscape, n)
        axes.plot(x, landscape.mean, "o", color=color(0), markersize=4, alpha=0.7, markeredgewidth=0)
        named = _mark_trouble(axes, x, landscape)
        if best is not None:
            named["best"] = axes.plot(x[best], landscape.mean[best], "D", color=INK, markersize=6)[0]
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(fitted(landscape.metric, 30, 1))
    add_legend(figure, named)
    return finished(figure, title)


def _set_up(axes: Axes, landscape: Landscape, n: int) -> None:
    axis = landscape.axes[n]
    axes.set(xlabel=fitted(axis.path, 40, 1), yscale="log" if spans_decades(landscape.mean) else "linear")
    if not landscape.is_numeric(n):
        axes.set_xticks(range(len(axis.grid())), [fitted(shown(value), 14, 2) for value in axis.grid()])
        axes.set_xlim(-0.5, len(axis.grid()) - 0.5)
    elif axis.log if isinstance(axis, Range) else spans_decades(axis.values) and not _is_even(axis.values):
        axes.set_xscale("log")
    elif not (landscape.positions(n) % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _is_even(values: Sequence[float]) -> bool:
    gaps = np.diff(np.sort(values))
    return bool(np.allclose(gaps, gaps[0]))


def _mark_trouble(axes: Axes, x: Array, landscape: Landscape) -> dict[str, Any]:
    """Along the top edge."""
    top = ceiling(landscape.mean)
    if np.isfinite(top):
        axes.set_ylim(np.nanmin(landscape.mean) / 1.3, top * 1.5)
    marks = {"a run failed": ("x", x[landscape.failed > 0]), "off the scale": ("^", x[landscape.mean > top])}
    edge = axes.get_xaxis_transform()
    return {
        name: axes.plot(at, np.ones(len(at)), marker, color=FAILED, transform=edge, clip_on=False)[0]
        for name, (marker, at) in marks.items()
        if len(at)
    }
