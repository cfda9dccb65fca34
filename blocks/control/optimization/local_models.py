"""How the optimiser simulates a plan and linearises about it. Sizes: H steps, M inputs, L outputs, N states."""

import functools
from typing import NamedTuple

import numpy as np

from blockflow import Array, Context, DynamicsModel, Site
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.optimization.condensed import Condensed
from blockflow.blocks.control.optimization.convexifier import Convexifier
from blockflow.blocks.control.optimization.riccati import Riccati, Stages
from blockflow.blocks.control.optimization.subproblem import Coordinates, Subproblem
from blockflow.jit import Compiled, Routine, copy_into, deferred, fill, flat, routine

# The Riccati recursion costs the cube of the number of states, which a long dead time makes large.
_MOST_STATES_FOR_FEEDBACK = 40
_NO_DRIFTS, _NO_CURVATURES = np.zeros((0, 0)), np.zeros((0, 0, 0))


class LocalModel(NamedTuple):
    """simulate(is_first): makes the trial's plan admissible, and sets its outputs. The first in a step is the last
        step's plan.
    linearize(past_limits): about the iterate, which was the last to be simulated. It may move the iterate's outputs.
    curve(): takes in the outputs' own curvature, under the cost's gradients.
    fall_back(): linearises anew for coordinates that are more accurate. Returns whether it could.
    set_out(): prepares for `follow(length)`, which sets the trial to the iterate after that share of the change.
    stand_still(): sets the trial as if the plant stayed where it is. Returns whether it could.
    keep(): remembers what the next step starts from, besides the plan.
    """

    coordinates: Coordinates
    simulate: Routine
    linearize: Routine
    curve: Routine = Routine()
    fall_back: Routine = Routine()
    set_out: Routine = Routine()
    follow: Routine = Routine()
    keep: Routine = Routine()
    stand_still: Routine = Routine()


def feedback_state(site: Site, horizon: int) -> dict[str, Array]:
    """The law and the trajectory of the last plan, for a model that is small enough to have them."""
    dynamics, m = site.dynamics.get("model"), site.widths["m"]
    if dynamics is None or dynamics.size > _MOST_STATES_FOR_FEEDBACK:
        return {}
    return {
        "gains": np.zeros((horizon, m, dynamics.size + m)),
        "nominal": np.zeros((horizon + 1, dynamics.size + m)),
    }


def local_model(c: Context, problem: Subproblem, along: bool, is_linear: bool) -> LocalModel:
    is_quadratic, has_few_states = not c.stages.functions, hasattr(c, "gains")
    if has_few_states and is_quadratic and not along:
        return StepByStep(c, problem, along).model
    if has_few_states and (along or is_linear):
        return UnderFeedback(c, problem).model
    return OpenLoop(c, problem, along).model


class OpenLoop(Compiled, doing="the linearised problem"):
    """For any model.

    It is linearised `along` the plan, or else once, and then stands for the model in the search too.
    """

    def __init__(self, c: Context, problem: Subproblem, along: bool) -> None:
        self.c, self.problem, self.along = c, problem, along
        self.linearization = c.dynamics.make_linearization(*c.plan.shape)
        other = functools.cache(lambda: StepByStep(c, problem, along).model)

        def step(name: str) -> Routine:
            return deferred(lambda: getattr(other().coordinates, name))

        condensed = Condensed(
            problem, self.linearization.slopes, Coordinates(*map(step, Coordinates._fields))
        )
        self.defers, self.walk = condensed.defers, deferred(lambda: other().linearize)
        # The outputs of a drifting model are no prediction, and a search would need one.
        fall_back = self.fall_back if along or not c.stages.functions else Routine()
        self.model = LocalModel(
            condensed.coordinates, self.simulate, self.linearize, fall_back=fall_back, follow=self.follow
        )

    @routine
    def simulate(self) -> None:
        trial, made = self.problem.trial, self.linearization
        make_admissible(trial, self.c.previous, self.c.limits, self.problem.moves)
        read_plan(trial, made.plan)
        made.run(self.along)
        for ahead in range(len(trial)):
            copy_into(trial[ahead], made.outputs[ahead])

    @routine
    def linearize(self) -> None:
        self.defers[0], self.problem.is_stale[0] = False, True

    @routine
    def fall_back(self) -> bool:
        self.defers[0] = True
        self.walk()
        return True

    @routine
    def follow(self, length: float) -> None:
        move(self.problem, length)
        if self.along:
            self.simulate()


class StepByStep(Compiled, doing="the linearised problem"):
    """From any model's tangents. Unless it goes `along` the plan, each step drifts from the present state."""

    def __init__(self, c: Context, problem: Subproblem, along: bool) -> None:
        self.c, self.problem, self.along, model = c, problem, along, c.dynamics
        (horizon, m), n = c.plan.shape, len(model.state)
        self.tangents, count = model.make_tangents(m), horizon if along or model.is_previewing else 1
        AB, C = np.full((count, n, n + m), np.nan), np.zeros((count + 1, problem.width, n))
        self.stages = Stages(AB, C, _NO_DRIFTS if along else np.zeros((horizon, n)), _NO_CURVATURES)
        # Where the past inputs begin in the state. A point has them all equal to the first input.
        self.past_at = len(model.dynamics.states) if isinstance(model, DynamicsModel) and not along else n
        riccati, self.past = Riccati(problem, self.stages), np.zeros(n)
        self.load, self.model = riccati.load, LocalModel(riccati.coordinates, self.simulate, self.linearize)

    @routine
    def simulate(self) -> None:
        make_admissible(self.problem.trial, self.c.previous, self.c.limits, self.problem.moves)

    @routine
    def linearize(self) -> None:
        at, stages, points, width = self.tangents, self.stages, self.problem.iterate, self.problem.width
        at.present()
        for i in range(self.past_at, len(at.state)):
            first = points[0, width + (i - self.past_at) % len(at.u)]
            self.past[i], at.state[i] = at.state[i] - first, first
        has_changed = False
        for ahead in range(len(points)):
            if self.along or not ahead:
                at.observe(ahead)
                copy_into(at.u, points[ahead, width:])
            copy_into(points[ahead], at.y)
            if ahead < len(stages.C):
                has_changed |= _take(stages.C[ahead], at.C)
            if ahead < len(stages.AB):
                at.step(ahead)
                has_changed |= _take(stages.AB[ahead], at.AB)
            if self.along:
                copy_into(at.state, at.following)
            elif ahead < len(stages.drifts):
                self._set_drift(ahead)
        if has_changed:
            self.load()

    def _set_drift(self, ahead: int) -> None:
        at, n, planned = self.tangents, len(self.past), self.problem.iterate[ahead, self.problem.width :]
        for i in range(n):
            drift = at.following[i] - at.state[i]
            for j in range(len(at.u)):
                drift += at.AB[i, n + j] * (planned[j] - at.u[j])
            for j in range(n if ahead else self.past_at, n):
                drift += at.AB[i, j] * self.past[j]
            self.stages.drifts[ahead, i] = drift


class UnderFeedback(Compiled, doing="the linearised problem"):
    """For a plant's own equations. Each trial plan is simulated under the Riccati feedback law, as in iterative LQR.

    So it stays near the trajectory that was linearised, even where the plant is unstable and the horizon long.
    """

    def __init__(self, c: Context, problem: Subproblem) -> None:
        self.c, self.problem = c, problem
        self.trajectory = trajectory = c.dynamics.make_trajectory(len(c.plan))
        self.course, is_quadratic = trajectory.course, not c.stages.functions
        curvatures = _NO_CURVATURES if is_quadratic else trajectory.curvatures
        riccati = Riccati(problem, Stages(trajectory.AB, trajectory.C, _NO_DRIFTS, curvatures))
        self.load, self.factor, self.law, self.variables = (
            riccati.load,
            riccati.factor,
            riccati.gains,
            riccati.variables,
        )
        self.roots, self.convexify = (
            riccati.roots,
            Routine() if is_quadratic else Convexifier(curvatures).mirror,
        )
        (self.states, self.moved), self.stiffness = (
            np.zeros((2, *c.nominal.shape)),
            np.zeros(problem.stiffness.shape),
        )
        curve = Routine() if is_quadratic else self.curve
        self.model = LocalModel(
            riccati.coordinates,
            self.simulate,
            self.linearize,
            curve,
            Routine(),
            self.set_out,
            self.follow,
            self.keep,
            self.stand_still,
        )

    @routine
    def simulate(self, is_first: bool) -> None:
        """The first is corrected for how the plant has strayed from the last step's trajectory."""
        c, course = self.c, self.course
        for ahead in range(len(course.limits)):
            copy_into(course.limits[ahead], c.limits)
            if ahead >= self.problem.moves:
                fill(course.limits[ahead, 2:], 0.0)
        if is_first:
            copy_into(c.gains, c.gains[1:])
            copy_into(c.nominal, c.nominal[1:])
        copy_into(course.nominal, c.nominal)
        copy_into(course.gains, c.gains)
        if not is_first:
            fill(course.gains, 0.0)
        copy_into(course.states[0, self.trajectory.C.shape[2] :], c.previous)
        course.begin(0)
        self._run()

    @routine
    def stand_still(self) -> bool:
        course = self.course
        write_points(course.outputs, self.c.plan, self.problem.trial)
        self.simulate(False)
        for rows in (course.zs, course.points, course.states, course.outputs):
            for row in range(1, len(rows)):
                copy_into(rows[row], rows[0])
        write_points(course.outputs, course.plan, self.problem.trial)
        return True

    @routine
    def linearize(self, past_limits: bool) -> None:
        self.trajectory.differentiate(past_limits)
        self.load()
        copy_into(self.states, self.course.states)

    @routine
    def curve(self) -> None:
        """A cost of the user's may be linear in an output such as an energy, which then has all of the curvature."""
        trajectory, is_curved = self.trajectory, False
        slopes, size = flat(trajectory.C), trajectory.C[0].size
        for i in range(size, len(slopes)):
            is_curved |= slopes[i] != slopes[i - size]
        fill(trajectory.curvatures, 0.0)
        if is_curved:
            for ahead in range(len(trajectory.weights)):
                copy_into(trajectory.weights[ahead], self.problem.gradients[ahead])
            trajectory.curve()
            self.convexify(len(trajectory.weights))

    @routine
    def set_out(self) -> None:
        c, m, size = self.c, len(self.c.previous), self.moved.shape[1]
        for ahead in range(len(self.moved)):
            for i in range(size):  # The recursion has the last input first, and a course has it last.
                self.moved[ahead, i] = self.variables[ahead, (i + m) % size]
        self._hold_bounded_inputs()
        for ahead in range(len(c.gains)):
            for j in range(m):
                copy_into(c.gains[ahead, j], self.law[ahead, j, m:size])
                copy_into(c.gains[ahead, j, size - m :], self.law[ahead, j])
        copy_into(self.course.gains, c.gains)

    @routine
    def follow(self, length: float) -> None:
        nominal, states, moved = flat(self.course.nominal), flat(self.states), flat(self.moved)
        for i in range(len(nominal)):
            nominal[i] = states[i] + length * moved[i]
        move(self.problem, length)
        self._run()

    @routine
    def keep(self) -> None:
        c, total = self.c, 0.0
        copy_into(c.nominal, self.course.states)
        for values in (flat(c.gains), flat(c.nominal)):
            for value in values:
                total += value
        if not abs(total) < np.inf:
            fill(c.gains, 0.0)
            fill(c.nominal, 0.0)

    def _hold_bounded_inputs(self) -> None:
        """An input that the step leaves on a bound cannot correct anything, so the others' gains make up for it."""
        c, problem, width = self.c, self.problem, self.problem.width
        copy_into(self.stiffness, problem.stiffness)
        for j in range(len(c.previous)):
            size = 0.0
            for ahead in range(problem.moves):
                size = max(size, abs(problem.iterate[ahead, width + j] + problem.change[ahead, width + j]))
            for ahead in range(problem.moves):
                u = problem.iterate[ahead, width + j] + problem.change[ahead, width + j]
                if min(u - c.limits[0, j], c.limits[1, j] - u) <= 1e-6 * size:
                    problem.stiffness[ahead, width + j] += 1e20 / self.roots[ahead, j, j] ** 2
                    problem.is_stale[0] = True
        if problem.is_stale[0]:
            self.factor()
            copy_into(problem.stiffness, self.stiffness)

    def _run(self) -> None:
        read_plan(self.problem.trial, self.course.plan)
        self.course.follow(True)
        write_points(self.course.outputs, self.course.plan, self.problem.trial)


def read_plan(points: Array, plan: Array) -> None:
    for ahead in range(len(plan)):
        for j in range(plan.shape[1]):
            plan[ahead, j] = points[ahead, j - plan.shape[1]]


def write_points(outputs: Array, plan: Array, points: Array) -> None:
    for ahead in range(len(points)):
        for i in range(outputs.shape[1]):
            points[ahead, i] = outputs[ahead, i]
        for j in range(plan.shape[1]):
            points[ahead, outputs.shape[1] + j] = plan[min(ahead, len(plan) - 1), j]


def move(problem: Subproblem, length: float) -> None:
    """Set the trial to the iterate plus that share of the change."""
    trial, iterate, change = flat(problem.trial), flat(problem.iterate), flat(problem.change)
    for i in range(len(trial)):
        trial[i] = iterate[i] + length * change[i]


def _take(target: Array, source: Array) -> bool:
    """Copy, and tell whether that has changed anything."""
    old, new, differs = flat(target), flat(source), False
    for i in range(len(old)):
        differs |= old[i] != new[i]
        old[i] = new[i]
    return differs
