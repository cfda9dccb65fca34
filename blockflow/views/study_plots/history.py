"""How a search went, trial by trial."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from blockflow.core.parameters import Array
from blockflow.views.panels import Line, Panel
from blockflow.views.static_plots import plot_panels
from blockflow.views.study_plots.log_axes import ceiling, spans_decades, tick_in_steps
from blockflow.views.study_plots.subplots import FAILED
from blockflow.views.style import INK, color


def history_panel(values: Array, metric: str, maximize: bool) -> Panel:
    """Trials that failed, which are NaN, and those far off the scale stand level with the worst."""
    trials, best_so_far = np.arange(len(values)), (np.fmax if maximize else np.fmin).accumulate(values)
    top = np.inf if maximize else ceiling(values)
    calm = values <= top
    worst = np.full(len(values), values[calm].min() if maximize else values[calm].max())
    lines = [
        Line("best so far", trials, np.minimum(best_so_far, top), color=INK, held=True),
        Line("trial", trials[calm], values[calm], color=color(0), style="points"),
    ]
    for name, which, shade in (
        ("failed", np.isnan(values), FAILED),
        ("off the scale", values > top, color(4)),
    ):
        if which.any():
            lines.append(Line(name, trials[which], worst[which], color=shade, style="points"))
    return Panel(metric, lines, log=spans_decades(values))


def plot_history(history: Panel, title: str) -> Figure:
    figure = plot_panels([history], title, x_label="trial")
    (axes,) = figure.axes
    axes.set_xmargin(0.02)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    tick_in_steps(figure)
    return figure
