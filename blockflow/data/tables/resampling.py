"""Evenly spaced samples from a log whose clock may jitter or skip."""

import numpy as np

from blockflow.core.parameters import Array
from blockflow.data.tables.numbers import resample


def on_grid(times: Array, values: Array, dt: float, hold: bool) -> Array:
    """values[rows, columns] every `dt` seconds, interpolated or held."""
    grid = dt * np.arange(int(times[-1] / dt + 1e-6) + 1)
    # Rounding must not put a grid point just before the row that it stands for.
    at = grid + 1e-6 * dt * hold
    return np.column_stack([resample(times, signal, at, hold=hold) for signal in values.T])


def roundest_period(period: float, times: Array) -> float:
    """The shortest decimal that the clock's jitter cannot tell from the mean period."""
    doubt = max(float(np.diff(times).std()) / 2, 1e-7 * period)
    roundings = (float(f"{period:.{digits}g}") for digits in range(1, 10))
    return next(r for r in roundings if abs(r - period) <= min(doubt, 0.005 * period))
