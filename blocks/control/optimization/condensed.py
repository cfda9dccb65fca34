"""Coordinates from the Cholesky factor of the Hessian in the inputs, with the states eliminated.

The work does not grow with the number of states, which suits a learned model or a long dead time. Beyond the model's
memory the Hessian is banded, and the work grows in proportion to the horizon.
"""

import numpy as np

from blockflow import Array, Linearization
from blockflow.blocks.control.optimization.subproblem import Coordinates, Subproblem
from blockflow.blocks.math.padded_matrices import (
    LANES,
    add_scaled,
    cholesky,
    dot,
    leading_zeros,
    padded_zeros,
    solve_lower,
    solve_upper,
)
from blockflow.jit import Compiled, copy_into, fill, routine

# Cholesky has lost too many digits where a pivot is less than this share of its entry in the Hessian.
_LEAST_PIVOT = 1e-10


class Condensed(Compiled, doing="the condensed problem"):
    """From the outputs' slopes in the plan. While `defers[0]` is set, the `other` coordinates serve."""

    def __init__(self, problem: Subproblem, made: Linearization, other: Coordinates) -> None:
        (horizon, width, m), self.least_pivot = problem.responses.shape, _LEAST_PIVOT
        self.problem, self.slopes, self.memory = problem, made.slopes, made.memory
        self.other, self.defers = other, np.zeros(1, bool)
        size, steps = problem.moves * m, np.arange(horizon + 1)[:, None]
        # The slopes of each point in the free inputs.
        self.rows = padded_zeros(horizon + 1, width + m, size)
        self.rows[steps, width + np.arange(m), np.minimum(steps, problem.moves - 1) * m + np.arange(m)] = 1
        self.root, (self.optimum, self.work) = padded_zeros(size, size), padded_zeros(2, size)
        self.coordinates = Coordinates(self.factor, self.aim, self.apply, self.pull_back, self.respond)

    @routine
    def factor(self) -> bool:
        if self.defers[0]:
            return self.other.factor() != 0
        problem, hessian, m = self.problem, self.root, len(self.problem.R_du)
        for row in range(len(hessian)):
            fill(hessian[row, max(row - self._band() - LANES, 0) : row + max(m, LANES)], 0.0)
        for ahead in range(len(self.rows)):
            rows, (start, reached) = self.rows[ahead], self._span(ahead)
            for i in range(problem.width):
                copy_into(rows[i, start:reached], self.slopes[ahead, i, start:])
                remembered = max(len(hessian), (ahead - self.memory[0]) * m)
                for column in range(remembered, min(ahead + 1, len(self.rows) - 1) * m):
                    rows[i, len(hessian) - m + column % m] += self.slopes[ahead, i, column]
            for i in range(len(rows)):
                fill(self.work[start : reached + LANES], 0.0)
                for j in range(len(rows)):
                    weight = problem.hessians[ahead, i, j] + (problem.stiffness[ahead, i] if i == j else 0.0)
                    if weight:
                        add_scaled(self.work[start:], weight, rows[j, start:], reached - start)
                first = leading_zeros(self.work, start, reached)
                for row in range(first, reached):
                    if rows[i, row]:
                        add_scaled(hessian[row, first:], rows[i, row], self.work[first:], row + 1 - first)
        for row in range(len(hessian)):
            first = row - row % m
            for j in range(m):
                hessian[row, first + j] += problem.R_du[row % m, j] * (1 + (first + m < len(hessian)))
                if first:
                    hessian[row, first - m + j] -= problem.R_du[row % m, j]
        return cholesky(hessian, self._band()) > self.least_pivot and hessian[-1, len(hessian) - 1] > 0

    @routine
    def aim(self) -> float:
        if self.defers[0]:
            return self.other.aim()
        self._whiten(self.problem.gradients, len(self.rows) - 1, self.optimum)
        return dot(self.optimum, self.optimum, len(self.optimum)) / 2

    @routine
    def pull_back(self, last: int) -> int:
        if self.defers[0]:
            return int(self.other.pull_back(last))
        self._whiten(self.problem.weights, last, self.problem.z)
        return len(self.root)

    @routine
    def apply(self) -> None:
        if self.defers[0]:
            self.other.apply()
            return
        copy_into(self.work, self.problem.z)
        add_scaled(self.work, -1.0, self.optimum, len(self.work))
        solve_upper(self.root, self.work, self._band())
        for ahead in range(len(self.rows)):
            start, reached = self._span(ahead)
            rows, change = self.rows[ahead], self.problem.change[ahead]
            for i in range(len(rows)):
                change[i] = dot(rows[i, start:], self.work[start:], reached - start)

    @routine
    def respond(self) -> None:
        for ahead in range(len(self.rows) - 1):
            for i in range(self.problem.width):
                copy_into(self.problem.responses[ahead, i], self.slopes[ahead + 1, i])

    def _band(self) -> int:
        return (self.memory[0] + 1) * len(self.problem.R_du)

    def _span(self, ahead: int) -> tuple[int, int]:
        """The free inputs that act on a point, from the start of a vector. Earlier ones are forgotten."""
        reached = min(ahead + 1, self.problem.moves) * len(self.problem.R_du)
        return max(reached - self._band(), 0) // LANES * LANES, reached

    def _whiten(self, weights: Array, last: int, out: Array) -> None:
        fill(out, 0.0)
        for ahead in range(last + 1):
            start, reached = self._span(ahead)
            for i in range(weights.shape[1]):
                if weights[ahead, i]:
                    add_scaled(out[start:], weights[ahead, i], self.rows[ahead, i, start:], reached - start)
        solve_lower(self.root, out, self._band())
