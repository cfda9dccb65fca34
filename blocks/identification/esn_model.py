"""What ESNIdentifier puts on its wire, and the model that a learned readout makes of it."""

import copy
import functools
from typing import Self

import numpy as np

from blockflow import Array, CompiledModel, Features, Linearization, Readout, Rollouts, Tangents
from blockflow.blocks.identification.esn_kernels import activations, products
from blockflow.blocks.identification.esn_kernels.collapsed import CollapsedRoller
from blockflow.blocks.identification.esn_kernels.readouts import Readouts, WeightSampler
from blockflow.blocks.identification.esn_kernels.reservoir import (
    Reservoir,
    ReservoirLinearizer,
    ReservoirStepper,
)
from blockflow.blocks.identification.esn_kernels.rollout import TiledRoller
from blockflow.jit import Routine, Stream


class ReservoirFeatures(Features):
    """Predictions may round the state to so many `bits`. With 32, they are in floating point."""

    def __init__(self, reservoir: Reservoir, state: Array, y_op: Array, bits: int) -> None:
        self.reservoir, self.bits, self.stale_for = reservoir, bits, np.zeros(1, np.int64)
        self.vector, self.baseline, self.scale = state, y_op, np.ones(len(y_op))

    def model(self, readout: Readout) -> "ReservoirModel":
        return ReservoirModel(self, readout)


class ReservoirModel(CompiledModel):
    """y = y_op + W x. Only W is uncertain, so all its samples share one trajectory of the reservoir."""

    def __init__(self, features: ReservoirFeatures, readout: Readout) -> None:
        self.state, self.output, self.input_count = (
            features.vector,
            readout.measured,
            len(features.reservoir.u_op),
        )
        self._reservoir, self._y_op, self._readout = features.reservoir, features.baseline, readout
        self._bits = features.bits
        self.drawn: Readouts | None = None

    def make_rollouts(self, shape: tuple[int, ...]) -> Rollouts:
        readouts = self.drawn or Readouts.learned(self._path, self._readout.weights)
        if self.drawn and shape[0] >= readouts.shape[0]:
            raise ValueError(f"the weights were drawn for {readouts.shape[0] - 1} steps, not {shape[0]}")
        given = self._reservoir, self.state, readouts, self._y_op, shape
        is_linear = self._reservoir.activation == activations.IDENTITY
        return (CollapsedRoller(*given) if is_linear else TiledRoller(*given, self._path)).rollouts

    def make_sampler(
        self, random: Stream, count: int, horizon: int, covariance: Array | None
    ) -> tuple[Self, Routine]:
        """Draws of W with covariance Σ̃ ⊗ P, new ones for each step."""
        sampled = copy.copy(self)
        sampled.drawn = Readouts(self._path, (horizon + 1, count, len(self.output)), len(self.state))
        return sampled, WeightSampler(sampled.drawn, random, self._readout, covariance).draw

    def make_linearization(self, horizon: int, inputs: int) -> Linearization:
        given = self._reservoir, self.state, self._readout.weights, self._y_op
        return ReservoirLinearizer(
            *given, horizon, np.float32 if self._bits < 32 else np.float64
        ).linearization

    def make_tangents(self, inputs: int) -> Tangents:
        return ReservoirStepper(self._reservoir, self.state, self._readout.weights, self._y_op).tangents

    @functools.cached_property
    def _path(self) -> products.Path:
        activation = self._reservoir.activation
        if activation == activations.IDENTITY:  # which needs one for the weight samples alone
            return products.PATHS["dense"]
        bits = self._bits if activation in activations.BOUNDED else 32
        return products.PATHS[products.choose(self._reservoir.W_res, bits)]
