"""A run's recordings as panels, read in one pass and in constant memory."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.time_units import SECONDS
from blockflow.data.recording import Recording
from blockflow.language.graph.graph import Graph
from blockflow.views.envelope import envelope
from blockflow.views.panel_grouping import Group, ScopeTraces, apart_by_size, arrange
from blockflow.views.panels import Line, Panel, points
from blockflow.views.plane_panels import spectrum_panel, xy_groups, xy_panel
from blockflow.views.style import INK, MUTED, color

_MOST_PANELS, _MOST_LINES = 24, 16
_BOUNDS_WITHIN = 5  # times the range of the signals
_HEALTH_LABELS = {
    "ess": "effective sample size",
    "error": "prediction error",
    "status": "solver status",
    "step_ms": "step time (ms)",
}

Curves = dict[str, tuple[Array, Array]]
Ranges = dict[str, tuple[float, float]]


class TimeAxis(NamedTuple):
    """`scale` turns the diagram's time into `unit`."""

    unit: str
    scale: float

    @classmethod
    def of(cls, summary: dict[str, Any], scopes: list[ScopeTraces]) -> "TimeAxis":
        own = summary.get("time_unit", "s")
        asked = next((unit for scope in scopes if (unit := scope.settings.get("time_unit")) in SECONDS), own)
        return cls(asked, SECONDS[own] / SECONDS[asked])

    @property
    def label(self) -> str:
        return f"time ({self.unit})"


class Shown(NamedTuple):
    """A panel, and the columns of signals.csv that are in it."""

    panel: Panel
    columns: list[str]


def signal_panels(signals: Recording, summary: dict[str, Any], scopes: list[ScopeTraces]) -> list[Shown]:
    rows, failed = summary["steps"], summary["status"] == "failed"
    paths = [traces for scope in scopes for traces in xy_groups(scope)][:_MOST_PANELS]
    spectra = [traces for scope in scopes if (traces := scope.named(scope.settings.get("spectra") or []))]
    groups = [
        group._replace(traces=group.traces[:_MOST_LINES])
        for group in arrange(scopes, {trace for traces in paths for trace in traces})[:_MOST_PANELS]
    ]
    columns = (trace.column for group in groups for trace in group.traces)
    time = TimeAxis.of(summary, scopes)
    curves = curves_of(signals, columns, rows, time.scale)
    ranges = {column: _range(values) for column, (_, values) in curves.items()}
    if not failed:  # where all sizes are those of the blow-up
        groups = [part for group in groups for part in apart_by_size(group, ranges)][:_MOST_PANELS]
    timing = rows, summary["dt"] * time.scale, time.unit
    # These come first, since they were asked for, and a picture has room for only so many.
    panels = [
        *((xy_panel(traces, signals, rows), traces) for traces in paths),
        *((spectrum_panel(traces, signals, *timing), []) for traces in spectra[:_MOST_PANELS]),
        *((_panel(group, curves, ranges, failed), group.traces) for group in groups),
    ]
    return [Shown(panel, [trace.column for trace in traces]) for panel, traces in panels]


def health_panels(
    health: Recording, summary: dict[str, Any], graph: Graph | None, scale: float
) -> list[Panel]:
    shown = {name: health.columns[health.slices[name]][:_MOST_LINES] for name in sorted(health.slices)}
    shown = dict(list(shown.items())[:_MOST_PANELS])
    curves = curves_of(
        health, (column for columns in shown.values() for column in columns), summary["steps"], scale
    )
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


def curves_of(recording: Recording, columns: Iterable[str], rows: int, scale: float) -> Curves:
    wanted = list(dict.fromkeys(columns))
    if not wanted:
        return {}
    position = {column: index for index, column in enumerate(recording.columns)}
    indices = [0, *(position[column] for column in wanted)]
    times, values = envelope((chunk[:, indices] for chunk in recording.chunks()), rows, len(wanted))
    return {column: (scale * times[:, index], values[:, index]) for index, column in enumerate(wanted)}


def _panel(group: Group, curves: Curves, ranges: Ranges, failed: bool) -> Panel:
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
    limits = _before_blow_up(lines) if failed else None
    return Panel(group.label, [*lines, *_bounds(group, lines, ranges)], title=group.title, limits=limits)


def _bounds(group: Group, lines: list[Line], ranges: Ranges) -> list[Line]:
    """Those that are near enough not to flatten the signals. One that several signals share is grey."""
    low, high = _range(np.array([ranges[trace.column] for trace in group.traces]))
    reach, owners = _BOUNDS_WITHIN * (high - low or abs(high) or np.inf), defaultdict[float, list[Line]](list)
    for trace, line in zip(group.traces, lines, strict=True):
        for bound in trace.bounds:
            if low - reach <= bound <= high + reach:
                owners[bound].append(line)
    return [
        Line(
            "" if index else "bounds",
            np.asarray(line.x)[[0, -1]],
            [bound, bound],
            color=MUTED if others else line.color,
            style="dotted",
        )
        for index, (bound, (line, *others)) in enumerate(owners.items())
    ]


def _range(values: Array) -> tuple[float, float]:
    known = values[np.isfinite(values)].clip(-1e300, 1e300)
    return (float(known.min()), float(known.max())) if len(known) else (np.nan, np.nan)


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
