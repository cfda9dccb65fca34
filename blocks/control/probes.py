"""Other plans to start from, where the slopes about the present one cannot be trusted to find the best."""

from collections.abc import Iterator

import numpy as np

from blockflow import Array

# Shares of an input's range. None is in the middle, where a gain is often zero.
_SHARES = (0.0, 0.3, 0.7, 1.0)
# For an input with no range, steps in units of its size.
_STEPS = (-0.3, 0.3, -3, 3, -30, 30)
_RUNGS = 33
_NUDGE = 0.02


class Probes:
    def __init__(self, low: Array, high: Array) -> None:
        self._low, self._high, self._ranges = low, high, high - low
        self._is_bounded = np.isfinite(self._ranges)

    def spans(self, plan: Array) -> Array:
        """The size of each input: its range, or else what the plan shows of it."""
        shown = np.abs(plan).max(axis=0)
        return np.where(self._is_bounded & (self._ranges > 0), self._ranges, np.where(shown, shown, 1.0))

    def coarse(self, plan: Array) -> Iterator[Array]:
        """A few constant levels, for one input at a time and then for all together."""
        levels = [self._low + share * self._ranges for share in _SHARES]
        if not self._is_bounded.all():
            levels = [
                np.where(self._is_bounded, levels[index % len(levels)], plan[0] + step * self.spans(plan))
                for index, step in enumerate(_STEPS)
            ]
        for level in levels:
            for chosen in (*np.eye(len(level), dtype=bool), *[True] * (len(level) > 1)):
                yield np.where(chosen, level, plan)

    def nudged(self, plan: Array) -> Array:
        """A little way off, in a pattern with no symmetry between the inputs or in time."""
        pattern = np.cos(np.outer(np.linspace(0.5, 3, len(plan)), 1 + np.arange(plan.shape[1]))) + 0.3
        return plan + _NUDGE * self.spans(plan) * pattern

    def fine(self, plan: Array, channel: int) -> Array:
        """Plans that hold one input at each of many levels, from the lowest to the highest."""
        if self._is_bounded[channel]:
            levels = np.linspace(self._low[channel], self._high[channel], _RUNGS)
        else:
            # A plan that is zero but for rounding shows nothing of the input's size.
            least, most = sorted([max(self.spans(plan)[channel], 1e-9), 1.0])
            steps = np.geomspace(1e-3 * least, 1e5 * most, _RUNGS)
            levels = plan[0, channel] + np.concatenate([-steps[::-1], steps])
        plans = np.tile(plan, (len(levels), 1, 1))
        plans[:, :, channel] = levels[:, None]
        return plans
