"""From the slopes of each of a plant's periods to those that controllers need. This is compiled once for all plants.

Sizes: M inputs, L outputs, H steps of horizon, and N entries of the model's state, the past inputs included.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from blockflow.core.model_routines import Linearization, Tangents
from blockflow.core.parameters import Array
from blockflow.core.plants.course import Course
from blockflow.jit import Compiled, Routine, copy_into, fill, routine

if TYPE_CHECKING:
    from blockflow.core.plants.dynamics_model import DynamicsModel


class Trajectory(NamedTuple):
    """A course, and its derivatives as it was last followed.

    `differentiate(past_limits)` fills AB[H, N, N + M] and C[H + 1, L, N]. `curve()` fills curvatures[H + 1, N, N] with
    the Hessians in the state of the outputs' sum under weights[H + 1, L].
    """

    course: Course
    AB: Array
    C: Array
    weights: Array
    curvatures: Array
    differentiate: Routine
    curve: Routine


class Differentiator(Compiled, fastmath={"contract"}, doing="the model's derivatives"):
    """Gives a `trajectory`, and `tangents` if that has one step."""

    def __init__(self, model: "DynamicsModel", horizon: int, state: Array) -> None:
        dynamics, self.hold, self.own_state = model.dynamics, model.hold, model.state
        n, m, size, width = len(dynamics.states), dynamics.inputs, dynamics.size, dynamics.outputs
        self.course, self.point = model.make_course(horizon, state), model.make_course(0, state)
        self.first_z, self.free = (
            dynamics.memory,
            dynamics.states[dynamics.states < dynamics.bias("input")[0]],
        )
        shapes = (horizon, size, size + m), (horizon + 1, width, size), (horizon + 1, width)
        AB, C, weights = map(np.zeros, shapes)
        curvatures, self.before = np.zeros((horizon + 1, size, size)), np.zeros((n, size + m))
        # The columns of the state and the input that each period's taps read, and that become the past inputs.
        (channels, lags), depth = dynamics.taps, dynamics.taps.depth
        self.columns = n + np.minimum(depth + np.arange(self.hold)[:, None] - lags, depth) * m + channels
        remembered = n + np.minimum(np.arange(depth) + self.hold, depth)[:, None] * m + np.arange(m)
        AB[:, np.arange(n, size), remembered.ravel()] = 1
        self.trajectory = Trajectory(self.course, AB, C, weights, curvatures, self.differentiate, self.curve)
        self.tangents = Tangents(
            *(state, self.course.plan[0], self.course.states[1, :size], AB[0], self.point.outputs[0]),
            *(np.zeros((width, size)), self.present, self.step, self.observe, np.arange(size)),
        )

    @routine
    def present(self) -> None:
        copy_into(self.course.state, self.own_state)

    @routine
    def step(self, ahead: int) -> None:
        self.course.begin(ahead)
        self.course.follow(False)
        self._chain(True)

    @routine
    def observe(self, ahead: int) -> None:
        self.point.begin(ahead)
        self.point.follow(False)
        self.point.output_slopes()
        for i in range(len(self.tangents.C)):
            copy_into(self.tangents.C[i], self.point.readings[0, i])

    @routine
    def differentiate(self, past_limits: bool) -> None:
        C = self.trajectory.C
        self._chain(past_limits)
        self.course.output_slopes()
        for ahead in range(len(C)):
            for i in range(C.shape[1]):
                copy_into(C[ahead, i], self.course.readings[ahead, i])

    @routine
    def curve(self) -> None:
        course, points, C = self.course, self.course.points, self.trajectory.C
        weights, curvatures = self.trajectory.weights, self.trajectory.curvatures
        for j in range(len(self.free)):
            place, size = self.free[j], abs(self.first_z[self.free[j]])
            for ahead in range(len(points)):
                size = max(size, abs(points[ahead, place]))
            nudge = 1e-4 * size if size else 1e-8
            for ahead in range(len(points)):
                points[ahead, place] += nudge
            course.output_slopes()
            for ahead in range(len(points)):
                points[ahead, place] = course.zs[ahead * self.hold, place]
                for k in range(len(self.free)):
                    change = 0.0
                    for i in range(C.shape[1]):
                        change += weights[ahead, i] * (course.readings[ahead, i, k] - C[ahead, i, k])
                    curvatures[ahead, j, k] = change / nudge

    def _chain(self, past_limits: bool) -> None:
        steps, before, n = self.course.steps, self.before, len(self.before)
        self.course.step_slopes(past_limits)
        for tick in range(len(steps)):
            slopes, within = self.trajectory.AB[tick // self.hold, :n], tick % self.hold
            if within:
                copy_into(before, slopes)
            fill(slopes, 0.0)
            for i in range(n):
                for j in range(n):
                    if not within:
                        slopes[i, j] = steps[tick, i, j]
                    for column in range(slopes.shape[1] if within else 0):
                        slopes[i, column] += steps[tick, i, j] * before[j, column]
                for tap in range(self.columns.shape[1]):
                    slopes[i, self.columns[within, tap]] += steps[tick, i, n + tap]


class Condenser(Compiled, fastmath={"contract"}, doing="the linearised model"):
    """Gives a `linearization`. The past inputs count as numbers and not as states, so a long dead time costs little."""

    def __init__(self, model: "DynamicsModel", horizon: int) -> None:
        dynamics = model.dynamics
        self.is_linear, self.hold, (self.channels, self.lags) = dynamics.is_linear, model.hold, dynamics.taps
        self.course, self.point = model.make_course(horizon), model.make_course(1, np.zeros(dynamics.size))
        self.linearization = Linearization.of(self.run, horizon, dynamics.inputs, dynamics.outputs)
        # Column 0 is the state's departure from its point, and the others are its slopes.
        self.now, self.coming = np.zeros((2, len(dynamics.states), 1 + horizon * dynamics.inputs))

    @routine
    def run(self, along: bool) -> None:
        course, plan, n = self.course, self.linearization.plan, len(self.now)
        copy_into(course.plan, plan)
        course.begin(0)
        about = course
        if self.is_linear or not along:
            course.feed()
            about = self.point
            for i in range(len(about.state)):  # as if the first input had always held
                about.state[i] = course.state[i] if i < n else plan[0, (i - n) % plan.shape[1]]
            copy_into(about.plan, plan)
            about.begin(0)
        about.follow(False)
        about.step_slopes(True)
        about.output_slopes()
        self._predict(about, self.is_linear or not along)

    def _predict(self, about: Course, is_point: bool) -> None:
        """Run the Jacobians under the plan's own taps. Those of a point are used again and again."""
        outputs, slopes, actual = self.linearization.outputs, self.linearization.slopes, self.course.ws
        now, coming, (horizon, m), n = self.now, self.coming, self.course.plan.shape, len(self.now)
        fill(now, 0.0)
        fill(slopes, 0.0)
        for tick in range(len(actual) + 1):
            at, ahead = tick % len(about.steps), tick // self.hold
            reached, point = min(ahead + 1, horizon) * m, 0 if is_point else ahead
            for i in range(outputs.shape[1] if tick % self.hold == 0 else 0):
                outputs[ahead, i] = about.outputs[point, i]
                for j in range(n):
                    weight = about.readings[point, i, j]
                    if weight:
                        outputs[ahead, i] += weight * now[j, 0]
                        _add(slopes[ahead, i], weight, now[j, 1:], reached)
            for i in range(n if tick < len(actual) else 0):
                row, step = coming[i], about.steps[at, i]
                fill(row, 0.0)
                for j in range(n):
                    if step[j]:
                        _add(row, step[j], now[j], 1 + reached)
                for j in range(actual.shape[1]):
                    row[0] += step[n + j] * (actual[tick, j] - about.ws[at, j])
                    if j < len(self.lags) and tick >= self.lags[j]:
                        row[1 + (tick - self.lags[j]) // self.hold * m + self.channels[j]] += step[n + j]
                if is_point and at + 1 == len(about.steps):  # back to the first point
                    row[0] += about.states[1, i] - about.states[0, i]
            now, coming = coming, now


def _add(target: Array, weight: float, source: Array, count: int) -> None:
    for i in range(count):
        target[i] += weight * source[i]
