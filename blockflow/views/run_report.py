"""The pictures of one run: plot.png and report.html."""

import functools
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from blockflow.data.plain_values import plain
from blockflow.data.recording import Recording
from blockflow.language.graph.graph import Graph
from blockflow.views.envelope import BUCKETS, MOST_POINTS
from blockflow.views.panels import Panel
from blockflow.views.report import Report, add_drawing, cell_text
from blockflow.views.signal_panels import health_panels, signal_panels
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
        panels, summary = self._panels[:_PANELS_IN_A_FIGURE], self.summary
        # A count such as ctrl.fallbacks is only news when it is not zero.
        metrics = [(name, value) for name, value in summary["metrics"].items() if value or "." not in name]
        scores = ", ".join(f"{name} {cell_text(value)}" for name, value in metrics[:_METRICS_IN_A_FIGURE])
        note = "  ".join(filter(None, [self._trouble(), scores, *self._omissions(panels)]))
        return plot_panels(panels or [Panel("", [])], summary["name"], note=note)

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
        report.plots(self._panels)
        report.text(" ".join(self._reading_notes()))
        self._add_health(report, graph)
        report.heading("Parameters")
        if graph is not None:
            report.table(["block", "type", "given", "defaults"], _parameters(graph))
        report.code(diagram_text, folded="diagram.yaml")
        report.text(", ".join(f"{name} {version}" for name, version in summary["versions"].items()))
        return report.html()

    @functools.cached_property
    def _panels(self) -> list[Panel]:
        return signal_panels(self.signals, self.summary, self.diagram)

    def _add_health(self, report: Report, graph: Graph | None) -> None:
        panels, clock = health_panels(self.health, self.summary, graph), self.summary.get("realtime")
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
        report.plots(panels)

    def _headline(self) -> str:
        return (
            "{status}, {steps:,} steps of {dt:g} s, seed {seed}, in {run_s:.3g} s on the {engine} engine"
        ).format_map(self.summary)

    def _trouble(self) -> str:
        if self.summary["status"] == "interrupted":
            return f"Interrupted after {self.summary['steps']:,} steps."
        return self.summary["error"] or ""

    def _omissions(self, panels: list[Panel]) -> Iterator[str]:
        recorded, shown = len(self.signals.columns) - 1, sum(len(panel.lines) for panel in panels)
        if not recorded:
            yield _NO_SCOPE
        elif shown < recorded:
            yield f"This shows {shown} of the {recorded:,} signals in signals.csv."
        if any(panel.limits for panel in panels):
            yield "Values that diverged run off the scale."

    def _reading_notes(self) -> Iterator[str]:
        yield from self._omissions(self._panels)
        if self._panels:
            yield "Drag to zoom, and double-click to go back."
        if self._panels and self.summary["steps"] > MOST_POINTS:
            stretch = -(-self.summary["steps"] // BUCKETS)
            yield f"Lines join the lowest and highest of every {stretch:,} samples; signals.csv has them all."


def _parameters(graph: Graph) -> Iterator[list[str]]:
    """Long arrays are cut short."""
    brief = reprlib.Repr()
    brief.maxlist, brief.maxdict, brief.maxstring = 8, 12, 120
    for name, node in graph.nodes.items():
        given, defaults = list[str](), list[str]()
        for key, value in plain(dict(node.block)).items():
            if key in node.block.model_fields_set and value is not None:
                given.append(f"{key}: {brief.repr(value)}")
            elif value not in (None, "", [], {}) and key != "offset":
                defaults.append(f"{key}: {brief.repr(value)}")
        yield [name, type(node.block).__name__, ", ".join(given), ", ".join(defaults)]
