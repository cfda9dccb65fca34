"""Where not all output bounds can be kept: which of them give way, and how far."""

import math

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import ranking
from blockflow.blocks.control.optimization.active_set import ActiveSet
from blockflow.blocks.control.optimization.constraints import Constraints
from blockflow.blocks.control.optimization.subproblem import FAILED, INEXACT, INFEASIBLE, SOLVED
from blockflow.blocks.math.padded_matrices import add_scaled, dot, padded_zeros
from blockflow.jit import Compiled, copy_into, fill, routine

# In the search for the least violation, a step of the plan counts this much against the violation that it would remove.
_STEP_WEIGHT = 1e-4


class Priorities(Compiled, doing="the priorities of the bounds"):
    """For a `solver` that has all its rows, which had these `lengths`."""

    def __init__(self, c: Context, constraints: Constraints, solver: ActiveSet, lengths: Array) -> None:
        self.columns, self.aheads, self.solver, self.lengths = (
            constraints.columns,
            constraints.aheads,
            solver,
            lengths,
        )
        self.ranks, self.is_kept = ranking(c), np.zeros(len(constraints.lasts), bool)
        # Its further unknowns are the violations of one output at each step.
        self.relaxed = ActiveSet(
            np.zeros(len(lengths)), len(lengths), len(solver.z) + len(c.plan) * c.bounds_output
        )
        self.z = padded_zeros(len(solver.z))

    @routine
    def solve(self) -> int:
        """Take in the outputs' bounds one output at a time, each widened as little as those before it allow.

        Among equal priorities, the bounds that can be kept come first, so that a lost one costs no other.
        """
        ranks, is_kept, status = self.ranks, self.is_kept, INEXACT
        for column in range(len(is_kept)):
            is_kept[column] = column >= len(ranks)
        if not self._try():
            self.solver.begin()
            return FAILED
        for rank in range(len(ranks)):
            for output in range(len(ranks)):
                if ranks[output] == rank:
                    is_kept[output], status = True, INFEASIBLE
                    is_kept[output] = self._try()
            for output in range(len(ranks)):
                if ranks[output] == rank and not is_kept[output]:
                    self._violate_least(output)
                    is_kept[output] = True
                    self._widen(output)
        self._try()
        copy_into(self.solver.z, self.z)
        return status

    def _try(self) -> bool:
        solver = self.solver
        solver.begin()
        for row in range(len(self.columns)):
            if self.is_kept[self.columns[row]]:
                solver.enlist(row, len(self.z))
        if solver.resume(len(self.columns)) != SOLVED:
            return False
        solver.set_duals()
        copy_into(self.z, solver.z)
        return True

    def _violate_least(self, output: int) -> None:
        """Step, within the bounds that are kept, to the least sum of squared violations of this output's."""
        A, room, relaxed, size, longest = self.solver.A, self.solver.room, self.relaxed, len(self.z), 0.0
        for row in range(len(A)):
            longest = max(longest, self.lengths[row] if self.columns[row] == output else 0.0)
        relaxed.begin()
        for row in range(len(A)):
            is_soft, value = self.columns[row] == output, dot(A[row], self.z, size)
            low, high = room[0, row] - value, room[1, row] - value
            if (is_soft or self.is_kept[self.columns[row]]) and min(-low, high) < math.inf:
                slack = _STEP_WEIGHT * longest / self.lengths[row] if is_soft else 0.0
                shrink = 1 / math.sqrt(1 + slack * slack)
                fill(relaxed.A[row], 0.0)
                add_scaled(relaxed.A[row], shrink, A[row], size)
                relaxed.A[row, size + max(self.aheads[row] - 1, 0)] = shrink * slack
                relaxed.room[0, row] = shrink * low if is_soft else min(low, 0.0)
                relaxed.room[1, row] = shrink * high if is_soft else max(high, 0.0)
                relaxed.enlist(row, len(relaxed.z))
        if relaxed.resume(len(A)) == SOLVED:
            add_scaled(self.z, 1.0, relaxed.z, size)

    def _widen(self, output: int) -> None:
        A, room, z = self.solver.A, self.solver.room, self.z
        margin = 1e-11 * (self.solver.scale + math.sqrt(dot(z, z, len(z))))
        for row in range(len(A)):
            if self.is_kept[self.columns[row]]:
                value, spare = dot(A[row], z, len(z)), margin if self.columns[row] == output else 0.0
                room[0, row], room[1, row] = (
                    min(room[0, row], value - spare),
                    max(room[1, row], value + spare),
                )
