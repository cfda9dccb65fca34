"""A model that is defined by its routines, and offers them to Python."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.model import Model, Prediction, Tangent
from blockflow.core.model_routines import Restraint, Rollouts, Tangents
from blockflow.core.parameters import Array
from blockflow.jit import Compiled, Routine, copy_into, in_parallel, routine


class CompiledModel(Model):
    """Override `make_rollouts`, `make_linearization` and `make_tangents`, and `make_sampler` if anything is uncertain.

    The methods that Python controllers call then follow from those.
    """

    input_count: int

    def make_sampler(
        self, random: NDArray[np.uint64], count: int, horizon: int, covariance: Array | None
    ) -> tuple[Model, Routine]:
        return self, Routine()

    def make_restraint(self, first: Array, is_wary: bool = False) -> Restraint:
        excitation = np.zeros(len(first)) if self.excitation is None else self.excitation
        return Restraint(
            np.zeros(len(first)), self.output, self.output.copy(), excitation, Routine(), Routine()
        )

    def rollout(self, inputs: Array) -> Array:
        batch = self._kept(_Batch, self, inputs.shape)
        batch.inputs[:] = inputs
        batch.run()
        return batch.outputs.copy()

    def sample(self, random: NDArray[np.uint64], count: int, horizon: int, covariance: Array | None) -> Model:
        sampled, draw = self.make_sampler(random, count, horizon, covariance)
        draw()
        return sampled

    def linearize(self, plan: Array, along: bool) -> Prediction:
        made = self._kept(type(self).make_linearization, self, *plan.shape)
        made.plan[:] = plan
        made.run(along)
        return Prediction(made.outputs.copy(), made.slopes.reshape(*made.outputs.shape, *plan.shape).copy())

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        at = self._tangents_at(state)
        at.u[:] = u
        at.step(ahead)
        return Tangent(at.following.copy(), at.AB[:, : len(state)].copy(), at.AB[:, len(state) :].copy())

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self.observe_ahead(state, 0)

    def observe_ahead(self, state: Array, ahead: int) -> tuple[Array, Array]:
        at = self._tangents_at(state)
        at.observe(ahead)
        return at.y.copy(), at.C.copy()

    def restrain(self, u: Array, first: Array) -> Array:
        restraint = self._restraint(tuple(first))
        restraint.u[:] = u
        restraint.restrain()
        return restraint.u + restraint.excitation

    def foresight(self) -> float:
        return self._restraint((0.0,) * self.input_count).foresight() or np.inf

    def __copy__(self) -> Any:
        """A copy is made to be changed, so the routines of this model are not its own."""
        other = object.__new__(type(self))
        vars(other).update({name: value for name, value in vars(self).items() if name != "_kept"})
        return other

    def _tangents_at(self, state: Array) -> Tangents:
        at = self._kept(type(self).make_tangents, self, self.input_count)
        at.state[:] = state
        return at

    def _restraint(self, first: tuple[float, ...]) -> Restraint:
        return self._kept(_restraint_from, self, first)

    @functools.cached_property
    def _kept(self) -> Callable[..., Any]:
        return functools.lru_cache(maxsize=8)(lambda make, *arguments: make(*arguments))


def _restraint_from(model: Model, first: tuple[float, ...]) -> Restraint:
    return model.make_restraint(np.array(first))


class _Batch(Compiled):
    """Takes inputs[H, M, K] through a model's rollouts, a tile at a time."""

    def __init__(self, model: Model, shape: tuple[int, ...]) -> None:
        self.rollouts: Rollouts = model.make_rollouts(shape)
        self.inputs, self.outputs = np.zeros(shape), np.zeros((*self.rollouts.outputs.shape[1:4], shape[2]))
        self.all_parts = in_parallel(self.part, len(self.rollouts.lanes))

    @routine
    def run(self) -> None:
        self.rollouts.prepare()
        self.all_parts()

    @routine
    def part(self, slot: int) -> None:
        rollouts, samples = self.rollouts, self.inputs.shape[2]
        width, (steps, draws, outputs, _) = rollouts.inputs.shape[3], self.outputs.shape
        for first in range(slot * width, samples, len(rollouts.lanes) * width):
            rollouts.lanes[slot] = min(width, samples - first)
            for ahead in range(steps - 1):
                for j in range(self.inputs.shape[1]):
                    copy_into(rollouts.inputs[slot, ahead, j], self.inputs[ahead, j, first:])
            rollouts.roll(slot)
            for ahead in range(steps):
                for draw in range(draws):
                    for i in range(outputs):
                        copy_into(
                            self.outputs[ahead, draw, i, first:], rollouts.outputs[slot, ahead, draw, i]
                        )
