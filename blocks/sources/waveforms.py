"""The shapes of a Reference."""

import functools

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.math.vector_helpers import SLACK


def constant(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.value[i]


def cycled(c: Context, t: float) -> None:
    row = int((t + SLACK * c.dt) / c.every) % len(c.levels)
    for i in range(len(c.y)):
        c.y[i] = c.levels[row, i]


def scheduled(c: Context, t: float) -> None:
    row = _row_at(c, t)
    for i in range(len(c.y)):
        c.y[i] = c.levels[row, i]


def interpolated(c: Context, t: float) -> None:
    row = _row_at(c, t)
    following = min(row + 1, len(c.times) - 1)
    share = (t - c.times[row]) / (c.times[following] - c.times[row]) if following > row else 0.0
    for i in range(len(c.y)):
        c.y[i] = c.levels[row, i] + share * (c.levels[following, i] - c.levels[row, i])


def sine(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.bias[i] + c.amplitude[i] * np.sin(2 * np.pi * c.frequency[i] * t + c.phase[i])


def ramp(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.bias[i] + c.slope[i] * max(t - c.start_time, 0.0)


def chirp(c: Context, t: float) -> None:
    sweeping = min(t, c.sweep_time)
    for i in range(len(c.y)):
        rise = (c.end_frequency[i] - c.frequency[i]) / c.sweep_time
        cycles = (c.frequency[i] + rise * sweeping / 2) * sweeping + c.end_frequency[i] * (t - sweeping)
        c.y[i] = c.bias[i] + c.amplitude[i] * np.sin(2 * np.pi * cycles + c.phase[i])


def binary_sequence(rng: np.random.Generator, channels: int) -> Array:
    """A period of ±1 for each channel: one sequence from a random start, with the channels spread evenly along it."""
    signs = _maximum_length_sequence()
    start = rng.integers(len(signs))
    return np.column_stack([np.roll(signs, start + n * len(signs) // channels) for n in range(channels)])


@functools.cache
def _maximum_length_sequence() -> Array:
    bits = [1] * 15
    for n in range(2**15 - 1 - 15):
        bits.append(bits[n] ^ bits[n + 1])  # x¹⁵ + x + 1
    # Stepping through it by a number coprime to its length gives another such sequence, without long sparse runs.
    return 2.0 * np.array(bits)[np.arange(len(bits)) * 1019 % len(bits)] - 1


def _row_at(c: Context, t: float) -> int:
    return max(np.searchsorted(c.times, t + SLACK * c.dt) - 1, 0)
