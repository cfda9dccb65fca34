"""Panels as a static figure."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from blockflow.views.panels import TIME, Line, Panel, lone, outline, points
from blockflow.views.style import MUTED, render, styled

_LEGEND_ENTRIES = 10
_DASHES = {"solid": "-", "dashed": (0, (4, 2.5)), "dotted": (0, (1, 2)), "points": "none"}


class ShownFigure(Figure):
    """A figure that shows itself in a notebook, which a plain one does only under pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return render(self), {"width": round(90 * self.get_figwidth())}


@styled()
def plot_panels(
    panels: Sequence[Panel], title: str = "", *, note: str = "", x_label: str = TIME
) -> ShownFigure:
    """The panels one above the other, on one horizontal axis, and then those with their own. `note` stands below."""
    shared, own = ([panel for panel in panels if bool(panel.x_label) == has_own] for has_own in (False, True))
    heights = [1.0] * len(shared) if len(shared) > 2 or own else [1.4, 1.0][: len(shared)]
    heights += [1.3 if panel.log_x else 2.2 for panel in own]
    figure = ShownFigure(figsize=(9, 1.2 + 1.7 * max(sum(heights), 1.8)))
    column = figure.subplots(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for axes in column[1 : len(shared)]:
        axes.sharex(column[0])
    for index, (axes, panel) in enumerate(zip(column, shared + own, strict=False), 1):
        _draw_panel(axes, panel)
        if index < len(shared):
            axes.tick_params(labelbottom=False)
            axes.xaxis.offsetText.set_visible(False)
        else:
            axes.set_xlabel(fitted(panel.x_label, 90, 1) or x_label)
    figure.align_ylabels()
    if title:
        figure.suptitle(fitted(title, 85, 2))
    if note:
        figure.supxlabel(fitted(note, 125, 4), fontsize=9, color=MUTED)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    named = [(line.name, draw_line(axes, line)) for line in panel.colored_lines()]
    named = [(name, handle) for name, handle in named if name]
    if len(named) > _LEGEND_ENTRIES:
        named[_LEGEND_ENTRIES - 1 :] = [
            (f"and {len(named) - _LEGEND_ENTRIES + 1} more", axes.plot([], " ")[0])
        ]
    if len(named) > 1 or any(name not in panel.label for name, _ in named):
        handles = [handle for _, handle in named]
        legend = axes.legend(handles, ["?"] * len(named), loc="upper left", bbox_to_anchor=(1, 1), fontsize=9)
        for text, (name, _) in zip(legend.get_texts(), named, strict=True):
            text.set_text(fitted(name, 28, 1))  # set afterwards, since a label that starts with _ is dropped
    axes.set(
        title=fitted(panel.title, 90, 1),
        ylabel=fitted(panel.label, 22, 3),
        xmargin=0.04 * bool(panel.x_label and not panel.log_x),
    )
    if not any(np.size(line.x) for line in panel.lines):
        axes.set_yticks([])
        axes.tick_params(bottom=False, labelbottom=False)
        axes.text(0.5, 0.5, "no samples", ha="center", color=MUTED, transform=axes.transAxes)
    if panel.log:
        axes.set_yscale("log")
    if panel.log_x:
        axes.set_xscale("log")
    if panel.to_scale:
        axes.set_aspect("equal", adjustable="datalim")
    if panel.limits:
        axes.set_ylim(*panel.limits)


def draw_line(axes: Axes, line: Line) -> Any:
    if line.band is not None:
        axes.fill(*outline(line.x, line.band), color=line.color, alpha=0.18, linewidth=0)
    x, y = points(line.x, line.y)
    if line.style != "points" and len(alone := lone(y)):
        axes.plot(x[alone], y[alone], ".", color=line.color, markersize=4)
    return axes.plot(
        x,
        y,
        color=line.color,
        linestyle=_DASHES[line.style],
        linewidth=1.5 if line.style == "solid" and len(x) < 2000 else 1.0,
        marker="." if line.style == "points" else "",
        drawstyle="steps-post" if line.held else "default",
    )[0]


def fitted(text: str, width: int, lines: int) -> str:
    """The text wrapped, and cut short if it needs more lines."""
    wrapped = textwrap.wrap(text, width)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [" ".join(wrapped[lines - 1 :])[: width - 1] + "…"]
    return "\n".join(wrapped)
