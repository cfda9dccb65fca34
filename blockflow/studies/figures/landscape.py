"""A metric against parameters: lines and heat maps for a grid, and scatter plots for any points."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from blockflow.block.parameters import Array
from blockflow.pictures.figures import ShownFigure, _fitted
from blockflow.pictures.panels import Line, Panel
from blockflow.pictures.style import GRID, INK, color, styled
from blockflow.studies.figures.scales import finished, spans_decades
from blockflow.studies.space import Axis, Range, are_numbers, label
from blockflow.studies.tables import shown

_MOST_LINES, _MOST_MAPS, _MOST_CELLS_WITH_NUMBERS, _MOST_TICKS = 8, 9, 12, 12
_FAILED = "#c0392b"


@dataclass
class Landscape:
    """`mean`, `sd` and the count of `failed` runs are by point. A grid's last axis moves fastest."""

    axes: Sequence[Axis]
    points: Sequence[Sequence[Any]]
    metric: str
    mean: Array
    sd: Array
    failed: NDArray[Any]
    is_grid: bool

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


def figures(landscape: Landscape, title: str) -> dict[str, Figure]:
    sizes = [len(axis.grid()) for axis in landscape.axes] if landscape.is_grid else []
    found = {}
    if sizes and np.prod(sizes[1:]) <= _MOST_LINES:
        found["lines"] = lines(landscape, title)
    if len(sizes) > 1 and np.prod(sizes[2:]) <= _MOST_MAPS:
        found["heatmap"] = heatmap(landscape, title)
    return found or {"scatter": scatter(landscape, title)}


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
    marks = _mark_failures(axes, x, landscape.failed)
    _legend(
        figure, [*handles[: count * (count > 1)], *marks], [*names[: count * (count > 1)], "a run failed"]
    )
    axes.set_ylabel(_fitted(landscape.metric, 40, 1))
    return finished(figure, title)


@styled()
def heatmap(landscape: Landscape, title: str) -> Figure:
    """The first parameter across and the second up, with a map for each combination of the others."""
    across, up = (axis.grid() for axis in landscape.axes[:2])
    means, failed = (
        values.reshape(len(across), len(up), -1).T for values in (landscape.mean, landscape.failed)
    )
    known = landscape.mean[np.isfinite(landscape.mean)]
    norm = (LogNorm if spans_decades(known) else Normalize)(
        *(known.min(), known.max()) if len(known) else (0, 1)
    )
    figure, grid = _facets(
        len(means), height=5.0 if len(means) == 1 else 3.4, most_columns=2 + (len(means) > 4)
    )
    for n, axes in enumerate(grid):
        image = axes.imshow(means[n], origin="lower", aspect="auto", norm=norm, interpolation="nearest")
        for axis, values in ((axes.xaxis, across), (axes.yaxis, up)):
            step = -(-len(values) * (1 + (len(means) > 1)) // _MOST_TICKS)
            axis.set_ticks(
                range(0, len(values), step), [_fitted(shown(value), 12, 2) for value in values[::step]]
            )
        axes.set(xlabel=landscape.axes[0].path, ylabel=landscape.axes[1].path, facecolor=GRID)
        axes.set_title(_fitted(label(landscape.axes[2:], landscape.points[n][2:]), 40, 2))
        axes.grid(False)
        axes.label_outer()
        is_roomy = (
            len(across) * min(len(means), 3) <= _MOST_CELLS_WITH_NUMBERS
            and len(up) <= _MOST_CELLS_WITH_NUMBERS
        )
        if is_roomy:
            _write_in_cells(axes, means[n], failed[n], norm)
        else:
            axes.plot(*np.nonzero(failed[n].T), "x", color=_FAILED, markersize=4)
        for row, column in np.argwhere(means[n] == known.min(initial=np.inf))[:1]:
            axes.add_patch(
                Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, edgecolor="white", linewidth=2)
            )
    figure.colorbar(
        image, ax=grid, label=landscape.metric + " (×: a run failed)" * int(failed.any() and not is_roomy)
    )
    return finished(figure, title)


@styled()
def scatter(landscape: Landscape, title: str, best: int | None = None) -> Figure:
    count = len(landscape.axes)
    figure, grid = _facets(count, height=4.0 if count == 1 else 2.9, most_columns=2 + (count not in (2, 4)))
    for n, axes in enumerate(grid):
        x = landscape.positions(n)
        _set_up(axes, landscape, n)
        axes.plot(x, landscape.mean, "o", color=color(0), markersize=4, alpha=0.7, markeredgewidth=0)
        named = {"a run failed": _mark_failures(axes, x, landscape.failed)}
        if best is not None:
            named["best"] = axes.plot(x[best], landscape.mean[best], "D", color=INK, markersize=6)
        if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            axes.set_ylabel(_fitted(landscape.metric, 30, 1))
    _legend(figure, list(itertools.chain(*named.values())), [name for name, drawn in named.items() if drawn])
    return finished(figure, title)


def _facets(count: int, height: float, most_columns: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, most_columns)
    rows = -(-count // columns)
    figure = ShownFigure(figsize=(9, 0.5 + rows * height))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for spare in grid[count:]:
        spare.remove()
    return figure, list(grid[:count])


def _set_up(axes: Axes, landscape: Landscape, n: int) -> None:
    axis = landscape.axes[n]
    axes.set(xlabel=_fitted(axis.path, 40, 1), yscale="log" if spans_decades(landscape.mean) else "linear")
    if not landscape.is_numeric(n):
        axes.set_xticks(range(len(axis.grid())), [_fitted(shown(value), 14, 2) for value in axis.grid()])
        axes.set_xlim(-0.5, len(axis.grid()) - 0.5)
    elif axis.log if isinstance(axis, Range) else spans_decades(axis.values) and not _is_even(axis.values):
        axes.set_xscale("log")
    elif not (landscape.positions(n) % 1).any():
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _is_even(values: Sequence[float]) -> bool:
    gaps = np.diff(np.sort(values))
    return bool(np.allclose(gaps, gaps[0]))


def _mark_failures(axes: Axes, x: Array, failed: NDArray[Any]) -> list[Any]:
    """Along the top edge."""
    at = x[failed > 0]
    style = {"color": _FAILED, "transform": axes.get_xaxis_transform(), "clip_on": False}
    return axes.plot(at, np.ones(len(at)), "x", **style) if len(at) else []  # type: ignore[arg-type]


def _legend(figure: Figure, handles: list[Any], names: list[str]) -> None:
    if handles:
        legend = figure.legend(handles, ["?"] * len(handles), loc="outside right center", fontsize=9)
        for text, name in zip(legend.get_texts(), names, strict=False):
            text.set_text(_fitted(name, 28, 2))  # set afterwards, since a label that starts with _ is dropped


def _write_in_cells(axes: Axes, means: Array, failed: NDArray[Any], norm: Normalize) -> None:
    for (row, column), mean in np.ndenumerate(means):
        text = shown(float(mean)) + f"\n{failed[row, column]} failed" * int(failed[row, column] > 0)
        is_dark = np.isfinite(mean) and norm(mean) < 0.6
        axes.text(column, row, text, ha="center", va="center", fontsize=8, color="white" if is_dark else INK)
