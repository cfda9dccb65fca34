"""Dead time on a plant's inputs, in whole and fractional periods."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array, ParameterError


class Taps(NamedTuple):
    """The past inputs that a step uses: for each tap, the entry `channels` of u as it was `lags` periods ago."""

    channels: NDArray[np.intp]
    lags: NDArray[np.intp]

    @classmethod
    def of(cls, pairs: Iterable[tuple[int, int]]) -> "Taps":
        """From (channel, lag) for each tap."""
        return cls(*np.array(list(pairs), np.intp).T.copy())

    @property
    def depth(self) -> int:
        """How many past inputs must be remembered."""
        return int(self.lags.max())

    @staticmethod
    def split(delay: Array, dt: float, is_continuous: bool) -> tuple[NDArray[np.intp], Array]:
        """Dead times as whole periods and the fraction of one that is left over, without rounding errors."""
        if (delay < 0).any():
            raise ParameterError("delay", "must not be negative")
        periods = delay / dt
        if (periods > 1e12).any():
            raise ParameterError("delay", f"is over 10¹² periods of {dt:g} s. It is in seconds")
        periods = np.where(np.abs(periods - np.rint(periods)) < 1e-6, np.rint(periods), periods)
        if not is_continuous and (periods % 1).any():
            raise ParameterError(
                "delay",
                f"must be a whole number of periods of {dt:g} s, because a discrete system has no input between "
                "its steps. Round it, or give the system in continuous time",
            )
        return periods.astype(np.intp), periods % 1


def intervals(whole: NDArray[np.intp], fractions: Array) -> tuple[Array, Taps]:
    """Cut a period where a delayed input changes. Gives each part's share of the period, and a tap for each input in
    it.
    """
    starts = np.unique(np.append(fractions, 0.0))
    taps = ((j, whole[j] + (start < fractions[j])) for start in starts for j in range(len(whole)))
    return np.diff(starts, append=1.0), Taps.of(taps)
