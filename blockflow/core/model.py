"""The model: all that a controller knows of the plant.

Sizes: M inputs, L outputs, H steps of horizon, K input samples, S samples of the model's uncertainty.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.model_routines import Linearization, Restraint, Rollouts, Tangents
from blockflow.core.parameters import Array
from blockflow.jit import Routine


class Tangent(NamedTuple):
    """The next state from a given state and input, with its Jacobians A in the state and B in the input."""

    state: Array
    A: Array
    B: Array


class Prediction(NamedTuple):
    """`outputs[H + 1, L]` under a plan, from now on, and their Jacobian, `sensitivity[H + 1, L, H, M]`."""

    outputs: Array
    sensitivity: Array


class Model(ABC):
    """A plant's dynamics and present state: all that a controller knows of the plant.

    Its arrays are views of its block's context, so they change as the run goes. A model never writes to them.
    Below there are M inputs, L outputs, H steps of horizon, K input sequences and S samples of the uncertainty.
    """

    widths: ClassVar = ("inputs", "outputs")

    state: Array
    # The present output: the measurement, where there is one.
    output: Array
    # What the model asks to have added to this tick's input, so that it can learn.
    excitation: Array | None = None
    # [2, M]: the lowest and highest inputs it was told to expect.
    input_range: Array | None = None
    # [L]: the widths of the outputs' ranges that it was told.
    told_spans: Array | None = None
    # Whether its measured disturbances may change over the horizon.
    is_previewing: bool = False

    @abstractmethod
    def rollout(self, inputs: Array) -> NDArray[np.floating[Any]]:
        """Predict `outputs[H + 1, S, L, K]` from `inputs[H, M, K]`. The first row is the present.

        S is 1 unless the model came from `sample`. Both arrays are C-contiguous, and
        the result may be overwritten by the next call.
        """

    @abstractmethod
    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        """The step from `state` under `u`, taken `ahead` steps from now."""

    @abstractmethod
    def observe(self, state: Array) -> tuple[Array, Array]:
        """The output at `state`, and its Jacobian there."""

    def observe_ahead(self, state: Array, ahead: int) -> tuple[Array, Array]:
        """The same as `observe`, `ahead` steps from now. Override it where the output depends on the time."""
        return self.observe(state)

    def sample(
        self, random: NDArray[np.uint64], count: int, horizon: int, covariance: Array | None
    ) -> "Model":
        """A model whose rollouts have `count` draws of the uncertain parameters. A certain model is its own.

        `covariance` is Σ̃[L, L], that of the output noise, or None for the level of the residuals.
        """
        return self

    def linearize(self, plan: Array, along: bool) -> Prediction:
        """Linearise along the trajectory under plan[H, M], or else once, at the present state and plan[0]."""
        horizon, inputs = plan.shape
        y, C = self.observe(self.state)
        outputs = np.empty((horizon + 1, len(y)))
        sensitivity = np.zeros((horizon + 1, len(y), horizon, inputs))
        outputs[0], state = y, self.state
        effect = np.zeros((len(state), horizon * inputs))
        first = step = self.tangent(state, plan[0], 0)
        for ahead in range(horizon):
            if along:
                step = self.tangent(state, plan[ahead], ahead) if ahead else first
                state = step.state
                outputs[ahead + 1], C = self.observe_ahead(state, ahead + 1)
            else:
                state = first.state + first.A @ (state - self.state) + first.B @ (plan[ahead] - plan[0])
                outputs[ahead + 1] = y + C @ (state - self.state)
            effect = step.A @ effect
            effect[:, ahead * inputs : (ahead + 1) * inputs] = step.B
            sensitivity[ahead + 1] = (C @ effect).reshape(len(y), horizon, inputs)
        return Prediction(outputs, sensitivity)

    def restrain(self, u: Array, first: Array) -> Array:
        """The input to apply for a planned u: as near to it as the model can yet foresee, with its excitation.

        The loop began at the input `first`.
        """
        return u if self.excitation is None else u + self.excitation

    def foresight(self) -> float:
        """The steps ahead for which its predictions are yet worth planning on."""
        return math.inf

    def previewing(self) -> "Model":
        """This model with the future values of its measured disturbances, where a Reference gives them."""
        return self

    def held(self, steps: int) -> "Model":
        """This model at a period `steps` times as long, with each input held that long."""
        return self if steps == 1 else HeldModel(self, steps)

    def make_rollouts(self, shape: tuple[int, ...]) -> Rollouts:
        """`rollout` for compiled code, on inputs of that shape. This and the next four call the methods above.

        A `CompiledModel` overrides them, and so never returns to Python.
        """
        return _rollouts_in_python(lambda: self, shape, 1, len(self.output))

    def make_sampler(
        self, random: NDArray[np.uint64], count: int, horizon: int, covariance: Array | None
    ) -> "tuple[Model, Routine]":
        """A model to roll out, and the routine that gives it new draws, as `sample` would."""
        sampled = _Resampled(self, count)

        def draw() -> None:
            sampled.latest = self.sample(random, count, horizon, covariance)

        return sampled, Routine(draw)

    def make_linearization(self, horizon: int, inputs: int) -> Linearization:
        """`linearize` for compiled code."""

        def run(along: bool) -> None:
            made.outputs[:], sensitivity = self.linearize(made.plan.copy(), along)
            made.slopes[:] = np.reshape(sensitivity, made.slopes.shape)

        made = Linearization.of(Routine(run), horizon, inputs, len(self.output))
        return made

    def make_tangents(self, inputs: int) -> Tangents:
        """`tangent` and `observe_ahead` for compiled code."""
        n = len(self.state)

        def present() -> None:
            at.state[:] = self.state

        def step(ahead: int) -> None:
            at.following[:], at.AB[:, :n], at.AB[:, n:] = self.tangent(at.state.copy(), at.u.copy(), ahead)

        def observe(ahead: int) -> None:
            at.y[:], at.C[:] = self.observe_ahead(at.state.copy(), ahead)

        at = Tangents.of(Routine(present), Routine(step), Routine(observe), n, inputs, len(self.output))
        return at

    def make_restraint(self, first: Array, is_wary: bool = False) -> Restraint:
        """`output`, `foresight` and `restrain` for compiled code, in a loop that began at the input `first`.

        A controller that `is_wary` would sooner keep its output bounds than learn quickly.
        """
        u, output = np.zeros(len(first)), np.zeros(len(self.output))

        def foresight() -> float:
            output[:] = self.output
            return self.foresight()

        def restrain() -> None:
            u[:] = self.restrain(u.copy(), first)

        return Restraint(
            u, output, output.copy(), np.zeros(len(first)), Routine(foresight), Routine(restrain)
        )


class HeldModel(Model):
    """What `Model.held` gives by default: `model` at a sample time `steps` times as long."""

    def __init__(self, model: Model, steps: int) -> None:
        self._model, self._steps = model, steps
        self.state, self.output = model.state, model.output
        self.excitation = model.excitation
        self.input_range, self.told_spans = model.input_range, model.told_spans

    def rollout(self, inputs: Array) -> NDArray[np.floating[Any]]:
        return np.ascontiguousarray(self._model.rollout(inputs.repeat(self._steps, axis=0))[:: self._steps])

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        A, B = np.eye(len(state)), np.zeros((len(state), len(u)))
        for index in range(self._steps):
            state, A_step, B_step = self._model.tangent(state, u, ahead * self._steps + index)
            A, B = A_step @ A, A_step @ B + B_step
        return Tangent(state, A, B)

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self._model.observe(state)

    def observe_ahead(self, state: Array, ahead: int) -> tuple[Array, Array]:
        return self._model.observe_ahead(state, ahead * self._steps)

    def sample(self, random: NDArray[np.uint64], count: int, horizon: int, covariance: Array | None) -> Model:
        return HeldModel(self._model.sample(random, count, horizon * self._steps, covariance), self._steps)


class _Resampled(HeldModel):
    """Rolls out the `latest` samples of a model. A certain one gives one rollout, which then stands for all."""

    def __init__(self, model: Model, count: int) -> None:
        super().__init__(model, 1)
        self.latest, self._count = model, count

    def make_rollouts(self, shape: tuple[int, ...]) -> Rollouts:
        return _rollouts_in_python(lambda: self.latest, shape, self._count, len(self.output))


def _rollouts_in_python(
    model: Callable[[], Model], shape: tuple[int, ...], draws: int, outputs: int
) -> Rollouts:
    def roll() -> None:
        lanes = made.lanes[0]
        made.outputs[0, ..., :lanes] = model().rollout(np.ascontiguousarray(made.inputs[0, ..., :lanes]))

    made = Rollouts.of(Routine(), Routine(roll), shape, draws, outputs, 0)
    return made
