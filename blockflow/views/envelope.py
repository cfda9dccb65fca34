"""A long signal as few enough points to plot, with every peak among them."""

import itertools
from collections.abc import Iterable

import numpy as np

from blockflow.core.parameters import Array

BUCKETS = 2500
MOST_POINTS = 2 * BUCKETS + 2


def envelope(chunks: Iterable[Array], rows: int, columns: int) -> tuple[Array, Array]:
    """Times and values, each [points, columns], of about `rows` rows whose first column is the time.

    A short signal is kept whole. Of a long one there remain both ends, and the lowest and highest sample of
    each of BUCKETS stretches, at their own times. Only one chunk is held at a time.
    """
    if rows <= MOST_POINTS:
        table = np.concatenate([np.empty((0, 1 + columns)), *chunks])
        return np.repeat(table[:, :1], columns, axis=1), table[:, 1:]
    size, done = -(-rows // BUCKETS), 0
    extremes = _Extremes(columns)
    for chunk in chunks:
        edges = [0, *range(size - done % size, len(chunk), size), len(chunk)]
        for start, stop in itertools.pairwise(edges):
            extremes.add(min((done + start) // size, BUCKETS - 1), chunk[start:stop])
        done += len(chunk)
    return extremes.in_order()


class _Extremes:
    def __init__(self, columns: int) -> None:
        self.times, self.values = np.full((2, BUCKETS, 2, columns), np.nan)
        self.first = self.last = np.empty((0, 1 + columns))
        self.buckets = 0

    def add(self, bucket: int, rows: Array) -> None:
        if not self.buckets:
            self.first = rows[:1].copy()
        self.last, self.buckets = rows[-1:], bucket + 1
        values = rows[:, 1:]
        finite, every = np.isfinite(values), np.arange(values.shape[1])
        for side, sign in enumerate((1, -1)):
            row = np.where(finite, sign * values, np.inf).argmin(axis=0)
            found, kept = values[row, every], self.values[bucket, side]
            better = ~np.isfinite(kept) | (finite[row, every] & (sign * found < sign * kept))
            kept[better], self.times[bucket, side, better] = found[better], rows[row[better], 0]

    def in_order(self) -> tuple[Array, Array]:
        order = self.times[: self.buckets].argsort(axis=1)
        times, values = (
            np.take_along_axis(kept[: self.buckets], order, axis=1).reshape(2 * self.buckets, kept.shape[2])
            for kept in (self.times, self.values)
        )
        first, last = (np.repeat(end[:, :1], times.shape[1], axis=1) for end in (self.first, self.last))
        return np.vstack([first, times, last]), np.vstack([self.first[:, 1:], values, self.last[:, 1:]])
