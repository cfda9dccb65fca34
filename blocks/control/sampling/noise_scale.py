"""How widely the automatic sampler searches on each input. None of it depends on the user's units."""

import math

import numpy as np

from blockflow import Array, Context
from blockflow.jit import Compiled, copy_into, deferred, routine

# Bounds such as ±1e6, written to mean none, are this many times as wide as any input that would be worth its cost.
_MEANT_AS_NONE = 100


class NoiseScale(Compiled):
    """It sets the diagonal of `root`."""

    def __init__(self, c: Context, root: Array) -> None:
        self.c, self.root, told = c, root, c.model.input_range
        self.is_quadratic = bool(c.weights.any() and not c.stages.functions)
        self.told = np.full(len(c.u), np.inf) if told is None else (told[1] - told[0]) / 2
        self.errors, self.effects = np.zeros(len(c.y_min)), np.zeros(len(c.u))
        effects = self.effects
        self.find_effects = deferred(lambda: _FirstEffects(c, effects).find)

    @routine
    def size_up(self) -> None:
        """Half the range, by the bounds or by what the model was told, as far as the rate bounds allow.

        Where neither says, a quadratic cost can tell how large a change is worth trying.
        """
        c, worst, has_effects = self.c, self._worst_error() if self.is_quadratic else math.inf, False
        c.largest_error = max(c.largest_error, worst if self.is_quadratic else 0.0)
        for j in range(len(self.root)):
            weight, half_range = c.R[j, j] + c.R_du[j, j], (c.limits[1, j] - c.limits[0, j]) / 2
            is_idle = (
                self.is_quadratic and weight * (half_range / (3 * _MEANT_AS_NONE)) ** 2 > c.largest_error
            )
            reach = self.told[j] if half_range == math.inf or is_idle else half_range
            if reach == math.inf:
                if self.is_quadratic and not has_effects:
                    has_effects = True
                    self.find_effects()
                reach = min(self._guess(j, weight, worst), half_range)
            self.root[j, j] = min(reach, len(c.plan) * max(-c.limits[2, j], c.limits[3, j]))

    def _guess(self, j: int, weight: float, worst: float) -> float:
        """A few times the input that would cost as much as the present error.

        An input costs R, and also what its first effect on the output does, which is all that holds it where R is tiny.
        The last resort takes the output to be of size 1.
        """
        c, farthest, heaviest = self.c, 0.0, 1.0
        for ahead in range(len(c.plan)):
            farthest = max(farthest, abs(c.plan[ahead, j] - c.u_ref[j]))
        for i in range(c.weights.shape[1]):
            heaviest = max(heaviest, c.weights[0, i, i], c.weights[1, i, i])
        guess = 3 * math.sqrt(worst / (weight + self.effects[j])) + farthest
        return guess if guess < math.inf else 3 * math.sqrt(heaviest / (weight or 1.0))

    def _worst_error(self) -> float:
        """Under either weight, from any of the references, as they are or held within the output bounds."""
        c, errors, worst = self.c, self.errors, 0.0
        for case in range(4 * len(c.references)):
            total = 0.0
            for i in range(len(errors)):
                aim = c.references[case >> 2, i]
                errors[i] = (min(max(aim, c.y_min[i]), c.y_max[i]) if case & 2 else aim) - c.seen[i]
                for k in range(i + 1):
                    total += (1 + (k < i)) * errors[i] * c.weights[case & 1, i, k] * errors[k]
            worst = max(worst, total)
        return worst


class _FirstEffects(Compiled):
    def __init__(self, c: Context, out: Array) -> None:
        self.c, self.out, self.linearization = c, out, c.dynamics.make_linearization(*c.plan.shape)

    @routine
    def find(self) -> None:
        """What the first effect of a unit of each input costs."""
        c, slopes = self.c, self.linearization.slopes
        copy_into(self.linearization.plan, c.plan)
        self.linearization.run(False)
        for j in range(len(self.out)):
            self.out[j] = 0.0
            for ahead in range(1, len(slopes)):
                for i in range(0 if self.out[j] > 0 else slopes.shape[1]):
                    for k in range(slopes.shape[1]):
                        weight = (c.weights[0, i, k] + c.weights[1, i, k]) / 2
                        self.out[j] += slopes[ahead, i, j] * weight * slopes[ahead, k, j]
