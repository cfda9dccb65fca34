"""For many active bounds: Newton's method on a stiff penalty, whose multipliers then make the solution exact.

Each round is one Riccati recursion, however many bounds are active. From the last step's solution it mostly needs one
or two. It need not converge, and then the active-set method takes over.
"""

import math

import numpy as np

from blockflow import Array
from blockflow.blocks.control.optimization.constraints import Constraints
from blockflow.blocks.control.optimization.subproblem import Coordinates, Subproblem
from blockflow.blocks.math.padded_matrices import dot
from blockflow.jit import Compiled, copy_into, fill, flat, routine

# The penalty's curvature, beside the cost's in the same direction. The recursion loses as many digits.
_STIFFNESS = 1e7
_TOLERANCE, _MOST_ROUNDS = 1e-10, 30
# A bound at zero has no scale of its own. It is met once a round changes its multiplier by less than this share.
_SETTLED = 1e-6


class PenaltyMethod(Compiled, doing="the solver for many bounds"):
    """It starts from the bounds that have `duals`, and gives the results that `Programme.solve` does."""

    def __init__(
        self,
        problem: Subproblem,
        coordinates: Coordinates,
        constraints: Constraints,
        duals: Array,
        prices: Array,
        decrease: Array,
    ) -> None:
        self.problem, self.coordinates, self.constraints = problem, coordinates, constraints
        self.duals, self.prices, self.decrease = duals, prices, decrease
        # For each row: 1 on its upper bound, -1 on its lower, or 0; its value before the change; its multiplier.
        self.sides, self.unchanged, self.multipliers = np.zeros((3, len(duals)))
        self.weights, self.tolerances = np.zeros((2, len(constraints.lasts)))
        self.gradients, self.stiffness = np.zeros(problem.gradients.shape), np.zeros(problem.stiffness.shape)

    @routine
    def solve(self) -> bool:
        problem, constraints = self.problem, self.constraints
        self._set_scales()
        constraints.evaluate(0.0)
        copy_into(self.unchanged, constraints.values)
        copy_into(self.gradients, problem.gradients)
        copy_into(self.stiffness, problem.stiffness)
        for row in range(len(self.sides)):
            side = np.sign(self.duals[row])
            self.sides[row] = side if abs(self._bound(row, side)) < math.inf else 0.0
        has_changed, is_met = True, False
        for _ in range(_MOST_ROUNDS):
            self._minimise(has_changed)
            self._set_tolerances()
            has_changed, is_met = self._revise()
            if is_met and not has_changed:
                break
        copy_into(problem.gradients, self.gradients)
        copy_into(problem.stiffness, self.stiffness)
        problem.is_stale[0] = True
        if has_changed or not is_met:
            return False
        self._report()
        return True

    def _set_scales(self) -> None:
        """Each column's, from how far a unit of z moves its last row."""
        problem, constraints = self.problem, self.constraints
        for column in range(len(self.weights)):
            row = constraints.lasts[column]
            if constraints.columns[row] == column:
                fill(problem.weights, 0.0)
                constraints.add_slopes(row, 1.0, problem.weights)
                reach = int(self.coordinates.pull_back(constraints.aheads[row]))
                square = dot(problem.z, problem.z, reach)
                self.weights[column] = _STIFFNESS / square if square else 0.0
        fill(problem.z, 0.0)

    def _set_tolerances(self) -> None:
        """From this round's values. Those of a relaxed problem can be astronomical, and would excuse any violation."""
        fill(self.tolerances, 0.0)
        for row in range(len(self.sides)):
            column, value = self.constraints.columns[row], self.constraints.values[row]
            self.tolerances[column] = max(self.tolerances[column], _TOLERANCE * abs(value))

    def _bound(self, row: int, side: float) -> float:
        return self.constraints.bounds[int(side > 0), self.constraints.columns[row]]

    def _minimise(self, has_changed: bool) -> None:
        problem, constraints = self.problem, self.constraints
        copy_into(problem.gradients, self.gradients)
        copy_into(problem.stiffness, self.stiffness)
        if has_changed:
            fill(self.multipliers, 0.0)
        for row in range(len(self.sides)):
            if self.sides[row]:
                weight, gap = (
                    self.weights[constraints.columns[row]],
                    self.unchanged[row] - self._bound(row, self.sides[row]),
                )
                problem.stiffness[constraints.aheads[row], constraints.columns[row]] += weight
                constraints.add_slopes(row, self.multipliers[row] + weight * gap, problem.gradients)
        if has_changed:
            self.coordinates.factor()
        self.coordinates.aim()
        self.coordinates.apply()
        constraints.evaluate(1.0)

    def _revise(self) -> tuple[bool, bool]:
        """Returns whether other bounds are active now, and whether those that were are met."""
        constraints, sides, has_changed, is_met = self.constraints, self.sides, False, True
        for row in range(len(sides)):
            column, side = constraints.columns[row], sides[row]
            if side:
                gap = constraints.values[row] - self._bound(row, side)
                self.multipliers[row] += self.weights[column] * gap
                has_settled = abs(self.weights[column] * gap) <= _SETTLED * abs(self.multipliers[row])
                is_met &= abs(gap) <= self.tolerances[column] or has_settled
                if side * self.multipliers[row] < 0:
                    sides[row] = 0.0
            elif abs(constraints.excesses[row]) > self.tolerances[column]:
                sides[row] = np.sign(constraints.excesses[row])
            has_changed |= sides[row] != side
        return has_changed, is_met

    def _report(self) -> None:
        """At the optimum, the curvature along the change follows from the slopes."""
        constraints, slopes, change = self.constraints, flat(self.gradients), flat(self.problem.change)
        twice = 0.0
        for i in range(len(slopes)):
            twice -= slopes[i] * change[i]
        for row in range(len(self.sides)):
            column, multiplier = constraints.columns[row], self.multipliers[row]
            twice += multiplier * (constraints.values[row] - self.unchanged[row])
            self.duals[row] = multiplier * math.sqrt(_STIFFNESS / self.weights[column]) if multiplier else 0.0
            if column < len(self.prices):
                self.prices[column] = max(self.prices[column], abs(multiplier))
        self.decrease[0] = twice / 2
