"""A plant's equations together with a state, as a model for controllers."""

import copy
from typing import Self

import numpy as np

from blockflow.core.block import Context
from blockflow.core.compiled_model import CompiledModel
from blockflow.core.model_routines import Linearization, Rollouts, Tangents
from blockflow.core.parameters import Array
from blockflow.core.plants.course import Course, Follower
from blockflow.core.plants.course_slopes import Condenser, Differentiator, Trajectory
from blockflow.core.plants.dynamics import Dynamics
from blockflow.core.plants.outset import Draws, Outset
from blockflow.jit import Compiled, Routine, Stream, routine


class DynamicsModel(CompiledModel):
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
        self.dynamics, self.context, self.state, self.output = dynamics, c, state, output
        self.memory, self.memory_at, self.root = np.empty(0) if memory is None else memory, memory_at, root
        self.input_count, self.hold = dynamics.inputs, 1
        self._draws: Array | None = None

    def held(self, steps: int) -> Self:
        slower = copy.copy(self)
        slower.hold *= steps
        return slower

    def previewing(self) -> Self:
        other = copy.copy(self)
        other.is_previewing = bool(self.dynamics.disturbances)
        return other

    def make_rollouts(self, shape: tuple[int, ...]) -> Rollouts:
        return _Roller(self, shape, self._draws).rollouts

    def make_sampler(
        self, random: Stream, count: int, horizon: int, covariance: Array | None
    ) -> tuple[Self, Routine]:
        dynamics = self.dynamics
        ranges = {
            index: ends
            for name, entries in dynamics.uncertain.items()
            for index, ends in zip(dynamics.constants[name], entries, strict=True)
            if index >= 0 and index not in dynamics.states
        }
        if not ranges and self.root is None:
            return self, Routine()
        sampled, draws = copy.copy(self), Draws(self, random, count, ranges)
        sampled._draws = draws.zs
        return sampled, draws.draw

    def make_linearization(self, horizon: int, inputs: int) -> Linearization:
        return Condenser(self, horizon).linearization

    def make_tangents(self, inputs: int) -> Tangents:
        return self.make_stepper()[0]

    def make_stepper(self) -> tuple[Tangents, Array]:
        """Tangents, and z as it is after their step."""
        made = Differentiator(self, 1, np.zeros(len(self.state)))
        return made.tangents, made.course.zs[-1]

    def make_course(self, horizon: int, state: Array | None = None) -> Course:
        """Room to follow a plan from `state`, by default the model's own."""
        return Follower(self, horizon, self.state if state is None else state).course

    def make_trajectory(self, horizon: int) -> Trajectory:
        """A course from the model's own state, with room for its derivatives."""
        return Differentiator(self, horizon, self.state).trajectory


class _Roller(Compiled, fastmath={"contract"}, doing="the plant's rollouts"):
    """`Dynamics.rollout_function` takes this object, which has a row of `zs` for each draw."""

    def __init__(self, model: DynamicsModel, shape: tuple[int, ...], draws: Array | None) -> None:
        dynamics, self.hold = model.dynamics, model.hold
        self.users_code, self.roll_out, self.data = (
            dynamics.users_code,
            dynamics.rollout_function,
            dynamics.data,
        )
        self.outset, (self.channels, self.lags) = (
            Outset(model, shape[0] * self.hold, model.state),
            dynamics.taps,
        )
        self.zs = self.outset.z[None] if draws is None else draws
        self.rollouts = Rollouts.of(
            self.prepare, self.roll, shape, len(self.zs), dynamics.outputs, self.hold * dynamics.effort
        )

    @routine
    def prepare(self) -> None:
        self.outset.read(0)

    @routine
    def roll(self, slot: int) -> None:
        outputs = self.rollouts.outputs[slot]
        for draw in range(len(self.zs)):
            self.roll_out(self, slot, draw)
            for i in range(outputs.shape[2]):
                bias = self.zs[draw, i - outputs.shape[2]]
                for ahead in range(len(outputs) if bias else 0):
                    for lane in range(outputs.shape[3]):
                        outputs[ahead, draw, i, lane] += bias

    def read_tap(self, slot: int, draw: int, tick: int, tap: int, first: int, out: Array) -> None:
        """One tap at a tick, with its bias, for len(out) sequences from `first` on."""
        inputs, channel, then = self.rollouts.inputs[slot], self.channels[tap], tick - self.lags[tap]
        bias = self.zs[draw, channel - inputs.shape[1] - self.rollouts.outputs.shape[3]]
        if then < 0:
            bias += self.outset.history[then * inputs.shape[1] + channel]
        planned = inputs[max(then, 0) // self.hold, channel, first:]
        for lane in range(len(out)):
            out[lane] = bias if then < 0 else planned[lane] + bias
