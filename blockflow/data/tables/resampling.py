"""Evenly spaced samples from a log whose clock may jitter or skip."""

import logging

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.data.tables.cells import Complaint
from blockflow.data.tables.numbers import resample
from blockflow.data.tables.table_format import Gaps
from blockflow.data.tables.table_limits import MAX_LINES

_SAME_PERIOD = 0.02  # the relative difference below which a log is not resampled

_log = logging.getLogger("blockflow")


def evenly(
    times: Array, values: Array, dt: float | None, gaps: Gaps, path: str, complain: Complaint
) -> tuple[Array, float]:
    """The samples at `dt`, or else at the log's own period, and that period."""
    rows = _without_events(times)
    if len(rows) < len(times):
        first = int(np.flatnonzero(np.diff(times) == 0)[0])
        cause = f"{len(times) - len(rows)} rows from here on repeat a time, as a solver's do at an event."
        _log.warning("%s", complain(first, f"{cause} The last row at each sample time is kept."))
    times, values = times[rows], values[rows]
    steps = np.diff(times)
    usual = float(np.median(steps))
    uneven = np.flatnonzero(np.abs(steps - usual) > usual / 2)
    if uneven.size and gaps == "refuse":
        raise complain(
            int(rows[uneven[0] + 1]),
            f"this row comes {steps[uneven[0]]:.6g} s after the one before, where most come {usual:.6g} s apart. "
            "Use the rows on one side, or set the option gaps to interpolate or hold.",
        )
    period = usual if uneven.size else _roundest_period(float(steps.mean()), times)
    if not uneven.size and abs((dt or period) / period - 1) <= _SAME_PERIOD:
        return values, dt or period
    dt = dt or float(f"{period:.3g}")
    if times[-1] / dt > MAX_LINES:
        cause = f"{times[-1]:.6g} s in steps of {dt:g} s is over {MAX_LINES:,} samples."
        raise complain(0, f"{cause} Give a longer dt, or use fewer rows.")
    _log.warning("%s: resampled to a period of %g s.", path, dt)
    return _on_grid(times, values, dt, hold=gaps == "hold"), dt


def _without_events(times: Array) -> NDArray[np.intp]:
    """The last row at each time. A repeated time between two samples of an otherwise exact grid has none."""
    rows = np.flatnonzero(np.diff(times, append=np.inf) > 0)
    is_repeated = np.diff(rows, prepend=-1) > 1
    if not is_repeated.any() or len(rows) < 3:
        return rows
    periods = times[rows] / _roundest_period(float(np.median(np.diff(times[rows]))), np.zeros(2))
    is_between = np.abs(periods - periods.round()) > 1e-3
    return rows[~is_between] if is_repeated[is_between].all() and (~is_between).sum() > 1 else rows


def _on_grid(times: Array, values: Array, dt: float, hold: bool) -> Array:
    """values[rows, columns] every `dt` seconds, interpolated or held."""
    grid = dt * np.arange(int(times[-1] / dt + 1e-6) + 1)
    # Rounding must not put a grid point just before the row that it stands for.
    at = grid + 1e-6 * dt * hold
    return np.column_stack([resample(times, signal, at, hold=hold) for signal in values.T])


def _roundest_period(period: float, times: Array) -> float:
    """The shortest decimal that the clock's jitter cannot tell from the mean period."""
    doubt = max(float(np.diff(times).std()) / 2, 1e-7 * period)
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 10))
    return next(r for r in roundings if abs(r - period) <= min(doubt, 0.005 * period))
