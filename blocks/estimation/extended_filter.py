"""The Estimator's two steps, on its context."""

import math

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.estimation.held_samples import take
from blockflow.blocks.estimation.square_root_filter import SquareRootFilter
from blockflow.blocks.math.padded_matrices import padded_zeros, triangularize
from blockflow.jit import Compiled, copy_into, fill, routine

# A measurement that is this many standard deviations from its prediction is one that the filter cannot explain.
SURPRISING = 5


class ExtendedFilter(Compiled, doing="the estimator"):
    """The estimate is the states, the constants and the bias, which the root covers, and then the past inputs."""

    def __init__(self, c: Context) -> None:
        dynamics, count = c.dynamics, len(c.root)
        self.c, self.noise, self.filter = c, c.noise, SquareRootFilter(c.root, c.R)
        self.at, self.z = c.model.held(c.steps_of_equations).make_stepper()
        self.first, self.u0, self.limits = (
            c.estimate.copy(),
            np.array(dynamics.u0, float),
            dynamics.limits.copy(),
        )
        self.constants, self.bias = (getattr(c, name, np.zeros(0)) for name in ("estimates", "bias"))
        self.entries, self.innovation = np.zeros(len(c.y), np.intp), np.zeros(len(c.y))
        self.kept = padded_zeros(count - len(c.x), count)

    @routine
    def correct(self, t: float) -> None:
        c, at, count, n = self.c, self.at, 0, len(self.c.x)
        c.time[0] = t
        if not c.has_begun:
            self._begin()
        c.samples, c.has_begun = c.samples + 1, 1
        for entry in range(len(c.y)):
            if take(c, entry, t):
                self.entries[count], count = entry, count + 1
        self._observe()
        if count:
            for i in range(len(c.y)):
                self.innovation[i] = c.y[i] - at.y[i]
            surprise = self.filter.correct(at.C, self.innovation, self.entries[:count])
            self._apply(self.filter.change)
            c.noise_level[0] = self.noise.adapted(c.noise_level[0], surprise)
            c.surprises += surprise > SURPRISING**2
            self._observe()
        copy_into(c.x, c.estimate)
        copy_into(c.y_hat, at.y)
        copy_into(self.constants, c.estimate[n:])
        copy_into(self.bias, c.estimate[len(c.root) - len(self.bias) :])
        for i in range(n):
            c.variance[i] = 0.0
            for entry in c.root[i]:
                c.variance[i] += entry * entry

    @routine
    def predict(self) -> None:
        c, at = self.c, self.at
        copy_into(at.u, c.u)
        self._observe()
        at.step(0)
        copy_into(c.memory, self.z)
        copy_into(c.estimate, at.following)
        self.filter.propagate(at.AB, self.noise.process(at.AB, at.C, c.estimate, c.noise_level[0]))

    def _observe(self) -> None:
        self.at.present()
        self.at.observe(0)

    def _begin(self) -> None:
        """Set the first covariance, and find the constants that the equations divide by, which must never reach zero.

        In a later episode the state is as unknown as at first, but the constants and the bias keep their spread.
        """
        c, at, n, count = self.c, self.at, len(self.c.x), len(self.c.root)
        if c.samples:
            copy_into(c.estimate, self.first[:n])
            copy_into(c.estimate[count:], self.first[count:])
            fill(c.last_y, math.nan)
        for i in range(len(self.kept)):
            fill(self.kept[i], 0.0)
            copy_into(self.kept[i], c.root[n + i])
        copy_into(at.u, self.u0)
        self._observe()
        at.step(0)
        copy_into(c.root, self.noise.initial(at.AB, at.C, c.estimate))
        triangularize(self.kept)
        for i in range(len(self.kept) if c.samples else 0):
            copy_into(c.root[n + i, n:], self.kept[i])
        for index in range(n, n + len(self.constants)):
            at.present()
            at.state[index], c.keeps_sign[index] = 0.0, False
            at.step(0)
            for entry in at.following:
                c.keeps_sign[index] |= not math.isfinite(entry)

    def _apply(self, change: Array) -> None:
        """A constant that must keep its sign shrinks as its logarithm would, and its uncertainty with it."""
        c, estimate = self.c, self.c.estimate
        for i in range(len(change)):
            if c.keeps_sign[i] and change[i] * estimate[i] < 0:
                factor = max(math.exp(change[i] / estimate[i]), 0.1)
                estimate[i] *= factor
                for j in range(len(change)):
                    c.root[i, j] *= factor
            else:
                estimate[i] += change[i]
            if i < self.limits.shape[1]:
                estimate[i] = min(max(estimate[i], self.limits[0, i]), self.limits[1, i])
