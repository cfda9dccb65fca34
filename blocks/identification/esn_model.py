"""What ESNIdentifier puts on its wire, and the model that a learned readout makes of it."""

import copy
import functools
import math

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Features, Model, Prediction, Readout, Tangent
from blockflow.blocks.identification.esn_kernels import activations, products
from blockflow.blocks.identification.esn_kernels.collapsed import CollapsedRollout
from blockflow.blocks.identification.esn_kernels.readouts import Readouts
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
from blockflow.blocks.identification.esn_kernels.rollout import TiledRollout


class ReservoirFeatures(Features):
    def __init__(self, reservoir: Reservoir, state: Array, y_op: Array, reduced_precision: bool) -> None:
        self.reservoir, self.reduced_precision = reservoir, reduced_precision
        self.vector, self.baseline, self.scale = state, y_op, np.ones(len(y_op))

    def model(self, readout: Readout) -> "ReservoirModel":
        return ReservoirModel(self, readout)


class ReservoirModel(Model):
    """y = y_op + W x. Only W is uncertain, so all its samples share one trajectory of the reservoir."""

    def __init__(self, features: ReservoirFeatures, readout: Readout) -> None:
        self.state, self.output = features.vector, readout.measured
        self._reservoir, self._y_op, self._readout = features.reservoir, features.baseline, readout
        self._precision = np.float32 if features.reduced_precision else np.float64
        self._rollout = _fastest_rollout(features.reservoir, features.reduced_precision)
        self._readouts = functools.lru_cache(maxsize=4)(
            lambda steps, count: Readouts(
                self._rollout.path, (steps, count, len(self.output)), len(self.state)
            )
        )
        self._samples = functools.lru_cache(maxsize=4)(self._room_for_samples)
        self.drawn: Readouts | None = None

    def rollout(self, inputs: Array) -> NDArray[np.floating]:
        readouts = self.drawn
        if readouts is None:
            readouts = self._readouts(1, 1)
            readouts.set(self._readout.weights)
        elif len(inputs) >= readouts.shape[0]:
            raise ValueError(f"the weights were drawn for {readouts.shape[0] - 1} steps, not {len(inputs)}")
        return self._rollout(self.state, inputs, readouts, self._y_op)

    def sample(
        self, random: NDArray[np.uint64], count: int, horizon: int, covariance: Array | None
    ) -> "ReservoirModel":
        """Draws of W with covariance Σ̃ ⊗ P, new ones for each step. The next call may overwrite them."""
        covariance = np.diag(self._readout.noise) if covariance is None else covariance
        sampled, readouts = self._samples(horizon + 1, count)
        readouts.draw(
            random,
            self._readout.weights,
            _square_root(np.asarray(covariance, float).tobytes()),
            self._readout.factor,
        )
        return sampled

    def _room_for_samples(self, steps: int, count: int) -> tuple["ReservoirModel", Readouts]:
        sampled = copy.copy(self)
        sampled.drawn = self._readouts(steps, count)
        return sampled, sampled.drawn

    def linearize(self, plan: Array, along: bool) -> Prediction:
        weights = self._readout.weights
        if along:
            outputs, sensitivity = self._reservoir.linearize_along(self.state, plan, weights)
        else:
            outputs, sensitivity = self._reservoir.linearize_at(self.state, plan, weights, self._precision)
        return Prediction(outputs + self._y_op, sensitivity)

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        reservoir = self._reservoir
        gain = reservoir.leak * activations.slope(reservoir.activation, reservoir.excite(state, u))[:, None]
        A = (1 - reservoir.leak) * np.eye(len(state)) + gain * reservoir.W_res
        return Tangent(reservoir.step(state, u), A, gain * reservoir.W_in)

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self._y_op + self._readout.weights @ state, self._readout.weights


def _fastest_rollout(reservoir: Reservoir, reduced_precision: bool) -> TiledRollout | CollapsedRollout:
    if reservoir.activation == activations.IDENTITY:
        return CollapsedRollout(reservoir)
    name = products.choose(
        reservoir.W_res, may_round=reduced_precision and reservoir.activation in activations.BOUNDED
    )
    return TiledRollout(reservoir, products.PATHS[name])


@functools.lru_cache(maxsize=4)
def _square_root(entries: bytes) -> Array:
    """A factor of a covariance that may be singular. It comes as bytes, so that a fixed one is factored once."""
    covariance = np.frombuffer(entries).reshape(math.isqrt(len(entries) // 8), -1)
    variances = covariance.diagonal()
    if np.count_nonzero(covariance) == np.count_nonzero(variances):
        return np.sqrt(covariance)
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(0))
