"""Sequential quadratic programming with the Gauss–Newton Hessian and a line search. Sizes: M inputs, L outputs."""

import functools
import math

import numpy as np

from blockflow import Array, Context, DynamicsModel
from blockflow.blocks.control.model_based import is_singular
from blockflow.blocks.control.optimization.damping import LeastDamping, set_spans
from blockflow.blocks.control.optimization.local_models import local_model
from blockflow.blocks.control.optimization.objective import Objective
from blockflow.blocks.control.optimization.programme import Programme
from blockflow.blocks.control.optimization.restarts import TOLERANCE, Restarts
from blockflow.blocks.control.optimization.subproblem import (
    FAILED,
    INEXACT,
    SOLVED,
    Subproblem,
    move,
    read_plan,
    try_step,
    write_points,
)
from blockflow.blocks.control.optimization.under_feedback import UnderFeedback
from blockflow.jit import Compiled, Routine, copy_into, deferred, fill, routine

_ROUNDS = 500
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3)
# A step is taken if it gains this share of what the linearised problem promised.
_SUFFICIENT = 0.1
# It has stalled when this many rounds have changed the cost by less than this share.
_PATIENCE, _STALLED = 20, 1e-5


class Optimizer(Compiled, doing="the optimiser"):
    """It reads the controller's context, and keeps its warm start there. `improve` works on `plan`, in place.

    stuck[L]: the outputs that the cost would move, and that no input affects.
    """

    def __init__(self, c: Context, along: bool, iterations: int | None, uses_osqp: bool) -> None:
        self.has_equations = isinstance(c.dynamics, DynamicsModel)
        self.is_linear = self.has_equations and c.dynamics.dynamics.is_linear
        self.c, self.problem, self.along = c, Subproblem.of(c), along and not self.is_linear
        self.searches = self.along or bool(c.stages.functions)
        self.rounds = iterations or (_ROUNDS if self.searches else 1)
        self.model = model = local_model(c, self.problem, self.along, self.is_linear)
        objective, programme = (
            Objective(c, self.problem),
            Programme(c, self.problem, model, uses_osqp),
        )
        self.cost, self.expand = objective.cost, objective.expand
        self.shift, self.factor, self.solve = programme.shift, programme.factor, programme.solve
        self.multipliers, self.decrease = programme.prices, programme.decrease
        self.plan, self.costs, self.rounds_taken = np.zeros(c.plan.shape), np.zeros(_PATIENCE), 0
        self.damping, self.least_damping, self.spans = np.zeros((3, len(c.u)))
        (self.stuck, self.is_moved), self.prices = np.zeros((2, len(c.y_min)), bool), np.zeros(len(c.y_min))
        self.find_least_damping = Routine()
        if is_singular(c.R + c.R_du):
            self.find_least_damping = LeastDamping(c, self.problem, model, self.cost, self.least_damping).find
        self.state_limits, self.states = np.zeros((2, 0)), np.zeros((0, 0))
        if isinstance(model.keep.owner, UnderFeedback):
            self.state_limits, self.states = c.dynamics.dynamics.limits.copy(), model.keep.owner.states
        restarts = functools.cache(
            lambda: Restarts(c, self, Optimizer(c, False, 1, False) if self.steadies else None)
        )
        self.explore = deferred(lambda: restarts().explore)
        self.steadies = self.along and not (self.has_equations or iterations)
        self.steady = deferred(lambda: restarts().steady) if self.steadies else Routine()

    @routine
    def improve(self, explores: bool) -> int:
        """If it `explores`, it also starts from elsewhere when the plan that it has found is in doubt."""
        problem = self.problem
        write_points(self.c.references, self.plan, problem.trial)
        self.model.simulate(True)
        read_plan(problem.trial, self.plan)
        status = int(self.descend())
        is_stuck = self._find_stuck()
        if status == INEXACT and self.steadies:
            status = int(self.steady())
        # Whether a better plan may lie elsewhere. A learned model that is linearised at one point cannot tell.
        is_lost = self.has_equations and (is_stuck or status == FAILED)
        is_in_doubt = self.searches if self.is_linear else self.along or is_lost
        if explores and is_in_doubt:
            status = int(self.explore(status))
        self.model.keep()
        read_plan(problem.iterate, self.plan)
        return status

    @routine
    def descend(self) -> int:
        """From the trial, which has been simulated, to the iterate.

        The damping and the prices only grow, and may end a search early. So it begins anew for as long as that helps.
        """
        left, status = self.rounds, SOLVED
        while self.searches:
            before = self.cost()
            status = self._search(left, before)
            left, is_held_back = left - self.rounds_taken, self.damping[0] > 0 and status != FAILED
            if not (is_held_back and left > 0 and self.cost() < before - _STALLED * abs(before)):
                return status
        for done in range(left):
            if done:
                self.model.simulate(False)
            status = int(self.step())
            if status == FAILED:
                break
        return status

    @routine
    def step(self) -> int:
        """Solve the problem that is linearised about the trial, and take the whole step."""
        copy_into(self.problem.iterate, self.problem.trial)
        status = self._propose(True, True)
        if status != FAILED:
            move(self.problem, 1.0)
            copy_into(self.problem.iterate, self.problem.trial)
        return status

    @routine
    def regulate(self) -> bool:
        """Set the trial to what the feedback law for the present state would do. Returns whether there is one."""
        if not self.model.stand_still():
            return False
        copy_into(self.problem.iterate, self.problem.trial)
        if self._propose(True, False) == FAILED:
            return False
        self.model.set_out()
        try_step(self.problem, self.model, 1.0)
        return True

    def _search(self, rounds: int, cost: float) -> int:
        """Each step is shortened until it lowers the merit: the cost plus a price on passing the output bounds."""
        problem, past_limits, status, taken, first_cost = self.problem, True, SOLVED, 0, cost
        copy_into(problem.iterate, problem.trial)
        fill(self.prices, 0.0)
        fill(self.damping, 0.0)
        for done in range(rounds):
            self.rounds_taken, status = done + 1, self._propose(past_limits, done == 0)
            if status == FAILED or cost == math.inf:
                return INEXACT if done else FAILED
            for i in range(len(self.prices)):
                self.prices[i] = max(self.prices[i], 2 * self.multipliers[i])
            penalty = self._penalty(problem.iterate)[0]
            merit, promise = cost + penalty, penalty + self.decrease[0]
            self.model.set_out()
            for length in _STEP_LENGTHS:
                try_step(self.problem, self.model, length)
                trial_cost, (penalty, is_within) = self.cost(), self._penalty(problem.trial)
                gain = merit - trial_cost - penalty
                if gain >= _SUFFICIENT * length * promise - 1e-12 * abs(merit):
                    break
            else:
                try_step(self.problem, self.model, 0.0)
                if not (past_limits and self._is_on_a_limit()):
                    return max(status, INEXACT if promise > 0.01 * abs(merit) else SOLVED)
                past_limits = False
                continue
            self._adapt_damping(length, promise, gain)
            copy_into(problem.iterate, problem.trial)
            self.costs[taken % _PATIENCE], cost, taken = trial_cost, trial_cost, taken + 1
            # What the next step could gain is about the square of this one's error, over its promise.
            remaining = min(promise, abs(promise - gain)) if length == 1 else promise
            has_stalled = taken >= _PATIENCE and self._spread() < _STALLED * abs(first_cost)
            if has_stalled or (is_within and remaining <= TOLERANCE * abs(merit)):
                break
        return status

    def _propose(self, past_limits: bool, is_first: bool) -> int:
        """After the first round of a search the active bounds change little, which suits the active-set method best."""
        problem, width = self.problem, self.problem.width
        self.model.linearize(past_limits)
        for _ in range(2):
            self.expand()
            self.model.curve()
            self.find_least_damping()
            for j in range(len(self.damping)):
                damping = self.damping[j] + self.least_damping[j]
                for ahead in range(len(self.plan) if damping != problem.stiffness[0, width + j] else 0):
                    problem.stiffness[ahead, width + j], problem.is_stale[0] = damping, True
            if not problem.is_stale[0]:
                break
            fill(self.is_moved, False)
            if self.factor() or not self.model.fall_back():
                break
            problem.is_stale[0] = True
        return int(self.solve(is_first))

    def _penalty(self, points: Array) -> tuple[float, bool]:
        """For passing the output bounds, widened where they had to give way; and whether it is all but none."""
        c, problem, penalty, is_within = self.c, self.problem, 0.0, True
        for i in range(problem.width if c.bounds_output else 0):
            excess, size = 0.0, abs(points[0, i])
            for ahead in range(1, len(points)):
                y, reached = points[ahead, i], problem.iterate[ahead, i] + problem.change[ahead, i]
                excess += max(min(c.y_min[i], reached) - y, y - max(c.y_max[i], reached), 0.0)
                size = max(size, abs(y))
            penalty += self.prices[i] * excess
            is_within &= excess <= 1e-7 * size
        return penalty, is_within

    def _adapt_damping(self, length: float, promise: float, gain: float) -> None:
        """Gauss–Newton leaves out the curvature of the dynamics. What a step shows of it damps the next."""
        problem, spans, square = self.problem, self.spans, 1e-300
        if length < 1:
            set_spans(problem.iterate, self.c.limits, spans)
            for ahead in range(len(self.plan)):
                for j in range(len(spans)):
                    square += (length * problem.change[ahead, problem.width + j] / spans[j]) ** 2
        for j in range(len(spans)):
            if length < 1:
                self.damping[j] += (1 - length) * length * max(promise, 0.0) / square / spans[j] ** 2
            elif gain > promise / 2:
                self.damping[j] /= 4

    def _spread(self) -> float:
        low, high = math.inf, -math.inf
        for cost in self.costs:
            low, high = min(low, cost), max(high, cost)
        return high - low

    def _is_on_a_limit(self) -> bool:
        limits, is_on = self.state_limits, False
        for ahead in range(len(self.states)):
            for i in range(limits.shape[1]):
                is_on |= self.states[ahead, i] == limits[0, i] or self.states[ahead, i] == limits[1, i]
        return is_on

    def _find_stuck(self) -> bool:
        problem, is_any = self.problem, False
        for i in range(problem.width):
            is_wanted = False
            for ahead in range(1, len(problem.gradients)):
                is_wanted |= problem.gradients[ahead, i] != 0
            # Most outputs answer at once, which a short sweep shows.
            for last in (min(3, len(self.plan)), len(self.plan)):
                if is_wanted and not self.is_moved[i]:
                    fill(problem.weights[: last + 1], 0.0)
                    for ahead in range(1, last + 1):
                        problem.weights[ahead, i] = 1 / (ahead + 0.318)  # so that no two cancel
                    for entry in problem.z[: int(self.model.coordinates.pull_back(last))]:
                        self.is_moved[i] |= entry != 0
            self.stuck[i] = is_wanted and not self.is_moved[i]
            is_any |= self.stuck[i]
        return is_any
