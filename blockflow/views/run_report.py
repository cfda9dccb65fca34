"""The pictures of one run: plot.png and report.html."""

import functools
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from blockflow.data.plain_values import plain
from blockflow.data.recording import Recording
from blockflow.language.expressions.formula import Formula
from blockflow.language.graph.graph import Graph
from blockflow.views.envelope import BUCKETS, MOST_POINTS
from blockflow.views.panel_grouping import ScopeTraces, scopes_of
from blockflow.views.panels import Panel
from blockflow.views.report import Report, add_drawing, cell_text
from blockflow.views.signal_panels import Shown, TimeAxis, health_panels, signal_panels
from blockflow.views.static_plots import ShownFigure, plot_panels
from blockflow.views.style import render

_PANELS_IN_A_FIGURE, _METRICS_IN_A_FIGURE = 8, 4
_NO_SCOPE = "Nothing was recorded. To see a signal here, wire it to a Scope."
_TIMING = {"median_ms": "median", "p99_ms": "99th percentile", "max_ms": "longest", "period_ms": "period"}


@dataclass
class RunReport:
    """`diagram` is only its text for a result from disk, whose report then has no drawing."""

    summary: dict[str, Any]
    signals: Recording
    health: Recording
    diagram: Graph | str

    def figure(self) -> ShownFigure:
        shown, summary = self._shown[:_PANELS_IN_A_FIGURE], self.summary
        # A count such as ctrl.fallbacks is only news when it is not zero.
        metrics = [(name, value) for name, value in summary["metrics"].items() if value or "." not in name]
        scores = ", ".join(f"{name} {cell_text(value)}" for name, value in metrics[:_METRICS_IN_A_FIGURE])
        note = "  ".join(filter(None, [self._trouble(), scores, *self._omissions(shown)]))
        return plot_panels(
            [each.panel for each in shown] or [Panel("", [])],
            summary["name"],
            note=note,
            x_label=self._time.label,
        )

    def png(self) -> bytes:
        return render(self.figure())

    def html(self, diagram_text: str) -> str:
        summary, graph = self.summary, self.diagram if isinstance(self.diagram, Graph) else None
        report = Report(summary["name"], self._headline())
        for warning in filter(None, [self._trouble(), *summary["warnings"]]):
            report.warning(warning)
        if graph is not None:
            add_drawing(report, graph)
        if summary["metrics"]:
            report.heading("Metrics")
            report.table(["metric", "value"], summary["metrics"].items())
        report.heading("Signals")
        report.plots([each.panel for each in self._shown], self._time.label)
        report.text(" ".join(self._reading_notes()))
        self._add_health(report, graph)
        report.heading("Parameters")
        if graph is not None:
            report.table(["block", "type", "given", "defaults"], _parameters(graph))
        report.code(diagram_text, folded="diagram.yaml")
        report.text(", ".join(f"{name} {version}" for name, version in summary["versions"].items()))
        return report.html()

    @functools.cached_property
    def _scopes(self) -> list[ScopeTraces]:
        return scopes_of(self.signals.widths, self.diagram)

    @functools.cached_property
    def _shown(self) -> list[Shown]:
        return signal_panels(self.signals, self.summary, self._scopes)

    @property
    def _time(self) -> TimeAxis:
        return TimeAxis.of(self.summary, self._scopes)

    def _add_health(self, report: Report, graph: Graph | None) -> None:
        panels, clock = (
            health_panels(self.health, self.summary, graph, self._time.scale),
            self.summary.get("realtime"),
        )
        if panels or clock:
            report.heading("Controller health")
        report.table(
            ["step time (ms)", *_TIMING.values()],
            [[name, *(timing[key] for key in _TIMING)] for name, timing in self.summary["timing"].items()],
        )
        if clock:
            report.text(
                f"Paced by the clock: {clock['missed_deadlines']:,} of {clock['ticks']:,} ticks were late."
            )
        report.plots(panels, self._time.label)

    def _headline(self) -> str:
        return (
            "{status}, {steps:,} steps of {dt:g} {time_unit}, seed {seed}, in {run_s:.3g} s on the {engine} engine"
        ).format_map({"time_unit": "s", **self.summary})

    def _trouble(self) -> str:
        if self.summary["status"] == "interrupted":
            return f"Interrupted after {self.summary['steps']:,} steps."
        return self.summary["error"] or ""

    def _omissions(self, shown: list[Shown]) -> Iterator[str]:
        recorded, seen = len(self.signals.columns) - 1, {column for each in shown for column in each.columns}
        needless = {trace.column for scope in self._scopes for trace in scope.traces if trace.is_unweighted}
        if not recorded:
            yield _NO_SCOPE
        elif len(seen | needless) < recorded:
            yield f"This shows {len(seen)} of the {recorded:,} signals in signals.csv."
        if any(each.panel.limits for each in shown):
            yield "Values that diverged run off the scale."

    def _reading_notes(self) -> Iterator[str]:
        yield from self._omissions(self._shown)
        if self._shown:
            yield "Drag to zoom, and double-click to go back."
        if self._shown and self.summary["steps"] > MOST_POINTS:
            stretch = -(-self.summary["steps"] // BUCKETS)
            yield f"Lines join the lowest and highest of every {stretch:,} samples; signals.csv has them all."


def _parameters(graph: Graph) -> Iterator[list[str]]:
    """Long arrays are cut short."""
    brief = reprlib.Repr()
    brief.maxlist, brief.maxdict, brief.maxstring = 8, 12, 120
    for name, node in graph.nodes.items():
        given, defaults = list[str](), list[str]()
        for key, value in plain(_as_written(dict(node.block))).items():
            if key in node.block.model_fields_set and value is not None:
                given.append(f"{key}: {brief.repr(value)}")
            elif value not in (None, "", [], {}) and key != "offset":
                defaults.append(f"{key}: {brief.repr(value)}")
        yield [name, type(node.block).__name__, ", ".join(given), ", ".join(defaults)]


def _as_written(value: Any) -> Any:
    """With each formula as its text, however deep it lies."""
    if isinstance(value, BaseModel):
        value = {key: item for key, item in value if key in value.model_fields_set}
    if isinstance(value, dict):
        return {key: _as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(item) for item in value]
    return value.text if isinstance(value, Formula) else value
