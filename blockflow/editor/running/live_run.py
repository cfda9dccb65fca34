"""One run as the page sees it: its plots so far, the signal on any wire, and the controllers' plans."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.data.table_writer import shown
from blockflow.editor.running.run_probes import WIRES, PlanLog, with_plan_probes, with_wire_probe
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph
from blockflow.simulation.recorder import Recorder
from blockflow.simulation.run import run
from blockflow.views.interactive_plots import plotly_figure
from blockflow.views.panel_grouping import scopes_of
from blockflow.views.panels import Line, Panel
from blockflow.views.signal_panels import TimeAxis, curves_of, signal_panels
from blockflow.views.style import INK, color

_MOST_LINES = 8


class LiveRun:
    def __init__(self, graph: Graph, with_plans: bool) -> None:
        self.graph, self._with_plans = graph, with_plans
        self._probed, self._wires = with_wire_probe(graph)
        self._plans: list[PlanLog] = []
        if with_plans:
            self._probed, self._plans = with_plan_probes(self._probed)
        self._recorder: Recorder | None = None

    def go(self, between_ticks: Callable[[], None]) -> dict[str, Any]:
        """Run as `blockflow sim` does, and give the last frame."""
        summary = run(self._probed, begun=self._begin, progress=lambda done, total: between_ticks()).summary
        metrics = [
            [name, shown(value), value]
            for name, value in summary["metrics"].items()
            if value or "." not in name
        ]
        return self.frame(summary["status"]) | {
            "metrics": metrics,
            "error": summary["error"],
            "warnings": summary["warnings"],
            "plans": [self._plan_view(log) for log in self._plans if log.times] if self._with_plans else None,
        }

    def frame(self, state: str) -> dict[str, Any]:
        graph, ticks = self.graph, self._ticks
        frame = {
            "state": state,
            "progress": ticks / graph.steps,
            "time": f"t = {ticks * graph.dt:.6g} {graph.time_unit}",
        }
        if self._recorder is None or not ticks:
            return frame
        signals = self._recorder.signals
        widths = {name: width for name, width in signals.widths.items() if not name.startswith(WIRES)}
        scopes = scopes_of(widths, graph)
        summary = {"steps": ticks, "status": state, "dt": graph.dt, "time_unit": graph.time_unit}
        time = TimeAxis.of(summary, scopes)
        figures = [self._figure(panel, time) for panel, _ in signal_panels(signals, summary, scopes)]
        return frame | {"figures": figures}

    def signal(self, output: End, inside: list[str]) -> dict[str, Any] | None:
        """The figure of an output, which is `inside` these subsystems, or None if it was not recorded."""
        lines = self._lines(self._source(output, inside), str(output))
        return self._figure(Panel("", lines), self._time) if lines else None

    @property
    def _ticks(self) -> int:
        return self._recorder.simulation.tick if self._recorder else 0

    @property
    def _time(self) -> TimeAxis:
        return TimeAxis(self.graph.time_unit, 1.0)

    def _begin(self, recorder: Recorder) -> None:
        self._recorder = recorder
        for log in self._plans:
            log.attach(recorder.simulation)

    def _source(self, output: End, inside: list[str]) -> End:
        """The block's output behind a subsystem's port, from whichever side that is seen."""
        prefix = "".join(f"{name}/" for name in inside)
        side, dot, port = output.block.partition(".")
        junction = End(prefix + side, port) if dot else End(f"{prefix}{output.block}/out", output.port)
        passing = (
            node.links[port].source
            for node in self.graph.nodes.values()
            for port in node.via
            if junction in node.via[port]
        )
        return next(passing, End(prefix + output.block, output.port))

    def _lines(self, source: End | None, name: str) -> list[Line]:
        if self._recorder is None or source not in self._wires or not self._ticks:
            return []
        signals = self._recorder.signals
        columns = signals.columns[signals.slices[self._wires[source]]][:_MOST_LINES]
        curves = curves_of(signals, columns, self._ticks, 1.0).values()
        return [Line(name + f"[{index}]" * (len(columns) > 1), *curve) for index, curve in enumerate(curves)]

    def _figure(self, panel: Panel, time: TimeAxis) -> dict[str, Any]:
        """The time axis spans the whole run from the start."""
        span = None if panel.x_label else [0.0, self.graph.steps * self.graph.dt * time.scale]
        return plotly_figure(panel, panel.x_label or time.label, span) | {"title": panel.title}

    def _plan_view(self, log: PlanLog) -> dict[str, Any]:
        """A panel for each output and each input, with what happened, and the course foreseen at each time."""
        controller, times = log.controller, np.array(log.times)
        predictions, plans = np.array(log.predictions), np.array(log.plans)
        references = self._lines(controller.links["ref"].source if "ref" in controller.links else None, "ref")
        applied = self._lines(End(controller.name, next(iter(controller.outputs))), "u")
        panels = []
        for index in range(min(predictions.shape[2], _MOST_LINES)):
            lines = [Line("y", times, predictions[:, 0, index], color=color(0))]
            lines += [
                Line("ref", *_xy(line), color=INK, style="dashed", held=True)
                for line in references[index:][:1]
            ]
            panels.append(self._foreseen("y", index, lines, predictions, "predicted"))
        for index in range(min(plans.shape[2], _MOST_LINES)):
            lines = [Line("u", *_xy(line), color=color(1), held=True) for line in applied[index:][:1]]
            panels.append(
                self._foreseen("u", index, lines, np.concatenate([plans, plans[:, -1:]], axis=1), "planned")
            )
        step, unit = controller.site.dt, self.graph.time_unit
        return {
            "controller": controller.name,
            "times": log.times,
            "step": step,
            "unit": unit,
            "panels": panels,
        }

    def _foreseen(
        self, signal: str, index: int, lines: list[Line], courses: Array, name: str
    ) -> dict[str, Any]:
        label = signal + f"[{index}]" * (courses.shape[2] > 1)
        figure = self._figure(Panel(label, lines), self._time)
        return {
            "figure": figure,
            "name": name,
            "isHeld": signal == "u",
            "courses": courses[:, :, index].tolist(),
        }


def _xy(line: Line) -> tuple[Any, Any]:
    return line.x, line.y
