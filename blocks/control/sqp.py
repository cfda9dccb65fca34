"""Sequential quadratic programming with the Gauss–Newton Hessian: QPMPC's method, which MPPI also draws on."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blockflow import Array, Context, DynamicsModel
from blockflow.blocks.control.active_set import Status
from blockflow.blocks.control.condensed_qp import CondensedQP, Solution
from blockflow.blocks.control.local_models import Iterate, OpenLoop, UnderFeedback
from blockflow.blocks.control.model_based import is_singular
from blockflow.blocks.control.objective import Objective
from blockflow.blocks.control.probes import Probes
from blockflow.blocks.control.qp_coordinates import Coordinates, Quadratic

_ROUNDS = 500
_STEP_LENGTHS = (1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3)
# A step is taken if it gains this share of what the linearised problem promised.
_SUFFICIENT = 0.1
# It has converged when the gain still to be had is this share of the cost.
_TOLERANCE = 1e-6
# It has stalled when this many rounds have changed the cost by less than this share.
_PATIENCE, _STALLED = 20, 1e-5
# Keeps the Hessian definite where R and R_du do not, as a share of what an input's first effect on the output costs.
_LEAST_DAMPING = 1e-9


class Outcome(NamedTuple):
    """stuck[L]: the outputs that the cost would move, and that no input affects."""

    plan: Array
    status: Status
    stuck: Array


class _Step(NamedTuple):
    """blind[M]: the inputs whose first move has no slope in any output."""

    point: Iterate
    cost: Quadratic
    coordinates: Coordinates
    solution: Solution
    blind: Array

    def plan(self) -> Array:
        """After the whole step."""
        change = self.coordinates.inputs @ self.solution.point
        return np.asarray(self.point.plan + change.reshape(self.point.plan.shape))


class _Descent(NamedTuple):
    """Where a run of steps ended, and the last of them."""

    point: Iterate
    step: _Step
    status: Status


class Optimizer:
    """It reads the controller's context, and keeps its warm start there."""

    def __init__(self, c: Context, along: bool, uses_osqp: bool) -> None:
        self.objective, self._c, self._qp = Objective(c), c, CondensedQP(c, uses_osqp)
        self._has_equations = isinstance(c.dynamics, DynamicsModel)
        self._is_linear = self._has_equations and c.dynamics.dynamics.is_linear
        self._along = along and not self._is_linear
        self._searches = self._along or not self.objective.is_quadratic
        self._model: OpenLoop | UnderFeedback = OpenLoop(c, self._along, self.objective.is_quadratic)
        if self._searches and (along or self._is_linear) and hasattr(c, "gains"):
            self._model = UnderFeedback(c, self.objective.is_quadratic)
        self._needs_damping = is_singular(c.R + c.R_du)
        self._probes = Probes(c.u_min, c.u_max)
        self._damping = np.zeros(len(c.u))

    def improve(
        self, plan: Array, references: Array, t: float, iterations: int | None, explores: bool
    ) -> Outcome:
        """Starting from `plan`. If it `explores`, it also starts from elsewhere when that plan is in doubt."""
        self.objective.aim(references, t)
        rounds = iterations or (_ROUNDS if self._searches else 1)
        descend = self._search if self._searches else self._solve
        start = self._model.first(plan)
        first = found = descend(start, rounds)
        if found.status == Status.INEXACT and self._along and not (self._has_equations or iterations):
            first = found = self._steadied(plan, found, rounds)
        stuck = self._stuck(found.step)
        if explores and self._is_in_doubt(found.status, stuck):
            trials = [self._actual(found), *map(self._simulate, self._probes.coarse(found.point.plan))]
            if best := self._best(trials):
                found = descend(self._model.at(trials[best].plan), rounds)
            starts = self._other_starts(start.plan, found) if self._has_equations else ()
            if others := [descend(self._model.at(other), rounds) for other in starts]:
                found = [found, *others][self._best([self._actual(each) for each in (found, *others)])]
        if found is not first:
            stuck[:] = False
            found = found._replace(status=Status.INEXACT) if found.status == Status.FAILED else found
        self._model.keep(found.point)
        return Outcome(found.point.plan, found.status, stuck)

    def forget(self) -> None:
        """The controller has taken another plan, to which the stored feedback law does not belong."""
        if hasattr(self._c, "gains"):
            self._c.gains[:] = 0

    def _steadied(self, plan: Array, found: _Descent, rounds: int) -> _Descent:
        """On an unstable plant the old plan runs away in open loop, to where a learned model's slopes mean nothing.

        The model linearised at the present state gives a plan that stays near, and the search begins anew from that.
        """
        linear, self._damping[:] = OpenLoop(self._c, False, self.objective.is_quadratic), 0
        step = self._step(linear, linear.at(plan))
        if step.solution.status == Status.FAILED:
            return found
        again = self._search(self._model.at(step.plan()), rounds)
        return again if again.status != Status.FAILED and self._best([found.point, again.point]) else found

    def _solve(self, point: Iterate, rounds: int) -> _Descent:
        """The linearised problem is the whole problem."""
        for done in range(rounds):
            step = self._step(self._model, self._model.at(point.plan) if done else point)
            if step.solution.status == Status.FAILED:
                break
            point = point._replace(plan=step.plan())
        return _Descent(point, step, step.solution.status)

    def _search(self, point: Iterate, rounds: int) -> _Descent:
        """The damping and the prices only grow, and may end a search early. So it begins anew for as long as that
        helps.
        """
        while True:
            found, done = self._descend(point, rounds)
            rounds -= done
            is_held_back = self._damping.any() and rounds > 0 and found.status != Status.FAILED
            if not (
                is_held_back
                and self._cost(found.point) < self._cost(point) - _STALLED * abs(self._cost(point))
            ):
                return found
            point = found.point

    def _descend(self, point: Iterate, rounds: int) -> tuple[_Descent, int]:
        """Each step is shortened until it lowers the merit: the cost plus a price on passing the output bounds.

        Also returns the rounds that it took.
        """
        prices, cost, past_limits = np.zeros(point.outputs.shape[1]), self._cost(point), True
        self._damping[:], costs = 0, [cost]
        for done in range(rounds):
            step = self._step(self._model, point, past_limits, is_first=not done)
            if step.solution.status == Status.FAILED or cost == np.inf:
                return _Descent(point, step, Status.INEXACT if done else Status.FAILED), done + 1
            prices = np.maximum(prices, 2 * step.solution.prices)
            excess = _excess(point, step.solution)
            merit, promise = (
                cost + prices @ excess,
                prices @ excess
                + step.coordinates.saving
                - step.solution.point[1:] @ step.solution.point[1:] / 2,
            )
            noise = 1e-12 * abs(merit)
            path = self._model.path(step.point, step.coordinates, step.solution.point)
            for length in _STEP_LENGTHS:
                trial = path(length)
                trial_cost, trial_excess = self._cost(trial), _excess(trial, step.solution)
                gain = merit - trial_cost - prices @ trial_excess
                if length == 1:
                    shortfall = promise - gain
                if gain >= _SUFFICIENT * length * promise - noise:
                    break
            else:
                if past_limits and self._is_on_a_limit(point):
                    past_limits = False
                    continue
                is_short = promise > 0.01 * abs(merit)
                return _Descent(point, step, max(step.solution.status, Status(int(is_short)))), done + 1
            self._adapt_damping(step, length, float(promise), float(gain))
            point, cost = trial, trial_cost
            is_within = (trial_excess <= 1e-7 * np.abs(point.outputs).max(axis=0)).all()
            # What the next step could gain is about the square of this one's error, over its promise.
            remaining = min(promise, abs(shortfall)) if length == 1 else promise
            costs.append(cost)
            has_stalled = len(costs) > _PATIENCE and np.ptp(costs[-_PATIENCE:]) < _STALLED * abs(costs[0])
            if has_stalled or (is_within and remaining <= _TOLERANCE * abs(merit)):
                return _Descent(point, step, step.solution.status), done + 1
        return _Descent(point, step, step.solution.status), done + 1

    def _step(
        self, model: OpenLoop | UnderFeedback, point: Iterate, past_limits: bool = True, is_first: bool = True
    ) -> _Step:
        blind = np.ones(len(self._damping), bool)

        def expand(point: Iterate, responses: Iterator[Array]) -> Quadratic:
            responses, watched = itertools.tee(responses)
            while blind.any() and (response := next(watched, None)) is not None:
                blind[response.any(axis=0)] = False
            return self._expand(point, responses)

        point, cost, coordinates = model.coordinates(point, expand, past_limits)
        solution = self._qp.solve(coordinates, point.plan, cost.changes, point.outputs, is_first)
        return _Step(point, cost, coordinates, solution, blind)

    def _expand(self, point: Iterate, responses: Iterator[Array]) -> Quadratic:
        (gradients, hessians), width = (
            self.objective.expansion(point.outputs, point.plan),
            point.outputs.shape[1],
        )
        damping = self._damping
        if self._needs_damping:
            damping = damping + self._least_damping(point, gradients, hessians, responses)
        if damping.any():
            hessians[:-1, width:, width:] += np.diag(damping)
        return Quadratic(gradients, hessians, self.objective.moves(point.plan), self._c.R_du, self._c.moves)

    def _least_damping(
        self, point: Iterate, gradients: Array, hessians: Array, responses: Iterator[Array]
    ) -> Array:
        """Where the cost has no curvature in an input, the damping lets a step cross its range a hundred times."""
        width = point.outputs.shape[1]
        curvature, slope = (
            hessians[0].diagonal()[width:] + self._c.R_du.diagonal(),
            np.abs(gradients[0, width:]),
        )
        for ahead, response in enumerate(responses, 1):
            curvature = np.where(
                curvature, curvature, (hessians[ahead, :width, :width] @ response * response).sum(axis=0)
            )
            slope = slope + np.abs(gradients[ahead, :width] @ response)
            if curvature.all():
                return _LEAST_DAMPING * curvature
        spans = self._probes.spans(point.plan)
        idle = _LEAST_DAMPING * (abs(self._cost(point)) or 1.0) / spans**2
        return np.where(curvature, _LEAST_DAMPING * curvature, np.where(slope, slope / (100 * spans), idle))

    def _adapt_damping(self, step: _Step, length: float, promise: float, gain: float) -> None:
        """Gauss–Newton leaves out the curvature of the dynamics. What a step shows of it damps the next."""
        if length == 1 and not self._damping.any():
            return
        spans = self._probes.spans(step.point.plan)
        change = length * (step.coordinates.inputs @ step.solution.point).reshape(-1, len(spans)) / spans
        if length == 1:
            self._damping /= 4 if gain > promise / 2 else 1
        else:
            self._damping += (
                (1 - length) * length * max(promise, 0) / max((change**2).sum(), 1e-300) / spans**2
            )

    def _cost(self, point: Iterate) -> float:
        return float(self.objective.costs(point.outputs[None], point.plan[None])[0])

    def _is_on_a_limit(self, point: Iterate) -> bool:
        if not isinstance(self._model, UnderFeedback):
            return False
        limits = self._c.dynamics.dynamics.limits
        return bool((point.details.states[:, None, : limits.shape[1]] == limits).any())

    def _stuck(self, step: _Step) -> Array:
        width = step.point.outputs.shape[1]
        is_moved = step.coordinates.outputs[:, 1:].any(axis=1).reshape(-1, width).any(axis=0)
        return np.asarray(~is_moved & step.cost.gradients[1:, :width].any(axis=0))

    def _best(self, trials: list[Iterate]) -> int:
        """Which has the least cost, of those that pass no output bound further than the first does."""
        c = self._c
        outputs, plans = (
            np.array([trial.outputs for trial in trials]),
            np.array([trial.plan for trial in trials]),
        )
        costs = self.objective.costs(outputs, plans)
        if c.bounds_output and costs[0] < np.inf:
            excess = np.maximum(np.maximum(c.y_min - outputs, outputs - c.y_max), 0)[:, 1:].sum(axis=1)
            costs[~(excess <= excess[0] + _TOLERANCE * np.abs(outputs[0]).sum(axis=0)).all(axis=1)] = np.inf
        best = int(costs.argmin())
        return best if costs[best] + _TOLERANCE * abs(costs[best]) < costs[0] else 0

    def _is_in_doubt(self, status: Status, stuck: Array) -> bool:
        """Whether a better plan may lie elsewhere. A learned model is not trusted far off, unless nothing else is
        left.
        """
        is_lost = status == Status.FAILED or bool(stuck.any())
        if self._is_linear:
            return self._searches
        return (self._along or is_lost) if self._has_equations else (self._along and is_lost)

    def _other_starts(self, start: Array, found: _Descent) -> Iterator[Array]:
        """An input that the search has not moved at all may be balanced on a saddle, as a symmetric problem's is."""
        c, plan = self._c, found.point.plan
        is_unmoved = np.abs(plan - start).max(axis=0) <= 1e-12 * self._probes.spans(plan)
        is_free = ((c.u_min < plan) & (plan < c.u_max)).any(axis=0)
        if self._searches and (is_unmoved & is_free).any():
            yield self._probes.nudged(plan)
        yield from self._off_plateau(found)

    def _off_plateau(self, found: _Descent) -> Iterator[Array]:
        """For each blind input, the cheapest and the middle level on either side at which the outputs answer to it."""
        for channel in np.flatnonzero(found.step.blind).tolist():
            plans = self._probes.fine(found.point.plan, channel)
            trials = [self._simulate(plan) for plan in plans]
            outputs = np.array([trial.outputs for trial in trials])
            costs = self.objective.costs(outputs, np.array([trial.plan for trial in trials]))
            differs = np.pad((outputs[1:] != outputs[:-1]).any(axis=(1, 2)), 1, mode="edge")
            is_above = plans[:, 0, channel] > found.point.plan[0, channel]
            for side in (is_above, ~is_above):
                usable = side & differs[1:] & differs[:-1] & (costs < np.inf)
                if usable.any():
                    yield from plans[usable][np.unique([costs[usable].argmin(), usable.sum() // 2])]

    def _actual(self, found: _Descent) -> Iterate:
        return found.point if self._along else self._simulate(found.point.plan)

    def _simulate(self, plan: Array) -> Iterate:
        if isinstance(self._model, UnderFeedback) or not self._has_equations:
            return self._model.at(plan)
        plan = self._model.admissible(plan)
        return Iterate(plan, self._c.dynamics.trajectory(plan).outputs, None)


def _excess(point: Iterate, solution: Solution) -> Array:
    """For each output, the sum of how far it passes the bounds of a solution."""
    outputs = point.outputs[1:]
    return np.maximum(np.maximum(solution.bounds[0] - outputs, outputs - solution.bounds[1]), 0).sum(axis=0)
