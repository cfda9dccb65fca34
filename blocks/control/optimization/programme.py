"""The quadratic programme: the shortest z within the bounds.

A bound's row in z costs a sweep over the horizon, so it is worked out only once the bound has been met or passed.
"""

import functools
import math

import numpy as np

from blockflow import Context
from blockflow.blocks.control.optimization.active_set import ActiveSet
from blockflow.blocks.control.optimization.constraints import Constraints
from blockflow.blocks.control.optimization.penalty_method import PenaltyMethod
from blockflow.blocks.control.optimization.priorities import Priorities
from blockflow.blocks.control.optimization.subproblem import (
    FAILED,
    INEXACT,
    INFEASIBLE,
    SOLVED,
    LocalModel,
    Subproblem,
)
from blockflow.blocks.math.padded_matrices import add_scaled, dot
from blockflow.jit import Compiled, Routine, copy_into, deferred, fill, is_exporting, routine

# OSQP gets the problem as a dense matrix, whose factors cost the cube of this.
_MOST_UNKNOWNS_FOR_OSQP = 100
# OSQP's tolerance is relative to the distance to the bounds, so it is too coarse where that is this many times their
# width.
_TOO_FAR_FOR_OSQP = 100
# Beyond this many active bounds, and one more for each state, the penalty method is the quicker.
_FEW_ACTIVE = 24


class Programme(Compiled, doing="the quadratic programme"):
    """`solve` sets the problem's `change`, `prices` to the largest multiplier of each output's bounds, and
    `decrease[0]` to how much less the change costs than none.
    """

    def __init__(self, c: Context, problem: Subproblem, model: LocalModel, uses_osqp: bool) -> None:
        coordinates = model.coordinates
        self.problem, self.coordinates, self.constraints = problem, coordinates, Constraints(c, problem)
        count, size = len(self.constraints.values), c.moves * len(c.u)
        self.solver = solver = ActiveSet(c.duals, count, size)
        (self.at_optimum, self.lengths), self.reaches = np.zeros((2, count)), np.zeros(count, np.intp)
        self.is_listed, self.is_beyond_help = np.zeros(count, bool), False
        self.worst, self.prices, self.decrease = (
            np.zeros(len(self.constraints.lasts), np.intp),
            np.zeros(problem.width),
            np.zeros(1),
        )
        self.uses_osqp = uses_osqp and size <= _MOST_UNKNOWNS_FOR_OSQP and not is_exporting()
        self.by_osqp = _by_osqp(solver, size) if self.uses_osqp else Routine()
        self.patience = count if model.states is None else min(_FEW_ACTIVE + model.states, count)
        results = self.constraints, c.duals, self.prices, self.decrease
        self.by_penalties = Routine()
        if self.patience < count:
            self.by_penalties = deferred(lambda: PenaltyMethod(problem, coordinates, *results).solve)
        self.by_priority = deferred(lambda: Priorities(c, self.constraints, solver, self.lengths).solve)

    @routine
    def shift(self) -> None:
        """Move the last solution's active bounds on by a step."""
        for row in range(len(self.lengths)):
            self.solver.duals[row] = self.solver.duals[self.constraints.later[row]]

    @routine
    def factor(self) -> bool:
        """Returns whether the coordinates are accurate."""
        self.problem.is_stale[0] = False
        fill(self.reaches, 0)
        return self.coordinates.factor() != 0

    @routine
    def solve(self, may_use_osqp: bool) -> int:
        solver, constraints, saving = self.solver, self.constraints, self.coordinates.aim()
        self._begin()
        self._move()
        copy_into(self.at_optimum, constraints.values)
        is_within, total = True, saving
        for row in range(len(self.at_optimum)):
            is_within &= constraints.excesses[row] == 0
            total += self.at_optimum[row]
        fill(self.prices, 0.0)
        self.decrease[0] = saving
        if not abs(total) < math.inf:
            return FAILED
        if is_within:
            fill(solver.duals, 0.0)
            return SOLVED
        if may_use_osqp and self.uses_osqp:
            for row in range(len(self.lengths)):
                if solver.duals[row] or constraints.excesses[row]:
                    self._enlist(row)
            self.by_osqp()
        hinted = 0
        for dual in solver.duals:
            hinted += dual != 0
        status = self._by_active_set(self.patience) if hinted <= self.patience else INEXACT
        if status == INEXACT:
            if self.by_penalties():
                return SOLVED
            self.factor()
            self.coordinates.aim()
            status = self._by_active_set(len(self.lengths))
        if status != SOLVED:
            self._enlist_all()
            status = int(self.by_priority())
            self._move()
        return self._finish(status)

    def _begin(self) -> None:
        self.solver.begin()
        fill(self.is_listed, False)
        self.is_beyond_help = False

    def _move(self) -> None:
        copy_into(self.problem.z, self.solver.z)
        self.coordinates.apply()
        self.constraints.evaluate(1.0)

    def _finish(self, status: int) -> int:
        solver = self.solver
        self.decrease[0] -= dot(solver.z, solver.z, len(solver.z)) / 2
        for row in range(len(self.lengths)):
            column = self.constraints.columns[row]
            if solver.duals[row] and column < len(self.prices) and self.lengths[row]:
                self.prices[column] = max(self.prices[column], abs(solver.duals[row]) / self.lengths[row])
        return max(status, INFEASIBLE) if self.is_beyond_help else status

    def _by_active_set(self, patience: int) -> int:
        solver = self.solver
        self._begin()
        for row in range(len(self.lengths)):
            if solver.duals[row]:
                self._enlist(row)
        while True:
            status = solver.resume(patience)
            if status > INEXACT:
                return status
            self._move()
            if status == INEXACT or not self._enlist_worst():
                solver.set_duals()
                return status

    def _enlist_worst(self) -> bool:
        """In each column, the row that is furthest beyond its bounds. Returns whether there was any."""
        constraints, worst, listed = self.constraints, self.worst, self.solver.listed_count
        fill(worst, -1)
        for row in range(len(self.lengths)):
            excess = abs(constraints.excesses[row])
            if excess and not self.is_listed[row]:
                column = constraints.columns[row]
                if worst[column] < 0 or excess > abs(constraints.excesses[worst[column]]):
                    worst[column] = row
        for index in range(len(worst)):
            if worst[index] >= 0:
                self._enlist(worst[index])
        return self.solver.listed_count > listed

    def _enlist_all(self) -> None:
        self._begin()
        for row in range(len(self.lengths)):
            self._enlist(row)

    def _enlist(self, row: int) -> None:
        constraints, room, column = self.constraints, self.solver.room, self.constraints.columns[row]
        length, value = self._length(row), self.at_optimum[row]
        # An output that the plan cannot move yet is no constraint on it.
        is_numb = column < len(self.prices) and length <= 1e-9 * self._length(constraints.lasts[column])
        for side in range(2):
            bound, outward = constraints.bounds[side, column], 2 * side - 1
            room[side, row] = outward * math.inf if is_numb else (bound - value) / length
            self.is_beyond_help |= is_numb and outward * (value - bound) > 1e-6 * abs(bound) + 1e-9
        self.is_listed[row] = True
        self.solver.enlist(row, self.reaches[row])

    def _length(self, row: int) -> float:
        """It also works out the row, unless that is known for these coordinates."""
        if not self.reaches[row]:
            problem, entries, ahead = self.problem, self.solver.A[row], self.constraints.aheads[row]
            fill(problem.weights[: ahead + 1], 0.0)
            self.constraints.add_slopes(row, 1.0, problem.weights)
            self.reaches[row] = reach = int(self.coordinates.pull_back(ahead))
            self.lengths[row] = math.sqrt(dot(problem.z, problem.z, reach))
            fill(entries, 0.0)
            add_scaled(entries, 1 / (self.lengths[row] or 1.0), problem.z, reach)
        return self.lengths[row]


def _by_osqp(rows: ActiveSet, size: int) -> Routine:
    """On the rows that are enlisted.

    It sets the duals, from which the active-set method polishes the solution.
    """

    from blockflow.blocks.control.optimization.osqp_solver import OsqpSolver  # now, and not within a step

    osqp = functools.cache(lambda count: OsqpSolver(count, size))

    def solve() -> None:
        listed, scale = rows.listed[: rows.listed_count], rows.scale
        room = rows.room[:, listed]
        if 0 < scale < _TOO_FAR_FOR_OSQP * (room[1] - room[0]).min():
            # Setting OSQP up is slow, so the rows are filled up to one of a few sizes, with some that say nothing.
            count = max(4, 1 << (len(listed) - 1).bit_length())
            A, bounds, duals = np.zeros((count, size)), np.zeros((2, count)), np.zeros(count)
            A[: len(listed)], bounds[:, : len(listed)] = rows.A[listed, :size], room / scale
            duals[: len(listed)] = rows.duals[listed] / scale
            osqp(count).solve(A, bounds, duals)
            rows.duals[listed] = scale * duals[: len(listed)]

    return Routine(solve)
