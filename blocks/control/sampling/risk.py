"""From the rollouts under each draw of the model, to one verdict on each input sequence.

Sizes: S draws, L outputs, K samples.
"""

import math

import numpy as np

from blockflow import Array, Context, Rollouts
from blockflow.blocks.control.model_based import ranking
from blockflow.blocks.control.sampling.input_noise import LANES
from blockflow.jit import Compiled, fill, routine, scratch

# An optimised plan lies on its bounds, and rounding may put it this share beyond them.
_ON_THE_BOUND = 1e-6


def count_of(share: float, total: int) -> int:
    return max(1, math.ceil(share * total - 1e-9))


class WorstMean(Compiled):
    """Puts the mean of the `count` highest of each column of costs[S, K] into its first row."""

    def __init__(self, costs: Array, count: int) -> None:
        self.costs, self.count = costs, count

    @routine
    def combine(self, tile: int) -> None:
        costs, column = self.costs, scratch(len(self.costs), np.float64)
        for k in range(tile * LANES, (tile + 1) * LANES):
            total = 0.0
            for draw in range(len(costs)):
                column[draw] = costs[draw, k]
            if self.count < len(costs):
                _sort(column)
            for cost in column[-self.count :]:
                total += cost
            costs[0, k] = total / self.count


class OutputBounds(Compiled, doing="the output bounds"):
    """A sequence keeps the bounds if it does so under `count` of the draws."""

    def __init__(self, c: Context, rollouts: Rollouts, slots: Array, costs: Array, count: int) -> None:
        self.c, self.outputs, self.slots = c, rollouts.outputs, slots
        self.costs, self.count, self.ranks = costs, count, ranking(c)
        self.excess = np.zeros((rollouts.outputs.shape[2], len(self.ranks), costs.shape[1]))
        self.breaches, self.is_kept = np.zeros(costs.shape[1], np.intp), np.zeros(costs.shape[1], bool)
        self.is_waiting, told = np.zeros(len(self.ranks), bool), c.model.told_spans
        self.spans = np.ones(len(self.ranks)) if told is None else told
        self.firsts = np.argmax(self.ranks[:, None] == self.ranks, axis=1)  # of each output's priority

    @routine
    def measure(self, tile: int) -> None:
        """Set that tile's stretch of excess[S, L, K], the sum of how far each rollout passes the bounds."""
        c, outputs, first = self.c, self.outputs[self.slots[tile]], tile * LANES
        for draw in range(len(self.excess)):
            for i in range(len(self.ranks)):
                total, low, high = self.excess[draw, i, first : first + LANES], c.y_min[i], c.y_max[i]
                fill(total, 0.0)
                for ahead in range(1, c.counted[0] + 1):
                    y = outputs[ahead, draw, i, first % outputs.shape[3] :]
                    for lane in range(LANES):
                        total[lane] += 0.0 if low <= y[lane] <= high else max(low - y[lane], y[lane] - high)

    @routine
    def forgive(self, samples: int) -> None:
        """Overlook the rounding errors of the first so many samples."""
        for draw in range(len(self.excess)):
            for i in range(len(self.ranks)):
                for k in range(samples):
                    for ahead in range(self.outputs.shape[1]):
                        if self.excess[draw, i, k] <= _ON_THE_BOUND * abs(self.outputs[0, ahead, draw, i, k]):
                            self.excess[draw, i, k] = 0.0

    @routine
    def rule_out(self, samples: int) -> bool:
        """Make the cost infinite for the sequences that the bounds rule out. Returns whether any keeps them."""
        breaches, draws, fewest = self.breaches[:samples], len(self.excess), len(self.excess)
        for k in range(samples):
            breaches[k] = 0
            for draw in range(draws):
                total = 0.0
                for i in range(len(self.ranks)):
                    total += self.excess[draw, i, k]
                breaches[k] += total != 0
            fewest = min(fewest, breaches[k])
        is_feasible = fewest <= draws - self.count
        # A young model's worst draws are wild, and so would be the moves that suit them. Satisfy the most instead.
        is_young = self.c.counted[0] < len(self.c.plan)
        by_count = is_feasible or (is_young and fewest <= draws / 2)
        for k in range(samples):
            self.is_kept[k] = breaches[k] <= max(fewest, draws - self.count) or not by_count
        if not by_count:
            self._take_draw(samples, min(self.count - 1, draws // 2 if is_young else draws))
            if is_young:
                self._pool(samples)
            self._keep_least_violating(samples)
        for k in range(samples):
            for row in range(0 if self.is_kept[k] else len(self.costs)):
                self.costs[row, k] = math.inf
        return is_feasible

    def _take_draw(self, samples: int, place: int) -> None:
        """Put each excess under the draw that has that place, from the best, into the first row."""
        column = scratch(len(self.excess), np.float64)
        for i in range(len(self.ranks)):
            for k in range(samples):
                for draw in range(len(column)):
                    column[draw] = self.excess[draw, i, k]
                _sort(column)
                self.excess[0, i, k] = column[place]

    def _pool(self, samples: int) -> None:
        """Charge the first output of each priority with the excess of them all, as shares of their ranges.

        A young model cannot tell which bound is lost, and an output that it gave up would run far.
        """
        violation = self.excess[0]
        for i in range(len(self.ranks)):
            first = self.firsts[i]
            for k in range(samples if first < i else 0):
                violation[first, k] += violation[i, k] * self.spans[first] / self.spans[i]
                violation[i, k] = 0.0

    def _keep_least_violating(self, samples: int) -> None:
        """Those that do best on each output's bounds in turn.

        Among equal priorities, the bounds that some sample keeps come first, so that a lost one costs no other.
        """
        ranks, violation = self.ranks, self.excess[0]
        for i in range(len(ranks)):
            self.is_waiting[i] = ranks[i] >= 0
        while True:
            chosen, best = -1, math.inf
            for i in range(len(ranks)):
                least = math.inf
                for k in range(samples if self.is_waiting[i] else 0):
                    least = violation[i, k] if self.is_kept[k] and violation[i, k] < least else least
                if self.is_waiting[i] and (chosen < 0 or (ranks[i], least > 0) < (ranks[chosen], best > 0)):
                    chosen, best = i, least
            if chosen < 0:
                return
            self.is_waiting[chosen] = False
            for k in range(samples):
                self.is_kept[k] &= violation[chosen, k] <= best * (1 + 1e-6)


def _sort(values: Array) -> None:
    """A few numbers, by insertion, with NaN last."""
    for i in range(1, len(values)):
        value, at = values[i], i
        while at and value == value and not values[at - 1] <= value:
            values[at], at = values[at - 1], at - 1
        values[at] = value
