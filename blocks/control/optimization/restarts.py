"""Other plans to start from, where the slopes about the present one cannot be trusted to find the best."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.optimization.damping import set_spans
from blockflow.blocks.control.optimization.subproblem import (
    FAILED,
    INEXACT,
    read_plan,
    try_step,
    write_points,
)
from blockflow.jit import Compiled, Routine, copy_into, fill, routine

if TYPE_CHECKING:
    from blockflow.blocks.control.optimization.sqp import Optimizer

# A search has converged when the gain still to be had is this share of the cost.
TOLERANCE = 1e-6
# Shares of an input's range. None is in the middle, where a gain is often zero.
_SHARES = (0.0, 0.3, 0.7, 1.0)
# For an input with no range, steps in units of its size.
_STEPS = (-0.3, 0.3, -3.0, 3.0, -30.0, 30.0)
_RUNGS = 33
_NUDGE = 0.02


class Restarts(Compiled, doing="the optimiser's restarts"):
    """Each routine starts from the optimiser's iterate, leaves the best plan there, and returns its status."""

    def __init__(self, c: Context, optimizer: "Optimizer", linear: "Optimizer | None") -> None:
        self.c, self.problem, self.model, self.start = c, optimizer.problem, optimizer.model, optimizer.plan
        self.regulate = optimizer.regulate
        self.descend, self.cost, self.stuck = optimizer.descend, optimizer.cost, optimizer.stuck
        self.along, self.searches, self.has_equations = (
            optimizer.along,
            optimizer.searches,
            optimizer.has_equations,
        )
        # A model that is linearised at one point cannot judge other plans, so its equations do.
        course: Any = c.dynamics.make_course(len(c.plan)) if self.has_equations else None
        self.begin: Routine = course.begin if course else Routine()
        self.follow: Routine = course.follow if course else Routine()
        self.plan: Array = course.plan if course else np.zeros((0, 0))
        self.outputs: Array = course.outputs if course else np.zeros((0, 0))
        self.linear_trial = (linear or optimizer).problem.trial
        self.simulate_linear, self.step_linear = (
            (linear.model.simulate, linear.step) if linear else (Routine(), Routine())
        )
        self.found, self.best, self.before = np.zeros((3, *self.problem.trial.shape))
        self.starts, self.start_count = np.zeros((2 + 4 * len(c.u), *self.found.shape)), 0
        self.spans, self.allowed, self.to_beat = np.zeros(len(c.u)), np.zeros(self.problem.width), 0.0
        (self.levels, self.costs), self.differs = np.zeros((2, 2 * _RUNGS)), np.zeros(2 * _RUNGS + 1, bool)
        self.usable = np.zeros(2 * _RUNGS, np.intp)

    @routine
    def steady(self) -> int:
        """On an unstable plant the old plan runs away in open loop, to where a learned model's slopes mean nothing.

        The model linearised at the present state gives a plan that stays near, and the search begins anew from that.
        """
        self._refer_to(self.problem.iterate)
        copy_into(self.found, self.problem.iterate)
        write_points(self.c.references, self.start, self.linear_trial)
        self.simulate_linear(False)
        if self.step_linear() != FAILED:
            status = self._descend_from(self.linear_trial)
            if status != FAILED and self._is_best(self.problem.iterate, False):
                return status
        self._return_to(self.found)
        return INEXACT

    @routine
    def explore(self, status: int) -> int:
        iterate, has_moved = self.problem.iterate, False
        copy_into(self.found, iterate)
        if self._probe():
            status, has_moved = self._descend_from(self.best), True
            copy_into(self.found, iterate)
        self.start_count = 0
        if self.has_equations:
            self._nudge()
            self._leave_plateaus()
        # On an unstable plant the first plan of all runs away, and a long horizon then ends far from the best.
        is_first = self.along and not self.c.has_begun
        if is_first and self.regulate():
            copy_into(self.starts[self.start_count], self.problem.trial)
            self.start_count += 1
        if self.start_count:
            self._refer_to(self.found)
        for index in range(self.start_count):
            reached = self._descend_from(self.starts[index])
            if self._is_best(iterate, not self.along):
                status, has_moved = reached, True
                copy_into(self.found, iterate)
        if self.start_count or is_first:
            self._return_to(self.found)
        if has_moved:
            fill(self.stuck, False)
        return INEXACT if has_moved and status == FAILED else status

    def _probe(self) -> bool:
        """Try a few constant levels, for one input at a time and then for all together. Sets `best`, if any is."""
        limits, found, trial, m = self.c.limits, self.found, self.problem.trial, len(self.spans)
        set_spans(found, limits, self.spans)
        self._refer_to(found)
        count, is_found = len(_SHARES), False
        for j in range(m):
            count = count if limits[1, j] - limits[0, j] < math.inf else len(_STEPS)
        for index in range(count):
            for chosen in range(m + (m > 1)):
                copy_into(trial, found)
                for j in range(chosen % m, min(chosen + 1, m)):
                    extent = limits[1, j] - limits[0, j]
                    level = found[0, j - m] + _STEPS[index] * self.spans[j]
                    self._hold(
                        j,
                        limits[0, j] + _SHARES[index % len(_SHARES)] * extent if extent < math.inf else level,
                    )
                if self._is_best(trial, True):
                    is_found = True
                    copy_into(self.best, trial)
        return is_found

    def _nudge(self) -> None:
        """An input that the search has left at one level throughout may be balanced on a saddle, as a symmetric
        problem's is.

        So start a little way off, in a pattern with no symmetry between the inputs or in time.
        """
        limits, found, (horizon, m), is_needed = self.c.limits, self.found, self.start.shape, False
        set_spans(found, limits, self.spans)
        for j in range(m if self.searches else 0):
            is_unmoved, is_free = True, False
            for ahead in range(horizon):
                is_unmoved &= abs(found[ahead, j - m] - self.start[0, j]) <= 1e-12 * self.spans[j]
                is_free |= limits[0, j] < found[ahead, j - m] < limits[1, j]
            is_needed |= is_unmoved and is_free
        if is_needed:
            fill(self.problem.change, 0.0)
            for ahead in range(horizon):
                for j in range(m):
                    pattern = math.cos((0.5 + 2.5 * ahead / max(horizon - 1, 1)) * (1 + j)) + 0.3
                    self.problem.change[ahead, j - m] = _NUDGE * self.spans[j] * pattern
            try_step(self.problem, self.model, 1.0)
            copy_into(self.starts[0], self.problem.trial)
            self.start_count = 1

    def _leave_plateaus(self) -> None:
        """For each input whose first move has no slope in any output, the cheapest and the middle level on either side
        at which the outputs answer to it.
        """
        responses, levels, costs, differs = self.problem.responses, self.levels, self.costs, self.differs
        self.model.coordinates.respond()
        for j in range(len(self.spans)):
            is_blind = True
            for ahead in range(len(responses)):
                for i in range(responses.shape[1]):
                    is_blind &= responses[ahead, i, j] == 0
            if not is_blind:
                continue
            count, present = self._climb_ladder(j), self.found[0, j - len(self.spans)]
            for is_above in (True, False):
                usable, cheapest = 0, -1
                for rung in range(count):
                    if (
                        (levels[rung] > present) == is_above
                        and differs[rung]
                        and differs[rung + 1]
                        and costs[rung] < math.inf
                    ):
                        cheapest = rung if cheapest < 0 or costs[rung] < costs[cheapest] else cheapest
                        self.usable[usable], usable = rung, usable + 1
                middle = self.usable[usable // 2]
                for rung in range(count if usable else 0):
                    if rung in (cheapest, middle):
                        self._hold(j, levels[rung])
                        copy_into(self.starts[self.start_count], self.problem.trial)
                        self.start_count += 1

    def _climb_ladder(self, j: int) -> int:
        """Hold one input at each of many levels, from the lowest to the highest. Returns how many."""
        low, high, trial = self.c.limits[0, j], self.c.limits[1, j], self.problem.trial
        count, span = _RUNGS if high - low < math.inf else 2 * _RUNGS, max(self.spans[j], 1e-9)
        # A plan that is zero but for rounding shows nothing of the input's size.
        least, most = 1e-3 * min(span, 1.0), 1e5 * max(span, 1.0)
        for rung in range(count):
            step = least * math.pow(most / least, (abs(rung - _RUNGS + 0.5) - 0.5) / (_RUNGS - 1))
            level = self.found[0, j - len(self.spans)] + (step if rung >= _RUNGS else -step)
            self.levels[rung] = low + (high - low) * rung / (_RUNGS - 1) if count == _RUNGS else level
            copy_into(trial, self.found)
            self._hold(j, self.levels[rung])
            self._simulate()
            self.costs[rung], self.differs[rung] = self.cost(), False
            for ahead in range(len(trial)):
                for i in range(self.problem.width):
                    self.differs[rung] |= trial[ahead, i] != self.before[ahead, i]
            copy_into(self.before, trial)
        self.differs[0], self.differs[count] = self.differs[1], self.differs[count - 1]
        return count

    def _hold(self, j: int, level: float) -> None:
        for ahead in range(len(self.problem.trial)):
            self.problem.trial[ahead, self.problem.width + j] = level

    def _simulate(self) -> None:
        trial = self.problem.trial
        if not self.has_equations:
            self.model.simulate(False)
            return
        make_admissible(trial, self.c.previous, self.c.limits, self.problem.moves)
        read_plan(trial, self.plan)
        self.begin(0)
        self.follow(False)
        write_points(self.outputs, self.plan, trial)

    def _descend_from(self, points: Array) -> int:
        copy_into(self.problem.trial, points)
        self.model.simulate(False)
        return int(self.descend())

    def _return_to(self, points: Array) -> None:
        copy_into(self.problem.iterate, points)
        copy_into(self.problem.trial, points)
        self.model.simulate(False)

    def _refer_to(self, points: Array) -> None:
        """Others must now cost less than these points, and pass no output bound further."""
        trial = self.problem.trial
        copy_into(trial, points)
        if not self.along:
            self._simulate()
        self.to_beat = cost = self.cost()
        self.to_beat -= TOLERANCE * abs(cost) if cost < math.inf else 0.0
        for i in range(len(self.allowed)):
            size = 0.0
            for ahead in range(len(trial)):
                size += abs(trial[ahead, i])
            self.allowed[i] = self._excess(i) + TOLERANCE * size if cost < math.inf else math.inf

    def _is_best(self, points: Array, simulates: bool) -> bool:
        copy_into(self.problem.trial, points)
        if simulates:
            self._simulate()
        cost = self.cost()
        is_best = cost < self.to_beat
        for i in range(len(self.allowed) if is_best and self.c.bounds_output else 0):
            is_best &= self._excess(i) <= self.allowed[i]
        self.to_beat = cost if is_best else self.to_beat
        return is_best

    def _excess(self, i: int) -> float:
        c, trial, excess = self.c, self.problem.trial, 0.0
        for ahead in range(1, len(trial)):
            excess += max(c.y_min[i] - trial[ahead, i], trial[ahead, i] - c.y_max[i], 0.0)
        return excess
