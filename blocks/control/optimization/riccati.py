"""Coordinates from the Riccati recursion: departures from the optimal feedback law.

The work grows in proportion to the horizon. No open-loop response is formed, which on an unstable model would grow
until it drowned the rest of the Hessian. Sizes: H steps, M inputs, L outputs, N states.
"""

import numpy as np

from blockflow import Array
from blockflow.blocks.control.optimization.stage_maps import StageMaps, Stages
from blockflow.blocks.control.optimization.subproblem import Coordinates, Subproblem
from blockflow.blocks.math.padded_matrices import (
    add_scaled,
    cholesky,
    combine,
    dot,
    padded_zeros,
    solve_lower,
    solve_upper,
)
from blockflow.jit import Compiled, copy_into, fill, flat, routine


class Riccati(Compiled, fastmath={"contract"}, doing="the Riccati recursion"):
    """After `apply`, `variables` has the changes of each step's variables, as `StageMaps` orders them.

    `gains` has the feedback law.
    """

    def __init__(self, problem: Subproblem, stages: Stages) -> None:
        self.problem, self.stages, (horizon, width, m) = problem, stages, problem.responses.shape
        self.maps, kept = StageMaps(stages, horizon, m), m + stages.C.shape[2]
        # The Hessian of the cost still to come. Only a drift needs it later.
        self.values = padded_zeros(horizon + 2 if len(stages.drifts) else 1, kept, kept + m)
        self.gains, self.roots = padded_zeros(horizon, m, kept + m), np.zeros((horizon, m, m))
        self.variables, self.optimum = padded_zeros(horizon + 1, kept + m), np.zeros(len(problem.z))
        self.work, self.total = padded_zeros(kept + width + m, kept + m), padded_zeros(kept + m, kept + m)
        self.pulls, self.slopes = np.zeros(kept + width + m), padded_zeros(kept + m)
        self.column, self.kept = np.zeros(m), -1
        self.coordinates = Coordinates(self.factor, self.aim, self.apply, self.pull_back, self.respond)

    @routine
    def load(self, states: int) -> None:
        """Take up the `stages` as they are now, with so many states."""
        self.maps.load(states)
        if self.kept != self.maps.kept:  # All that lies beyond the new size must be zero.
            self.kept = self.maps.kept
            for values in (flat(self.gains), flat(self.variables)):
                fill(values, 0.0)
        self.problem.is_stale[0] = True

    @routine
    def factor(self) -> bool:
        kept, horizon, total = self.kept, len(self.gains), self.total
        fill(self._value(horizon + 1), 0.0)
        for ahead in range(horizon, -1, -1):
            self._add_up(ahead)
            value = self._value(ahead)
            if ahead < horizon:
                self._find_law(ahead)
                # The cost under the law, which rounding cannot make indefinite.
                for i in range(kept):
                    gains = self.gains[ahead]
                    for j in range(len(gains)):
                        add_scaled(total[i], gains[j, i], total[kept + j], kept + len(gains))
                    for j in range(len(gains)):
                        add_scaled(total[i], total[i, kept + j], gains[j], kept)
            for i in range(kept):
                for j in range(kept):
                    value[i, j] = (total[i, j] + total[j, i]) / 2
        return True

    @routine
    def aim(self) -> float:
        self._sweep_back(self.problem.gradients, len(self.gains), len(self.stages.drifts) > 0, self.optimum)
        saving = 0.0
        for entry in self.optimum:
            saving += entry * entry / 2
        return saving

    @routine
    def pull_back(self, last: int) -> int:
        self._sweep_back(self.problem.weights, last, False, self.problem.z)
        return min(last + 1, self.problem.moves) * len(self.column)

    @routine
    def apply(self) -> None:
        problem, drifts, column, kept, m = (
            self.problem,
            self.stages.drifts,
            self.column,
            self.kept,
            len(self.column),
        )
        for ahead in range(len(self.variables)):
            if ahead < len(self.gains):
                for j in range(m):
                    at = ahead * m + j
                    column[j] = problem.z[at] - self.optimum[at] if ahead < problem.moves else 0.0
                solve_upper(self.roots[ahead], column, len(column))
                for j in range(m):
                    column[j] += dot(self.gains[ahead, j], self.variables[ahead], kept)
            self._advance(ahead, problem.change[ahead])
            for i in range(kept - m if ahead < len(drifts) else 0):
                self.variables[ahead + 1, m + i] += drifts[ahead, i]

    @routine
    def respond(self) -> None:
        responses, point = self.problem.responses, self.pulls[self.kept :]
        for j in range(len(self.column)):
            for ahead in range(len(self.variables)):
                for i in range(len(self.column)):
                    self.column[i] = ahead == 0 and i == j
                self._advance(ahead, point)
                for i in range(responses.shape[1] if ahead else 0):
                    responses[ahead - 1, i, j] = point[i]

    def _value(self, ahead: int) -> Array:
        return self.values[min(ahead, len(self.values) - 1)]

    def _advance(self, ahead: int, point: Array) -> None:
        """Under the input in `column`."""
        rows, now, kept, m = self.maps.at(ahead), self.variables[ahead], self.kept, len(self.column)
        is_last, width = ahead == len(self.gains), self.problem.width
        self.maps.multiply(rows, kept, now, point[:width])
        for j in range(m):
            now[kept + j] = point[width + j] = now[j] if is_last else self.column[j]
        if not is_last:
            copy_into(self.variables[ahead + 1], self.column)
            self.maps.multiply(rows, m, now, self.variables[ahead + 1, m:kept])
        for j in range(m):  # so that an infinite input is gone by the next sweep
            now[kept + j] = 0.0

    def _add_up(self, ahead: int) -> None:
        """Set `total` to the Hessian, in this step's variables, of its cost and of all that follows."""
        problem, rows, kept, m = self.problem, self.maps.at(ahead), self.kept, len(self.column)
        work, total, value, size = self.work, self.total, self._value(ahead + 1), kept + m
        stiffness, curvatures = problem.stiffness[ahead], self.stages.curvatures
        for i in range(kept):
            self.maps.combine(value[i], 1, rows[:kept], work[i])
        for i in range(kept, len(rows)):
            combine(problem.hessians[ahead, i - kept], 1, rows[kept:], work[i, :size])
            if stiffness[i - kept]:
                add_scaled(work[i], stiffness[i - kept], rows[i], size)
        for i in range(size):
            self.maps.combine(work[0, i:], work.shape[1], rows, total[i])
        for i in range(m if ahead < len(self.gains) else 0):
            for j in range(m):
                weight = problem.R_du[i, j] + (stiffness[i - m] if i == j else 0.0)
                total[i, j] += weight
                total[kept + i, kept + j] += weight
                total[i, kept + j] -= weight
                total[kept + i, j] -= weight
        for i in range(kept - m if len(curvatures) else 0):
            for j in range(kept - m):
                total[m + i, m + j] += curvatures[ahead, i, j]

    def _find_law(self, ahead: int) -> None:
        gains, root, total, kept, m = (
            self.gains[ahead],
            self.roots[ahead],
            self.total,
            self.kept,
            len(self.column),
        )
        if ahead >= self.problem.moves:
            for i in range(m):
                gains[i, i] = 1.0
            return
        for i in range(m):
            for j in range(m):
                root[i, j] = total[kept + i, kept + j]
        cholesky(root, len(root))
        for j in range(kept):
            for i in range(m):
                self.column[i] = -total[kept + i, j]
            solve_lower(root, self.column, len(root))
            solve_upper(root, self.column, len(root))
            for i in range(m):
                gains[i, j] = self.column[i]

    def _sweep_back(self, weights: Array, last: int, has_drift: bool, out: Array) -> None:
        """The slopes in z of the points' sum under these weights, by the adjoint of `apply`."""
        pulls, slopes, kept, m = self.pulls, self.slopes, self.kept, len(self.column)
        fill(out, 0.0)
        fill(pulls, 0.0)
        for ahead in range(last, -1, -1):
            for i in range(weights.shape[1]):
                pulls[kept + i] = weights[ahead, i]
            self.maps.combine(pulls, 1, self.maps.at(ahead), slopes)
            for j in range(m if ahead < len(self.gains) else 0):
                self.column[j] = slopes[kept + j]
                add_scaled(slopes, slopes[kept + j], self.gains[ahead, j], kept)
            if ahead < self.problem.moves:
                solve_lower(self.roots[ahead], self.column, len(self.column))
                for j in range(m):
                    out[ahead * m + j] = self.column[j]
            for i in range(kept - m if has_drift and ahead else 0):
                drift = self.stages.drifts[ahead - 1, i]
                if drift:
                    add_scaled(slopes, drift, self.values[ahead, m + i], kept)
            for i in range(kept):
                pulls[i] = slopes[i]
