"""Plans that are simulated under a feedback law. Sizes: H steps, M inputs, L outputs, N states."""

import numpy as np

from blockflow import Context
from blockflow.blocks.control.optimization.convexifier import Convexifier
from blockflow.blocks.control.optimization.riccati import Riccati
from blockflow.blocks.control.optimization.stage_maps import Stages
from blockflow.blocks.control.optimization.subproblem import (
    LocalModel,
    Subproblem,
    read_plan,
    write_points,
)
from blockflow.jit import Compiled, Routine, copy_into, fill, flat, routine


class UnderFeedback(Compiled, doing="the linearised problem"):
    """For a plant's own equations. Each trial plan is simulated under the Riccati feedback law, as in iterative LQR.

    So it stays near the trajectory that was linearised, even where the plant is unstable and the horizon long.
    """

    def __init__(self, c: Context, problem: Subproblem) -> None:
        self.c, self.problem = c, problem
        self.trajectory = trajectory = c.dynamics.make_trajectory(len(c.plan))
        self.course, is_quadratic = trajectory.course, not c.stages.functions
        curvatures = trajectory.curvatures[:0] if is_quadratic else trajectory.curvatures
        riccati = Riccati(problem, Stages(trajectory.AB, trajectory.C, curvatures=curvatures))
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
            len(c.dynamics.state),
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
        self.load(self.trajectory.C.shape[2])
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
