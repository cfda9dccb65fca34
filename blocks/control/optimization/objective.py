"""The cost of a plan, and its quadratic approximation."""

import math

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.optimization.own_cost import OwnCost
from blockflow.blocks.control.optimization.subproblem import Subproblem
from blockflow.jit import Compiled, Routine, copy_into, routine


class Objective(Compiled, fastmath={"contract"}, doing="the cost"):
    """The terminal cost goes to the step `c.counted[0]`, and later outputs cost nothing."""

    def __init__(self, c: Context, problem: Subproblem) -> None:
        self.c, self.problem, width, m = c, problem, problem.width, len(c.u)
        # On a point: before the counted step, at it, and after it; and then the same for the last point, with no R.
        self.weights = np.zeros((2, 3, width + m, width + m))
        self.weights[0, :, width:, width:] = c.R
        for stage, name in enumerate(("cost", "terminal_cost")):
            self.weights[:, stage, :width, :width] = 0 if name in c.stages.functions else c.weights[stage]
        # Often only the terminal weight has entries off its diagonal.
        distances = np.abs(np.subtract(*np.indices(self.weights.shape[2:])))
        self.bands = np.where(self.weights != 0, distances, 0).max(axis=(2, 3))
        self.errors, self.slopes = np.zeros(width + m), np.zeros(problem.gradients.shape)
        self.is_quadratic, self.weighs_moves, self.counted = not c.stages.functions, bool(c.R_du.any()), -1
        own = None if self.is_quadratic else OwnCost(c, problem)
        self.own_total, self.add_own = (own.total, own.add_expansion) if own else (Routine(), Routine())

    @routine
    def cost(self) -> float:
        """Of the trial. One that is not finite is infinite."""
        total = self._quadratic(self.problem.trial, self.slopes) + self.own_total()
        return total if abs(total) < math.inf else math.inf

    @routine
    def expand(self) -> None:
        """Set the gradients and convex Hessians at the iterate."""
        problem = self.problem
        self._quadratic(problem.iterate, problem.gradients)
        if not self.is_quadratic or self.counted != self.c.counted[0]:
            self.counted, problem.is_stale[0] = self.c.counted[0], True
            for ahead in range(len(problem.hessians)):
                copy_into(problem.hessians[ahead], self.weights[self._stage(ahead)])
            self.add_own()

    @routine
    def retune(self) -> None:
        self.counted = -1

    def _stage(self, ahead: int) -> tuple[int, int]:
        counted = self.c.counted[0]
        return int(ahead == len(self.slopes) - 1), int(ahead >= counted) + int(ahead > counted)

    def _quadratic(self, points: Array, slopes: Array) -> float:
        c, errors, width, total = self.c, self.errors, self.problem.width, 0.0
        for ahead in range(len(points)):
            stage = self._stage(ahead)
            weight, band = self.weights[stage], self.bands[stage]
            for i in range(len(errors)):
                errors[i] = points[ahead, i] - (c.references[ahead, i] if i < width else c.u_ref[i - width])
            for i in range(len(errors)):
                slope = weight[i, i] * errors[i]
                for j in range(max(i - band, 0), min(i + band + 1, len(errors)) if band else 0):
                    slope += weight[i, j] * errors[j] if j != i else 0.0
                slopes[ahead, i] = slope
                total += slope * errors[i]
            m = len(c.u_ref) if self.weighs_moves and ahead + 1 < len(points) else 0
            for j in range(m):
                errors[j] = points[ahead, width + j] - (
                    points[ahead - 1, width + j] if ahead else c.previous[j]
                )
            for i in range(m):
                slope = 0.0
                for j in range(m):
                    slope += c.R_du[i, j] * errors[j]
                slopes[ahead, width + i] += slope
                slopes[max(ahead - 1, 0), width + i] -= slope if ahead else 0.0
                total += slope * errors[i]
        return total / 2
