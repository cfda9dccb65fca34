"""The Estimator's covariances: those that were given, and defaults that follow from R alone.

The defaults are in each entry's resolution: the error in it that the next few measurements could just tell from their
noise. So they do not depend on the user's units.
"""

import math
from collections.abc import Sequence

import numpy as np

from blockflow import Array, Dynamics, Site
from blockflow.blocks.estimation.square_root_filter import root_of
from blockflow.blocks.math.padded_matrices import multiply, padded_zeros
from blockflow.jit import Compiled, copy_into, fill

# The samples over which the resolution is taken.
_WINDOW = 10
# The standard deviations of the noise in one step, in resolutions. They make the filter settle in a few tens of
# samples.
_STATE_NOISE, _CONSTANT_NOISE, _BIAS_NOISE = 0.15, 0.05, 0.3
# What the measurements hardly show has a coarse resolution, so its noise is also held below these shares of its size.
_MOST_STATE_NOISE, _MOST_CONSTANT_NOISE = 0.01, 0.001
# The default noise is multiplied by a level, which grows while the mean square innovation is above this, and else
# decays.
_EXPECTED_SURPRISE, _MOST_SURPRISE, _ADAPTATION_RATE = 2.0, 30.0, 0.1
_HIGHEST_LEVEL, _HIGHEST_LEVEL_FOR_CONSTANTS = 1e4, 30.0
# The standard deviation of a first guess: as a share of its size, and where that is zero, in resolutions.
_FIRST_SHARE, _FIRST_RESOLUTIONS, _FIRST_RESOLUTIONS_IF_MEASURED = 0.5, 100.0, 1e4


class NoiseModel(Compiled):
    """The estimate is the states, then the constants, then the bias. The methods take the Jacobians at it."""

    def __init__(self, site: Site, dynamics: Dynamics, estimated: Sequence[str]) -> None:
        n, count, self.is_linear = site.widths["n"], len(dynamics.states), dynamics.is_linear
        end = n + sum(len(dynamics.constants[name]) for name in estimated)
        self.constants_at, self.bias_at, parts = n, end, (slice(n), slice(n, end), slice(end, count))
        self.R, self.Q = site.arrays["R"].diagonal().copy(), np.array(site.arrays.get("Q", np.zeros((0, 0))))
        self.first = np.abs(dynamics.memory[dynamics.states])
        # Half the width of each constant's range, or 0 where it has none.
        self.spreads = np.zeros(count)
        ranges = (
            dynamics.uncertain.get(name, np.zeros((len(dynamics.constants[name]), 2))) for name in estimated
        )
        self.spreads[n:end] = np.concatenate([np.empty(0), *(np.diff(ends)[:, 0] / 2 for ends in ranges)])
        # The roots of the process noise and of the first covariance, and which of their rows were given.
        self.roots, self.is_given = np.zeros((2, count, count)), np.zeros((2, count), bool)
        for kind, names in enumerate([("Q", "Q_estimates", "Q_bias"), ("P0", "P0_estimates")]):
            for name, part in zip(names, parts, strict=False):
                if name in site.arrays:
                    self.roots[kind, part, part], self.is_given[kind, part] = root_of(site.arrays[name]), True
        self.has_no_defaults = bool(self.is_given[0].all())
        self.A, (self.effect, self.later) = padded_zeros(count, count), padded_zeros(2, len(self.R), count)
        self.resolutions, self.blur = np.zeros(count), np.zeros(len(self.R))

    def initial(self, A: Array, C: Array, estimate: Array) -> Array:
        """The root of the first covariance."""
        self._resolve(A, C)
        for i in range(len(self.first)):
            size, is_measured = self.spreads[i] or _FIRST_SHARE * abs(estimate[i]), self.is_linear
            for output in range(len(C)):
                is_measured |= C[output, i] != 0
            is_measured &= i < self.constants_at
            wide = _finite(
                (_FIRST_RESOLUTIONS_IF_MEASURED if is_measured else _FIRST_RESOLUTIONS) * self.resolutions[i]
            )
            if not self.is_given[1, i]:
                self.roots[1, i, i] = max(wide, size) if is_measured or size == 0 else size
        return self.roots[1]

    def process(self, A: Array, C: Array, estimate: Array, level: float) -> Array:
        """The root of the process noise for one step."""
        if self.has_no_defaults:
            return self.roots[0]
        self._resolve(A, C)
        for i in range(len(self.first)):
            resolution, size = self.resolutions[i], max(abs(estimate[i]), self.first[i], self.spreads[i])
            most = size if self.first[i] > 0 or self.spreads[i] else math.inf
            if i < self.constants_at:
                sd = level * min(
                    _STATE_NOISE * resolution, math.inf if self.is_linear else _MOST_STATE_NOISE * most
                )
            elif i < self.bias_at:
                sd = min(level, _HIGHEST_LEVEL_FOR_CONSTANTS) * min(
                    _CONSTANT_NOISE * resolution, _MOST_CONSTANT_NOISE * most
                )
            else:
                sd = level * _BIAS_NOISE * resolution
            if not self.is_given[0, i]:
                self.roots[0, i, i] = _finite(sd)
        return self.roots[0]

    def adapted(self, level: float, surprise: float) -> float:
        """The level of the default noise, after an innovation with that mean square in standard deviations."""
        growth = math.exp(_ADAPTATION_RATE * (min(surprise, _MOST_SURPRISE) - _EXPECTED_SURPRISE))
        return min(max(level * growth, 1.0), _HIGHEST_LEVEL)

    def _resolve(self, A: Array, C: Array) -> None:
        """A resolution is infinite for an entry that does not reach the output.

        A given Q blurs the measurements, as R does.
        """
        count, effect, information = len(self.first), self.effect, self.resolutions
        for i in range(count):
            copy_into(self.A[i], A[i, :count])
        for output in range(len(effect)):
            copy_into(effect[output], C[output, :count])
        copy_into(self.blur, self.R)
        fill(information, 0.0)
        for _ in range(1 + max(_WINDOW, count)):
            for output in range(len(effect)):
                for i in range(len(self.Q)):
                    for j in range(len(self.Q)):
                        self.blur[output] += effect[output, i] * self.Q[i, j] * effect[output, j]
                for i in range(count):
                    information[i] += effect[output, i] ** 2 / self.blur[output]
            multiply(effect, self.A, self.later)
            copy_into(effect, self.later)
        for i in range(count):
            self.resolutions[i] = 1 / math.sqrt(information[i])


def _finite(value: float) -> float:
    return value if abs(value) < math.inf else 0.0
