"""A learned model whose last inputs are measured disturbances, as a controller sees it."""

import numpy as np

from blockflow import Array, Context, Input, InputError, Model, Prediction, Site, Tangent
from blockflow.jit import Stream

D_PORT = Input("d", "The measured disturbances, where the model has any.", optional=True, forecast="if known")


def check_wiring(site: Site, kind: str, count: int, remedy: str) -> None:
    """The port d must be wired exactly if the model has disturbances. The remedy is for a model that lacks them."""
    if count and not site.wired("d"):
        name = site.name.rpartition("/")[2]
        raise InputError(f"{site.name} ({kind}) needs its model's disturbances. Add `- SOURCE -> {name}.d`.")
    if site.wired("d") and not count:
        raise InputError(f"{site.name} ({kind}) has a wire to d, but its model has no disturbances. {remedy}")


def with_disturbances(model: Model, c: Context, count: int) -> Model:
    """From the port d of the block whose context this is, and which keeps the time in `c.time[0]`."""
    return DisturbedModel(model, c, c.dt) if count else model


class DisturbedModel(Model):
    def __init__(self, model: Model, c: Context, period: float, is_previewing: bool = False) -> None:
        self._model, self._c, self._period, self.is_previewing = model, c, period, is_previewing
        self.state, self.output, self.excitation = model.state, model.output, model.excitation
        self.input_range = None if model.input_range is None else model.input_range[:, : -len(c.d)]

    def rollout(self, inputs: Array) -> Array:
        d = self._over(range(len(inputs)))[..., None].repeat(inputs.shape[2], axis=2)
        return np.asarray(self._model.rollout(np.concatenate([inputs, d], axis=1)))

    def linearize(self, plan: Array, along: bool) -> Prediction:
        outputs, slopes = self._model.linearize(np.hstack([plan, self._over(range(len(plan)))]), along)
        return Prediction(outputs, slopes[..., : plan.shape[1]].copy())

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        following, A, B = self._model.tangent(state, np.append(u, self._over(range(ahead, ahead + 1))), ahead)
        return Tangent(following, A, B[:, : len(u)])

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self._model.observe(state)

    def sample(self, random: Stream, count: int, horizon: int, covariance: Array | None) -> Model:
        sampled = self._model.sample(random, count, horizon, covariance)
        return DisturbedModel(sampled, self._c, self._period, self.is_previewing)

    def restrain(self, u: Array, first: Array) -> Array:
        return self._model.restrain(u, first)

    def foresight(self) -> float:
        return self._model.foresight()

    def held(self, steps: int) -> Model:
        return DisturbedModel(self._model.held(steps), self._c, steps * self._period, self.is_previewing)

    def previewing(self) -> Model:
        return DisturbedModel(self._model, self._c, self._period, is_previewing=True)

    def _over(self, steps: range) -> Array:
        c = self._c
        if not self.is_previewing:
            return np.tile(c.d, (len(steps), 1))
        return np.array([c.forecast("d", c.time[0] + ahead * self._period) for ahead in steps])
