"""The panels whose horizontal axis is not the time: one signal against another, and spectra."""

from collections.abc import Iterator

import numpy as np

from blockflow.core.parameters import Array
from blockflow.data.recording import Recording
from blockflow.views.panel_grouping import ScopeTraces, Trace, group_of
from blockflow.views.panels import Line, Panel
from blockflow.views.style import color

_MOST_PATH_POINTS, _LONGEST_SEGMENT, _MOST_LINES = 40_000, 2**14, 16


def xy_groups(scope: ScopeTraces) -> list[list[Trace]]:
    """For each panel, the horizontal and the vertical trace of each curve in turn."""
    given = scope.settings.get("xy") or []
    panels = given if any(isinstance(names, list) for names in given) else [given]
    return [
        traces[: len(traces) // 2 * 2][: 2 * _MOST_LINES]
        for names in panels
        if len(traces := scope.named(names)) > 1
    ]


def xy_panel(traces: list[Trace], signals: Recording, rows: int) -> Panel:
    stride, kept, done = max(-(-rows // _MOST_PATH_POINTS), 1), [np.empty((0, len(traces)))], 0
    for chunk in _columns(signals, traces):
        kept.append(chunk[-done % stride :: stride])
        done += len(chunk)
    values, (across, up) = np.concatenate(kept).T, traces[:2]
    names = [_curve_name(*pair) for pair in zip(traces[::2], traces[1::2], strict=True)]
    # The curves of one port share a colour and an entry in the legend.
    lines = [
        Line(
            name * (len(set(names)) > 1 and name not in names[:index]),
            x,
            y,
            color=color([*dict.fromkeys(names)].index(name)),
        )
        for index, (name, x, y) in enumerate(zip(names, values[::2], values[1::2], strict=True))
    ]
    to_scale = bool(up.unit) and up.unit == across.unit
    return Panel(group_of([up]).label, lines, x_label=group_of([across]).label or "x", to_scale=to_scale)


def spectrum_panel(traces: list[Trace], signals: Recording, rows: int, dt: float, time_unit: str) -> Panel:
    """The amplitude of a sine at each frequency, by Welch's method with Hann's window. Gaps count as the mean."""
    traces, length = traces[:_MOST_LINES], max(min(rows, _LONGEST_SEGMENT), 4)
    window = np.hanning(length + 1)[:-1, None]
    waiting, total, count = np.empty((0, len(traces))), np.zeros((length // 2 + 1, len(traces))), 0
    for chunk in _columns(signals, traces):
        waiting = np.concatenate([waiting, chunk])
        while len(waiting) >= length:
            segment = np.ma.masked_invalid(waiting[:length].clip(-1e300, 1e300))
            total = np.hypot(
                total, np.abs(np.fft.rfft(window * (segment - segment.mean(axis=0)).filled(0), axis=0))
            )
            waiting, count = waiting[length // 2 :], count + 1
    amplitudes = 2 * total[1:] / np.sqrt(max(count, 1)) / window.sum()
    amplitudes = np.where(
        amplitudes > 0, np.maximum(amplitudes, 1e-8 * amplitudes.max()), np.nan
    )  # rounding is below
    frequencies = np.fft.rfftfreq(length, dt)[1:]
    lines = [
        Line(trace.name, frequencies, values) for trace, values in zip(traces, amplitudes.T, strict=True)
    ]
    x_label = f"frequency ({'Hz' if time_unit == 's' else f'1/{time_unit}'})"
    return Panel("amplitude", lines, log=bool(np.isfinite(amplitudes).any()), x_label=x_label, log_x=True)


def _curve_name(across: Trace, up: Trace) -> str:
    return up.port if up.port == across.port else f"{up.name} against {across.name}"


def _columns(signals: Recording, traces: list[Trace]) -> Iterator[Array]:
    indices = [signals.columns.index(trace.column) for trace in traces]
    return (chunk[:, indices] for chunk in signals.chunks())
