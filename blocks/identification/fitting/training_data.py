"""Logs made ready for training: scaled, with their saturation found, and cut into windows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from blockflow.blocks.identification.fitting.free_run_jacobian import Windows
from blockflow.blocks.identification.model_file import WARMUP
from blockflow.blocks.identification.network import FEEDBACK_LIMIT, Array, Scaling

FOLDS = 4
USUAL_HORIZON, LONGEST_HORIZON = 200, 10_000  # rows
_MOST_EXTREME = 0.05  # This share of the windows is over ten times as likely to be drawn as the mildest.
_MOST_SCORED_ROWS = 100_000
_BLOCKS = 2 * FOLDS
_PLATEAU = 5  # rows
_APPROACH = 0.1  # of the half range, within as many rows before the plateau

Stretch = tuple[int, int]


@dataclass(frozen=True)
class TrainingData:
    """The experiments lie end to end in u and y, and no window reaches from one into the next."""

    u: Array  # scaled to ±1, as is y
    y: Array
    u_scaling: Scaling
    y_scaling: Scaling
    limits: Array
    horizon: int
    experiments: list[Stretch]

    @classmethod
    def of(cls, inputs: Sequence[Array], outputs: Sequence[Array], horizon: int) -> Self:
        """From an array of each for every experiment."""
        u, y, edges = np.vstack(inputs), np.vstack(outputs), [0, *accumulate(map(len, outputs))]
        u_scaling, y_scaling = (Scaling.of(np.c_[x.min(axis=0), x.max(axis=0)]) for x in (u, y))
        scaled = y_scaling.apply(y)
        limits = [[side * _ceiling(side * signal) for signal in scaled.T] for side in (-1, 1)]
        return cls(
            u_scaling.apply(u), scaled, u_scaling, y_scaling, np.array(limits), horizon, [*pairwise(edges)]
        )

    @property
    def warmup(self) -> int:
        """The rows for which a model follows the measured output before it runs freely."""
        return max(min(WARMUP, min(stop - start for start, stop in self.experiments) // 10), 1)

    @property
    def is_long(self) -> bool:
        """Whether the horizon is one for a plant that integrates, or is very slow beside its sampling."""
        return self.horizon > 2 * USUAL_HORIZON

    @property
    def typical_step(self) -> float:
        """The standard deviation of the change of y from one row to the next."""
        return float(
            np.vstack([np.diff(self.y[start:stop], axis=0) for start, stop in self.experiments]).std()
        )

    def split(self, fold: int) -> tuple[list[Stretch], list[Stretch]]:
        """The stretches to train on, and those held back: two eighths of the log, half a log apart."""
        edges = [len(self.y) * block // _BLOCKS for block in range(_BLOCKS + 1)]
        held = [(edges[block], edges[block + 1]) for block in range(fold, _BLOCKS, FOLDS)]
        cuts = [0, *(edge for stretch in held for edge in stretch), len(self.y)]
        return [(a, b) for a, b in zip(cuts[::2], cuts[1::2], strict=True) if a < b], held

    def training_windows(
        self, stretches: list[Stretch], horizon: int, budget: int, rng: np.random.Generator
    ) -> Windows:
        """Overlapping windows, of about `budget` rows in all. Warm-ups vary, so that none is relied on.

        Where not all fit, those with extreme outputs are favoured: they are rare, and show the nonlinearity.
        """
        shortest, stride = max(self.warmup // 2, 1), max(horizon // 3, self.warmup // 3, 1)
        origins, release, stops = np.array(
            [
                (origin, release, stop)
                for origin, start, stop in self._pieces(stretches)
                for release in range(max(start, origin + shortest), stop, stride)
            ]
        ).T
        start = np.maximum(release - rng.integers(shortest, 4 * shortest, len(release)), origins)
        windows = np.column_stack([start, release, np.minimum(release + horizon, stops)])
        wanted = min(max(int(budget / np.mean(windows[:, 2] - start)), 1), len(windows))
        reach = maximum_filter1d(np.abs(self.y).max(axis=1), horizon, origin=-(horizon // 2))[release]
        odds = 1 / (np.argsort(np.argsort(-reach, kind="stable")) + _MOST_EXTREME * len(windows))
        return windows[np.sort(rng.choice(len(windows), wanted, replace=False, p=odds / odds.sum()))]

    def scoring_windows(self, stretches: list[Stretch], horizon: int) -> Windows:
        """Windows that predict each row of the stretches once, or an even share of very many rows."""
        windows = [
            (release - self.warmup, release, min(release + horizon, stop))
            for origin, start, stop in self._pieces(stretches)
            for release in range(max(start, origin + self.warmup), stop, horizon)
        ]
        return np.array(windows[:: 1 + len(windows) * (self.warmup + horizon) // _MOST_SCORED_ROWS])

    def whole_runs(self) -> Windows:
        """One window for each experiment."""
        return np.array([(start, start + self.warmup, stop) for start, stop in self.experiments])

    def _pieces(self, stretches: list[Stretch]) -> Iterator[tuple[int, int, int]]:
        """The stretches, cut where experiments meet, each after the first row of its experiment."""
        for (start, stop), (origin, end) in product(stretches, self.experiments):
            if max(start, origin) < min(stop, end):
                yield origin, max(start, origin), min(stop, end)


def _ceiling(signal: Array) -> float:
    """The signal's maximum if it runs into it and stays, as at an overflow or the end of a sensor's range.

    A signal that merely rests or settles at its maximum has no ceiling.
    """
    top, spans = signal.max(), sliding_window_view(signal, 2 * _PLATEAU)
    before, after = spans[:, :_PLATEAU], spans[:, _PLATEAU:]
    rising = (np.diff(before, axis=1) > 0).all(axis=1) & (top - before[:, 0] > _APPROACH)
    return float(top) if np.any(rising & (after == top).all(axis=1)) else FEEDBACK_LIMIT
