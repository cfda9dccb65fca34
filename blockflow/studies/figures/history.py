"""How a search went, trial by trial."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from blockflow.block.parameters import Array
from blockflow.pictures.figures import plot_panels
from blockflow.pictures.panels import Line, Panel
from blockflow.pictures.style import INK, color
from blockflow.studies.figures.scales import spans_decades, tick_in_steps


def history_panel(values: Array, metric: str, maximize: bool) -> Panel:
    """Failed trials, which are NaN, stand level with the worst."""
    trials, failed = np.arange(len(values)), np.isnan(values)
    best_so_far = (np.fmax if maximize else np.fmin).accumulate(values)
    lines = [
        Line("best so far", trials, best_so_far, color=INK, held=True),
        Line("trial", trials, values, color=color(0), style="points"),
    ]
    if failed.any():
        worst = np.full(failed.sum(), (np.nanmin if maximize else np.nanmax)(values))
        lines.append(Line("failed", trials[failed], worst, color=color(1), style="points"))
    return Panel(metric, lines, log=spans_decades(values))


def plot_history(history: Panel, title: str) -> Figure:
    figure = plot_panels([history], title, x_label="trial")
    (axes,) = figure.axes
    axes.set_xmargin(0.02)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    tick_in_steps(figure)
    return figure
