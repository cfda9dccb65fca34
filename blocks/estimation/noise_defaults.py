"""The Estimator's covariances: those that were given, and defaults that follow from R alone.

The defaults are in each entry's resolution: the error in it that the next few measurements could just tell from their
noise. So they do not depend on the user's units.
"""

import math
from collections.abc import Sequence

import numpy as np

from blockflow import Array, Dynamics, Site
from blockflow.blocks.estimation.square_root_filter import root_of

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


class NoiseModel:
    """The estimate is the states, then the constants, then the bias."""

    def __init__(self, site: Site, dynamics: Dynamics, estimated: Sequence[str]) -> None:
        n, count = site.widths["n"], len(dynamics.states)
        end = n + sum(len(dynamics.constants[name]) for name in estimated)
        self._states, self._constants, self._bias = parts = slice(n), slice(n, end), slice(end, count)
        self._R, self._Q = site.arrays["R"].diagonal(), site.arrays.get("Q")
        self._first = np.abs(dynamics.memory[dynamics.states])
        self._is_linear = dynamics.is_linear
        # Half the width of each constant's range, or 0 where it has none.
        ranges = (
            dynamics.uncertain.get(name, np.zeros((len(dynamics.constants[name]), 2))) for name in estimated
        )
        self._spreads = np.concatenate([np.empty(0), *(np.diff(ends)[:, 0] / 2 for ends in ranges)])
        self._given = {
            kind: [
                (part, root_of(site.arrays[name]))
                for name, part in zip(names, parts, strict=False)
                if name in site.arrays
            ]
            for kind, names in (
                ("process", ("Q", "Q_estimates", "Q_bias")),
                ("initial", ("P0", "P0_estimates")),
            )
        }

    def initial(self, A: Array, C: Array, estimate: Array) -> Array:
        """The root of the first covariance, given the Jacobians there."""
        resolutions, sizes = self._resolutions(A, C), _FIRST_SHARE * np.abs(estimate)
        sizes[self._constants] = np.where(self._spreads, self._spreads, sizes[self._constants])
        is_measured = (C.any(axis=0) | self._is_linear) & (np.arange(len(A)) < self._states.stop)
        wide = _finite(
            np.where(is_measured, _FIRST_RESOLUTIONS_IF_MEASURED, _FIRST_RESOLUTIONS) * resolutions
        )
        return self._with_given(
            "initial", np.where(is_measured | (sizes == 0), np.maximum(wide, sizes), sizes)
        )

    def process(self, A: Array, C: Array, estimate: Array, level: float) -> Array:
        """The root of the process noise for one step."""
        resolutions, sizes = self._resolutions(A, C), np.maximum(np.abs(estimate), self._first)
        states, constants = self._states, self._constants
        sizes[constants] = np.maximum(sizes[constants], self._spreads)
        most = np.where(self._first > 0, sizes, np.inf)
        most[constants] = np.where(self._spreads, sizes[constants], most[constants])
        sds = level * _BIAS_NOISE * resolutions
        sds[states] = level * np.minimum(
            _STATE_NOISE * resolutions[states],
            np.inf if self._is_linear else _MOST_STATE_NOISE * most[states],
        )
        sds[constants] = min(level, _HIGHEST_LEVEL_FOR_CONSTANTS) * np.minimum(
            _CONSTANT_NOISE * resolutions[constants], _MOST_CONSTANT_NOISE * most[constants]
        )
        return self._with_given("process", _finite(sds))

    @staticmethod
    def adapted(level: float, surprise: float) -> float:
        """The level of the default noise, after an innovation with that mean square in standard deviations."""
        growth = math.exp(_ADAPTATION_RATE * (min(surprise, _MOST_SURPRISE) - _EXPECTED_SURPRISE))
        return min(max(level * growth, 1.0), _HIGHEST_LEVEL)

    def _resolutions(self, A: Array, C: Array) -> Array:
        """Infinite for an entry that does not reach the output. A given Q blurs the measurements, as R does."""
        effects = [C]
        for _ in range(max(_WINDOW, len(A))):
            effects.append(effects[-1] @ A)
        stacked, blur = np.array(effects), self._R
        if self._Q is not None:
            seen = stacked[..., self._states]
            blur = blur + (seen @ self._Q * seen).sum(axis=2).cumsum(axis=0)
        return 1 / np.sqrt((stacked**2 / blur[..., None]).sum(axis=(0, 1)))

    def _with_given(self, kind: str, sds: Array) -> Array:
        root = np.diag(sds)
        for part, given in self._given[kind]:
            root[part, part] = given
        return root


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)
