"""One plan, followed through a plant's equations period by period. This is compiled for each plant.

Sizes: M inputs, L outputs, H steps of horizon, T periods of the plant, N entries of `Dynamics.states`, and W taps and
disturbances.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.outset import Outset
from blockflow.jit import Compiled, Routine, copy_into, routine

if TYPE_CHECKING:
    from blockflow.core.plants.dynamics_model import DynamicsModel


class Course(NamedTuple):
    """`begin(ahead)` takes the model's `state`, at that many steps from now, and `follow(False)` applies `plan`.

    states[H + 1, :]: the model's state and then the input before it. The caller sets that input in the first row.
    zs[T + 1, :], ws[T, W] and times[T + 1]: what `Dynamics` takes. `feed()` sets ws alone.
    `follow(True)` adds to each input the product of its gains[H, M, :] and the departure of `states` from `nominal`.
    It keeps the result within limits[H, 4, M], the lowest and highest input and change, and writes it to `plan`.
    `step_slopes(past_limits)` fills steps[T, N, N + W], and `output_slopes()` readings[H + 1, L, N], the latter at
    the rows of `points`, which `follow` sets to z at each step.
    """

    state: Array
    plan: Array
    gains: Array
    nominal: Array
    limits: Array
    states: Array
    outputs: Array
    zs: Array
    ws: Array
    times: Array
    points: Array
    steps: Array
    readings: Array
    begin: Routine
    feed: Routine
    follow: Routine
    step_slopes: Routine
    output_slopes: Routine


class Follower(Compiled, doing="the plant's model"):
    """`Dynamics.slope_functions` take this object. They fill `raw_steps` and `raw_readings`, which leave out the
    biases: `free` has the entries of z that the equations see.
    """

    def __init__(self, model: "DynamicsModel", horizon: int, state: Array) -> None:
        dynamics, self.hold = model.dynamics, model.hold
        self.users_code, self.advance, self.measure = dynamics.users_code, dynamics.advance, dynamics.measure
        (self.of_steps, self.of_outputs), self.data = dynamics.slope_functions, dynamics.data
        self.channels, self.lags = dynamics.taps
        ticks, n, m, width = horizon * self.hold, len(dynamics.states), dynamics.inputs, dynamics.outputs
        w, row, size = len(self.lags) + dynamics.disturbances, dynamics.size + m, len(dynamics.memory)
        self.outset, self.line = Outset(model, ticks, state), np.zeros((dynamics.taps.depth + ticks, m))
        self.biases = int(dynamics.bias("input")[0])
        self.free = dynamics.states[dynamics.states < self.biases]
        self.course = course = Course(
            state=state,
            plan=np.zeros((horizon, m)),
            gains=np.zeros((horizon, m, row)),
            nominal=np.zeros((horizon + 1, row)),
            limits=np.zeros((horizon, 4, m)),
            states=np.zeros((horizon + 1, row)),
            outputs=np.zeros((horizon + 1, width)),
            zs=np.zeros((ticks + 1, size)),
            ws=np.zeros((ticks, w)),
            times=self.outset.times,
            points=np.zeros((horizon + 1, size)),
            steps=np.zeros((ticks, n, n + w)),
            readings=np.zeros((horizon + 1, width, n)),
            begin=self.begin,
            feed=self.feed,
            follow=self.follow,
            step_slopes=self.step_slopes,
            output_slopes=self.output_slopes,
        )
        seen, self.raw_steps, self.raw_readings = len(self.free), course.steps, course.readings
        # For each tap, the state that is the bias on its input, or -1.
        self.tap_biases = np.full(len(self.lags), -1)
        if seen < n:
            self.raw_steps = np.zeros((ticks, seen, seen + w))
            self.raw_readings = np.zeros((horizon + 1, width, seen))
            course.steps[:, seen:, seen:n] = np.eye(n - seen)
            course.readings[..., seen:] = dynamics.bias("output")[:, None] == dynamics.states[seen:]
            if dynamics.states[seen] == self.biases:
                self.tap_biases = seen + self.channels

    @routine
    def begin(self, ahead: int) -> None:
        self.outset.read(ahead)
        copy_into(self.course.zs, self.outset.z)
        copy_into(self.line, self.outset.history)

    @routine
    def feed(self) -> None:
        for tick in range(len(self.course.ws)):
            self._feed(tick)

    @routine
    def follow(self, has_feedback: bool) -> None:
        course, free, (horizon, m) = self.course, self.outset.free, self.course.plan.shape
        zs, states = course.zs, course.states
        for ahead in range(horizon + 1):
            first, state, y = ahead * self.hold, states[ahead], course.outputs[ahead]
            copy_into(course.points[ahead], zs[first])
            self.measure(zs[first], course.times[first], self.data, y)
            for i in range(len(y)):
                y[i] += zs[first, self.biases + m + i]
            for i in range(len(free)):
                state[i] = zs[first, free[i]]
            copy_into(state[len(free) : len(state) - m], self.line[first:])
            if ahead == horizon:
                break
            if has_feedback:
                self._feed_back(ahead)
            copy_into(states[ahead + 1, len(state) - m :], course.plan[ahead])
            for tick in range(first, first + self.hold):
                self._feed(tick)
                copy_into(zs[tick + 1], zs[tick])
                self.advance(zs[tick + 1], course.ws[tick], course.times[tick], self.data)

    @routine
    def step_slopes(self, past_limits: bool) -> None:
        """With `past_limits`, a state that a limit holds keeps its slopes, so that a plan can lead it off the limit."""
        self.of_steps(self, past_limits)
        raw, whole, seen = self.raw_steps, self.course.steps, len(self.free)
        for tick in range(len(raw) if seen < whole.shape[1] else 0):
            for i in range(seen):
                for j in range(whole.shape[1]):
                    whole[tick, i, j] = raw[tick, i, j] if j < seen else 0.0
                for j in range(raw.shape[2] - seen):
                    whole[tick, i, whole.shape[1] + j] = raw[tick, i, seen + j]
                    if j < len(self.lags) and self.tap_biases[j] >= 0:
                        whole[tick, i, self.tap_biases[j]] += raw[tick, i, seen + j]

    @routine
    def output_slopes(self) -> None:
        self.of_outputs(self)
        raw, whole = self.raw_readings, self.course.readings
        for ahead in range(len(raw) if raw.size < whole.size else 0):
            for i in range(raw.shape[1]):
                copy_into(whole[ahead, i], raw[ahead, i])

    def _feed(self, tick: int) -> None:
        course, now = self.course, len(self.line) - len(self.course.ws) + tick
        copy_into(self.line[now], course.plan[tick // self.hold])
        for i in range(len(self.lags)):
            channel = self.channels[i]
            course.ws[tick, i] = self.line[now - self.lags[i], channel] + course.zs[0, self.biases + channel]
        copy_into(course.ws[tick, len(self.lags) :], self.outset.d[tick])

    def _feed_back(self, ahead: int) -> None:
        course = self.course
        u, state, limits = course.plan[ahead], course.states[ahead], course.limits[ahead]
        for j in range(len(u)):
            wanted, last = u[j], state[len(state) - len(u) + j]
            for i in range(len(state)):
                wanted += course.gains[ahead, j, i] * (state[i] - course.nominal[ahead, i])
            u[j] = min(max(wanted, limits[0, j], last + limits[2, j]), limits[1, j], last + limits[3, j])
