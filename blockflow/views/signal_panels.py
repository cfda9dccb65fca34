"""A run's recordings as panels, read in one pass and in constant memory."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.data.recording import Recording
from blockflow.language.graph.graph import Graph
from blockflow.views.envelope import envelope
from blockflow.views.panel_grouping import Group, arrange
from blockflow.views.panels import Line, Panel, points
from blockflow.views.style import INK, color

_MOST_PANELS, _MOST_LINES = 24, 16
_HEALTH_LABELS = {
    "ess": "effective sample size",
    "error": "prediction error",
    "status": "solver status",
    "step_ms": "step time (ms)",
}

Curves = dict[str, tuple[Array, Array]]


def signal_panels(signals: Recording, summary: dict[str, Any], diagram: Graph | str) -> list[Panel]:
    groups = [
        group._replace(traces=group.traces[:_MOST_LINES])
        for group in arrange(signals.widths, diagram)[:_MOST_PANELS]
    ]
    curves = _read(signals, (trace.column for group in groups for trace in group.traces), summary["steps"])
    return [_panel(group, curves, summary["status"] == "failed") for group in groups]


def health_panels(health: Recording, summary: dict[str, Any], graph: Graph | None) -> list[Panel]:
    shown = {name: health.columns[health.slices[name]][:_MOST_LINES] for name in sorted(health.slices)}
    shown = dict(list(shown.items())[:_MOST_PANELS])
    curves = _read(health, (column for columns in shown.values() for column in columns), summary["steps"])
    panels = []
    for name, columns in shown.items():
        block, _, port = name.rpartition(".")
        lines = [Line(column, *curves[column], held=True) for column in columns]
        output = graph.nodes[block].outputs.get(port) if graph else None
        title = f"{block}: {output.description}" if output and output.description else block
        label = _HEALTH_LABELS.get(port, port.replace("_", " "))
        if port == "step_ms" and block in summary["timing"]:
            (t, times), allowed = curves[name], summary["timing"][block]["period_ms"]
            period = Line("period", t[[0, -1]], [allowed, allowed], color=INK, style="dashed")
            lines = [Line(name, t, np.where(times > 0, times, np.nan)), period]
            panels.append(Panel(label, lines, title=block, log=True))
        else:
            limits = _before_blow_up(lines) if summary["status"] == "failed" else None
            panels.append(Panel(label, lines, title=title, limits=limits))
    return panels


def _read(recording: Recording, columns: Iterable[str], rows: int) -> Curves:
    wanted = list(dict.fromkeys(columns))
    if not wanted:
        return {}
    position = {column: index for index, column in enumerate(recording.columns)}
    indices = [0, *(position[column] for column in wanted)]
    times, values = envelope((chunk[:, indices] for chunk in recording.chunks()), rows, len(wanted))
    return {column: (times[:, index], values[:, index]) for index, column in enumerate(wanted)}


def _panel(group: Group, curves: Curves, failed: bool) -> Panel:
    """A lone reference is black. Several take the colours of the outputs, in turn."""
    references = [trace for trace in group.traces if trace.meaning == "reference"]
    first_color = int(all(trace.meaning == "input" for trace in group.traces))
    lines, counts = [], Counter[bool]()
    for trace in group.traces:
        follows = trace in references and len(references) < len(group.traces)
        shade = color(first_color + counts[follows])
        counts[follows] += 1
        lines.append(
            Line(
                trace.name,
                *curves[trace.column],
                color=INK if follows and len(references) == 1 else shade,
                style="dashed" if follows else "dotted" if trace.meaning == "estimate" else "solid",
                held=trace.meaning in ("input", "reference"),
            )
        )
    return Panel(group.label, lines, title=group.title, limits=_before_blow_up(lines) if failed else None)


def _before_blow_up(lines: list[Line]) -> tuple[float, float] | None:
    """Limits that show how a run went before it diverged, or None if these lines stayed in bounds."""
    values = np.nan_to_num(np.column_stack([points(line.x, line.y)[1] for line in lines]))
    reached = np.maximum.accumulate(np.abs(values).max(axis=1, initial=0))
    if not reached.any():
        return None
    # The scale is the first power of ten at which the run lingered.
    decades, ticks = np.unique(np.ceil(np.log10(reached[reached > 0])), return_counts=True)
    scale = decades[np.argmax(ticks >= ticks.max() / 2)]
    if decades[-1] <= scale + 2:
        return None
    calm = values[reached <= 10.0**scale]
    room = np.ptp(calm) / 2 or 10.0**scale
    return float(calm.min() - room), float(calm.max() + room)
