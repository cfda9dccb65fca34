"""Mean responses with their spread: on shared axes for a few variants, and in a row each for more."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from blockflow.data.statistics import Response
from blockflow.language.graph.graph import Graph
from blockflow.views.panel_grouping import Trace, arrange, scopes_of
from blockflow.views.panels import TIME, Line, Panel, points
from blockflow.views.static_plots import ShownFigure, draw_line, fitted, plot_panels
from blockflow.views.style import INK, color, styled

_MOST_OVERLAID, _MOST_COLUMNS, _MOST_PANELS = 3, 4, 8


@dataclass
class Quantity:
    """One entry of a signal. Its lines are by variant."""

    label: str
    time_label: str = TIME
    means: dict[str, Line] = field(default_factory=dict)
    references: dict[str, Line] = field(default_factory=dict)

    def panel(self) -> Panel:
        """Variants whose references differ get none, rather than another's."""
        references = list(self.references.values())
        is_shared = all(np.array_equal(line.y, references[0].y, equal_nan=True) for line in references)
        return Panel(self.label, [*self.means.values(), *references[: int(is_shared)]], limits=self.limits())

    def limits(self) -> tuple[float, float] | None:
        """A variant on its way to diverging may run off the scale, so that the others can be read."""
        ranges = np.array([_range(line) for line in [*self.means.values(), *self.references.values()]])
        spans = ranges[:, 1] - ranges[:, 0]
        moving = np.sort(spans[spans > 0])
        if not len(moving) or (calm := spans <= 10 * moving[len(moving) // 2]).all():
            return None
        low, high = ranges[calm].min(), ranges[calm].max()
        return low - (high - low) / 4, high + (high - low) / 4


def quantities(variants: Iterable[tuple[str, Graph, Mapping[str, Response]]]) -> list[Quantity]:
    """Of variants by label, laid out as their scopes are in a single run's plot."""
    found: dict[str, Quantity] = {}
    for index, (variant, graph, signals) in enumerate(variants):
        widths = {name: response.mean[0].size for name, response in signals.items()}
        for group in arrange(scopes_of(widths, graph)):
            references = [trace for trace in group.traces if trace.meaning == "reference"]
            for trace in [trace for trace in group.traces if trace not in references] or references:
                if trace.column not in found and len(found) == _MOST_PANELS:
                    continue
                quantity = found.setdefault(
                    trace.column, Quantity(_label(trace), f"time ({graph.time_unit})")
                )
                t, mean, sd = _entry(signals, trace)
                band = (mean - sd, mean + sd)
                held = trace.meaning == "input"
                quantity.means[variant] = Line(variant, t, mean, color=color(index), held=held, band=band)
                for reference in references if trace.meaning == "output" else ():
                    if reference.entry == trace.entry or len(references) == 1:
                        t, mean, _ = _entry(signals, reference)
                        line = Line(reference.name, t, mean, color=INK, style="dashed", held=True)
                        quantity.references[variant] = line
    return list(found.values())


@styled()
def plot_responses(shown: Sequence[Quantity], variants: Sequence[str], title: str) -> Figure:
    if len(variants) <= _MOST_OVERLAID:
        return plot_panels(
            [quantity.panel() for quantity in shown], title, x_label=shown[0].time_label if shown else TIME
        )
    shown = shown[:_MOST_COLUMNS]
    figure = ShownFigure(figsize=(max(9, 3 * len(shown)), min(0.9 + 1.3 * len(variants), 60)))
    grid = figure.subplots(len(variants), len(shown), sharex=True, sharey="col", squeeze=False)
    for column, quantity in zip(grid.T, shown, strict=True):
        for axes, variant in zip(column, variants, strict=True):
            for lines in (quantity.means, quantity.references):
                if variant in lines:
                    draw_line(axes, lines[variant])
            axes.set_xmargin(0)
        column[0].set(title=fitted(quantity.label, 30, 2), ylim=quantity.limits())
        column[-1].set_xlabel(quantity.time_label)
        column[-1].locator_params("x", nbins=max(3, 8 // len(shown)))
    for axes, variant in zip(grid[:, 0], variants, strict=True):
        axes.set_ylabel(fitted(variant, 18, 3))
    figure.align_ylabels()
    figure.suptitle(fitted(title, 85, 2))
    return figure


def _label(trace: Trace) -> str:
    return f"{trace.name} ({trace.unit})" if trace.unit else trace.name


def _entry(signals: Mapping[str, Response], trace: Trace) -> Response:
    t, mean, sd = signals[trace.column.removesuffix(f"[{trace.entry}]")]
    return Response(t, *(values.reshape(len(t), -1)[:, trace.entry] for values in (mean, sd)))


def _range(line: Line) -> tuple[float, float]:
    values = np.concatenate([points(line.x, y)[1] for y in (line.y, *(line.band or ()))])
    known = values[np.isfinite(values)]
    return (known.min(), known.max()) if len(known) else (0.0, 0.0)
