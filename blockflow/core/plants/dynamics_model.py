"""A plant's equations together with a state, as a model for controllers."""

import copy
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from blockflow.core.block import Context
from blockflow.core.model import Model, Prediction, Tangent
from blockflow.core.parameters import Array
from blockflow.core.plants.dynamics import Dynamics
from blockflow.core.plants.model_kernels import predict
from blockflow.jit import Stream, fill_normal, fill_uniform

_NO_FEEDBACK = np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0, 0))


class Trajectory(NamedTuple):
    """What a plan leads to. Each row of `states[H + 1, :]` is the model's state and then the input before it.

    `zs`, `ws` and `times` have a row for each of the plant's own periods, and are what `Dynamics` takes.
    """

    inputs: Array
    states: Array
    outputs: Array
    zs: Array
    ws: Array
    times: Array


class DynamicsModel(Model):
    """The model of a block that has `Dynamics`. `state`, `output` and `memory` are views of its context `c`.

    `c.d` has the disturbances, if there are any, and `c.time[0]` the time, unless that does not matter.

    memory: the rest of z as it is now, from the index `memory_at` on. By default that is as the run began.
    root: for an estimate, a square root of the covariance of the first entries of the state.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        c: Context,
        state: Array,
        output: Array,
        *,
        memory: Array | None = None,
        memory_at: int = 0,
        root: Array | None = None,
    ) -> None:
        self.dynamics, self.state, self.output = dynamics, state, output
        self._c, self._memory, self._memory_at, self._root = c, memory, memory_at, root
        self._time: Array = getattr(c, "time", np.zeros(1))
        self._hold, self._draws = 1, np.empty((0, 0))
        # The biases come last among the states, and the equations do not see them.
        self._unbiased = dynamics.states[dynamics.states < dynamics.bias("input")[0]]

    def held(self, steps: int) -> Self:
        slower = copy.copy(self)
        slower._hold *= steps
        return slower

    def previewing(self) -> Self:
        other = copy.copy(self)
        other.is_previewing = bool(self.dynamics.disturbances)
        return other

    def rollout(self, inputs: Array) -> Array:
        dynamics, hold = self.dynamics, self._hold
        zs = self._draws if len(self._draws) else self._z(self.state)[None]
        d, history = self._disturbances(0, len(inputs) * hold), self._history(self.state)
        outputs = dynamics.roll_out(zs, history, inputs, d, self._time[0], hold)
        if len(self._unbiased) < len(dynamics.states):
            outputs += zs[:, -dynamics.outputs :, None]
        return outputs

    def sample(self, random: Stream, count: int, horizon: int, covariance: Array | None) -> Self:
        """Draws of the estimate's error, in mirrored pairs, and of the uncertain constants that are not estimated.

        Each constant takes evenly spaced values from one end of its range to the other, in a random order. So however
        few the draws, they include the extremes.
        """
        dynamics = self.dynamics
        ranges = [
            (index, ends)
            for name, entries in dynamics.uncertain.items()
            for index, ends in zip(dynamics.constants[name], entries, strict=True)
            if index >= 0 and index not in dynamics.states
        ]
        if not ranges and self._root is None:
            return self
        sampled, order = copy.copy(self), np.empty(count)
        sampled._draws = np.tile(self._z(self.state), (count, 1))
        for index, (low, high) in ranges if count > 1 else ():
            fill_uniform(random, order)
            sampled._draws[order.argsort(), index] = np.linspace(low, high, count)
        if self._root is not None:
            normal = np.empty((count // 2, len(self._root)))
            fill_normal(random, normal)
            errors = np.vstack([normal, -normal]) @ self._root.T
            # A constant whose sign is known keeps it, since a negative mass would make nonsense of every rollout.
            sizes = np.abs(self.state[: len(self._root)])
            is_constant = np.isin(dynamics.states, np.concatenate([[-1], *dynamics.constants.values()]))
            most = np.where(is_constant & (sizes**2 > (self._root**2).sum(axis=1)), 0.9 * sizes, np.inf)
            sampled._draws[: len(errors), dynamics.states] += errors.clip(-most, most)
            limited = dynamics.states[: dynamics.limits.shape[1]]
            sampled._draws[:, limited] = sampled._draws[:, limited].clip(*dynamics.limits)
        return sampled

    def trajectory(
        self,
        plan: Array,
        previous: Array | None = None,
        feedback: tuple[Array, Array, Array] = _NO_FEEDBACK,
        *,
        state: Array | None = None,
        ahead: int = 0,
    ) -> Trajectory:
        """Follow `plan[H, M]` from the present state, or from `state` at `ahead` steps from now.

        `feedback` is `gains[H, M, :]`, `nominal[H, :]` and `limits[H, 4, M]`. Each input then gains the product of
        its gain and the departure of `states` from the nominal row. It is kept within the lowest and highest input
        and change in `limits`, the first change being from `previous`.
        """
        dynamics, state = self.dynamics, self.state if state is None else state
        ticks, taps = len(plan) * self._hold, dynamics.taps
        found = Trajectory(
            inputs=np.array(plan, order="C"),
            states=np.empty((len(plan) + 1, dynamics.size + dynamics.inputs)),
            outputs=np.empty((len(plan) + 1, dynamics.outputs)),
            zs=np.empty((ticks + 1, len(dynamics.memory))),
            ws=np.empty((ticks, len(taps.lags) + dynamics.disturbances)),
            times=self._times(ahead, ticks + 1),
        )
        found.zs[0], found.states[0, dynamics.size :] = self._z(state), 0 if previous is None else previous
        line = np.concatenate([self._history(state), np.empty((ticks, dynamics.inputs))])
        given = dynamics.states, *taps, found.times, self._disturbances(ahead, ticks), found.inputs, *feedback
        dynamics.follow(*given, line, found.zs, found.ws, found.states, found.outputs)
        return found

    def jacobians(self, along: Trajectory, past_limits: bool = True) -> tuple[Array, Array, Array]:
        """`A[H, :, :]`, `B[H, :, M]` and `C[H + 1, L, :]` at each step of a trajectory, for the model's state.

        With `past_limits`, a state that a limit holds keeps its slopes, so that a plan can lead it off the limit.
        """
        dynamics, hold, horizon = self.dynamics, self._hold, len(along.inputs)
        n, m, size, depth = len(dynamics.states), dynamics.inputs, dynamics.size, dynamics.taps.depth
        steps = self._step_jacobians(along, past_limits).reshape(horizon, hold, n, -1)
        # The slopes in the state, the past inputs and the new input, of each of those as the periods pass.
        line = np.eye(size + m)[n:].reshape(depth + 1, m, -1)
        slopes = np.eye(n, size + m)
        for tick in range(hold):
            taps = line[np.minimum(depth + tick - dynamics.taps.lags, depth), dynamics.taps.channels]
            slopes = steps[:, tick, :, :n] @ slopes + steps[:, tick, :, n : n + len(taps)] @ taps
        if depth:
            remembered = line[np.minimum(np.arange(depth) + hold, depth)].reshape(depth * m, -1)
            slopes = np.concatenate(
                [slopes, np.broadcast_to(remembered, (horizon, *remembered.shape))], axis=1
            )
        return slopes[..., :size], slopes[..., size:], self._with_history(self._output_jacobians(along))

    def curvatures(self, along: Trajectory, weights: Array) -> Array:
        """At each step of a trajectory, the Hessian in the state of the outputs' sum under `weights[H + 1, L]`."""
        dynamics, free = self.dynamics, self._unbiased
        zs, times = along.zs[:: self._hold], along.times[:: self._hold]
        sizes = np.maximum(np.abs(zs[:, free]).max(axis=0), np.abs(dynamics.memory[free]))
        nudges, nudged = np.where(sizes, 1e-4 * sizes, 1e-8), zs[:, None].repeat(1 + len(free), axis=1)
        nudged[:, 1:, free] += np.diag(nudges)
        slopes = dynamics.output_jacobians(nudged.reshape(-1, zs.shape[1]), times.repeat(1 + len(free)), free)
        gradients = np.einsum("hl,hjli->hji", weights, slopes.reshape(len(zs), 1 + len(free), -1, len(free)))
        hessians = np.zeros((len(zs), dynamics.size, dynamics.size))
        hessians[:, : len(free), : len(free)] = (gradients[:, 1:] - gradients[:, :1]) / nudges[:, None]
        return hessians

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        step = self.trajectory(u[None], state=state, ahead=ahead)
        A, B, _ = self.jacobians(step)
        return Tangent(step.states[1, : len(state)], A[0], B[0])

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self.observe_ahead(state, 0)

    def observe_ahead(self, state: Array, ahead: int) -> tuple[Array, Array]:
        point = self.trajectory(np.empty((0, self.dynamics.inputs)), state=state, ahead=ahead)
        return point.outputs[0], self._with_history(self._output_jacobians(point))[0]

    def linearize(self, plan: Array, along: bool) -> Prediction:
        """The past inputs count as numbers and not as states here, so that a long dead time costs little."""
        dynamics, n = self.dynamics, len(self.dynamics.states)
        if along and not dynamics.is_linear:
            points = self.trajectory(plan)
            actual, readings = points.ws, self._output_jacobians(points)
        else:
            steady = np.concatenate([self.state[:n], *[plan[0]] * dynamics.taps.depth])
            points = self.trajectory(plan[:1], state=steady)
            actual, readings = self._taps_under(plan, points.zs[0]), self._output_jacobians(points, 1)
        outputs = np.empty((len(plan) + 1, dynamics.outputs))
        slopes = np.zeros((*outputs.shape, plan.size))
        about = np.ascontiguousarray(points.zs[:, dynamics.states]), points.ws, points.outputs
        steps = self._step_jacobians(points, True)
        predict(steps, readings, *about, self.state[:n].copy(), actual, *dynamics.taps, outputs, slopes)
        return Prediction(outputs, slopes.reshape(*outputs.shape, *plan.shape))

    def _z(self, state: Array) -> Array:
        z = self.dynamics.memory.copy()
        if self._memory is not None:
            z[self._memory_at : self._memory_at + len(self._memory)] = self._memory
        z[self.dynamics.states] = state[: len(self.dynamics.states)]
        return z

    def _history(self, state: Array) -> Array:
        return np.array(state[len(self.dynamics.states) :]).reshape(-1, self.dynamics.inputs)

    def _times(self, ahead: int, count: int) -> Array:
        return self._time[0] + self.dynamics.dt * np.arange(ahead * self._hold, ahead * self._hold + count)

    def _disturbances(self, ahead: int, ticks: int) -> Array:
        d = np.empty((ticks, self.dynamics.disturbances))
        if d.size:
            d[:] = (
                [self._c.forecast("d", t) for t in self._times(ahead, ticks)]
                if self.is_previewing
                else self._c.d
            )
        return d

    def _taps_under(self, plan: Array, z: Array) -> Array:
        dynamics, (channels, lags) = self.dynamics, self.dynamics.taps
        line = np.concatenate([self._history(self.state), plan.repeat(self._hold, axis=0)])
        ticks = np.arange(dynamics.taps.depth, len(line))
        taps = (line + z[dynamics.bias("input")])[ticks[:, None] - lags, channels]
        return np.concatenate([taps, self._disturbances(0, len(ticks))], axis=1)

    def _step_jacobians(self, along: Trajectory, past_limits: bool) -> Array:
        dynamics, seen = self.dynamics, len(self._unbiased)
        slopes = dynamics.step_jacobians(along.zs[:-1], along.ws, along.times, self._unbiased, past_limits)
        if seen == (n := len(dynamics.states)):
            return slopes
        acts_on: NDArray[np.bool_] = (
            dynamics.bias("input")[dynamics.taps.channels, None] == dynamics.states[seen:]
        )
        whole = np.tile(np.eye(n, n + along.ws.shape[1]), (len(slopes), 1, 1))
        whole[:, :seen, :seen], whole[:, :seen, n:] = slopes[..., :seen], slopes[..., seen:]
        whole[:, :seen, seen:n] = slopes[..., seen : seen + len(acts_on)] @ acts_on
        return whole

    def _output_jacobians(self, along: Trajectory, count: int | None = None) -> Array:
        dynamics, seen = self.dynamics, len(self._unbiased)
        zs, times = (np.array(rows[:: self._hold][:count]) for rows in (along.zs, along.times))
        slopes = dynamics.output_jacobians(zs, times, self._unbiased)
        if seen == len(dynamics.states):
            return slopes
        of_bias = dynamics.bias("output")[:, None] == dynamics.states[seen:]
        return np.concatenate([slopes, np.broadcast_to(of_bias, (len(zs), *of_bias.shape))], axis=2)

    def _with_history(self, C: Array) -> Array:
        extra = self.dynamics.size - C.shape[2]
        return np.pad(C, [(0, 0), (0, 0), (0, extra)]) if extra else C
