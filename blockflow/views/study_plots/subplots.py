"""What the figures of studies share."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockflow.views.static_plots import ShownFigure, fitted
from blockflow.views.study_plots.log_axes import tick_in_steps

FAILED = "#c0392b"


def facets(count: int, height: float, most_columns: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, most_columns)
    rows = -(-count // columns)
    figure = ShownFigure(figsize=(9, 0.5 + rows * height))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    for spare in grid[count:]:
        spare.remove()
    return figure, list(grid[:count])


def add_legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    if handles:
        legend = figure.legend(handles.values(), ["?"] * len(handles), loc="outside right center", fontsize=9)
        for text, name in zip(legend.get_texts(), handles, strict=True):
            text.set_text(fitted(name, 28, 2))  # set afterwards, since a label that starts with _ is dropped


def finished(figure: Figure, title: str) -> Figure:
    tick_in_steps(figure)
    figure.suptitle(fitted(title, 85, 2))
    return figure
