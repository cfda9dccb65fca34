"""Takes evenly spaced samples from a table whose clock may jitter or skip."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from blockflow.errors import InputError, Where
from blockflow.tables.layout import MAX_LINES
from blockflow.tables.numbers import resample
from blockflow.tables.table import Column, Table

_log = logging.getLogger("blockflow")

_SAME_PERIOD = 0.02


def even_samples(
    table: Table,
    columns: Sequence[Column],
    rows: slice,
    time: Column | Literal[False] | None = None,
    dt: float | None = None,
) -> tuple[NDArray[np.float64], float | None]:
    """Return the columns' samples and their period, which is None if nothing states it.

    Jitter of under half a period is ignored. The rows are resampled if `dt` differs from the
    log's own period, or if rows are missing and the table's format allows gaps to be filled.
    """
    values = table.values(columns, rows)
    clock = None if time is False else table.time_column(time)
    is_signal = time is None and any(table.column(column) == clock for column in columns)
    if clock is None or is_signal or len(values) < 2:
        return values, dt or _stated_period(table)
    first = table.span(rows).start
    times = table.times(clock, slice(first, first + len(values)))
    steps = np.diff(times)
    usual = float(np.median(steps))
    uneven = np.flatnonzero(np.abs(steps - usual) > usual / 2)
    if uneven.size and table.format.gaps == "refuse":
        raise table.error(
            first + int(uneven[0]) + 1,
            clock,
            f"this row comes {steps[uneven[0]]:.6g} s after the one before, where most come "
            f"{usual:.6g} s apart. Use the rows on one side, or set the option gaps to "
            "interpolate or hold.",
        )
    period = usual if uneven.size else _roundest(float(steps.mean()), times)
    if not uneven.size and abs((dt or period) / period - 1) <= _SAME_PERIOD:
        return values, dt or period
    dt = dt or float(f"{period:.3g}")
    if times[-1] / dt > MAX_LINES:
        raise InputError(
            f"{times[-1]:.6g} s in steps of {dt:g} s is over {MAX_LINES:,} samples. "
            "Give a longer dt, or use fewer rows.",
            Where(table.path),
        )
    _log.warning("%s: resampled to a period of %g s.", table.path, dt)
    grid = dt * np.arange(int(times[-1] / dt + 1e-6) + 1)
    hold = table.format.gaps == "hold"
    # Rounding must not put a grid point just before the row that it stands for.
    at = grid + 1e-6 * dt * hold
    return np.column_stack([resample(times, signal, at, hold=hold) for signal in values.T]), dt


def _roundest(period: float, times: NDArray[np.float64]) -> float:
    """The shortest decimal that the clock's jitter cannot tell from the mean period."""
    doubt = max(float(np.diff(times).std()) / 2, 1e-7 * period)
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 10))
    return next(r for r in roundings if abs(r - period) <= min(doubt, 0.005 * period))


def _stated_period(table: Table) -> float | None:
    """The value of a column `Ts` or `dt` that is filled in the first row only."""
    for name in ("Ts", "dt"):
        with suppress(InputError):
            stated = table.values([name])
            if stated.size == 1 and stated[0, 0] > 0:
                return float(stated[0, 0])
    return None
