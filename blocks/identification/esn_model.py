"""What ESNIdentifier puts on its wire, and the model that a learned readout makes of it."""

import functools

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
from blockflow.blocks.identification.esn_kernels.rough_product import RoughProduct
from blockflow.jit import Routine, Stream


class ReservoirFeatures(Features):
    def __init__(self, reservoir: Reservoir, state: Array, y_op: Array, may_round: bool) -> None:
        self.reservoir, self.may_round, self.stale_for = reservoir, may_round, np.zeros(1, np.int64)
        self.vector, self.baseline, self.scale = state, y_op, np.ones(len(y_op))

    def model(self, readout: Readout) -> "ReservoirModel":
        return ReservoirModel(self, readout)

    @functools.cached_property
    def path(self) -> products.Path:
        if self.reservoir.activation == activations.IDENTITY:  # which needs one for the weight samples alone
            return products.PATHS["dense"]
        return products.PATHS[products.choose(self.reservoir.W_res, self._rounds_state)]

    @functools.cached_property
    def gains_from_8_bits(self) -> bool:
        return self._rounds_state and products.gains_from_8_bits(self.reservoir.W_res)

    @property
    def _rounds_state(self) -> bool:
        return self.may_round and self.reservoir.activation in activations.BOUNDED


class ReservoirModel(CompiledModel):
    """y = y_op + W x. Only W is uncertain, so all its samples share one trajectory of the reservoir."""

    def __init__(
        self,
        features: ReservoirFeatures,
        readout: Readout,
        drawn: Readouts | None = None,
        may_be_rough: bool = True,
    ) -> None:
        self.state, self.output, self.input_count = (
            features.vector,
            readout.measured,
            len(features.reservoir.u_op),
        )
        self._reservoir, self._y_op, self._readout = features.reservoir, features.baseline, readout
        self._features, self.drawn, self._may_be_rough = features, drawn, may_be_rough

    def rollout(self, inputs: Array) -> Array:
        return CompiledModel.rollout(self._never_rough, inputs)

    def make_rollouts(self, shape: tuple[int, ...]) -> Rollouts:
        readouts = self.drawn or Readouts.learned(self._features.path, self._readout.weights)
        if self.drawn and shape[0] >= readouts.shape[0]:
            raise ValueError(f"the weights were drawn for {readouts.shape[0] - 1} steps, not {shape[0]}")
        given = self._reservoir, self.state, readouts, self._y_op, shape
        if self._reservoir.activation == activations.IDENTITY:
            return CollapsedRoller(*given).rollouts
        rough = None
        if self._may_be_rough and self._features.gains_from_8_bits:
            rough = RoughProduct(self._reservoir, self.state, self._readout, readouts, shape[0])
        return TiledRoller(*given, self._features.path, rough).rollouts

    def make_sampler(
        self, random: Stream, count: int, horizon: int, covariance: Array | None
    ) -> tuple["ReservoirModel", Routine]:
        """Draws of W with covariance Σ̃ ⊗ P, new ones for each step."""
        drawn = Readouts(self._features.path, (horizon + 1, count, len(self.output)), len(self.state))
        sampled = ReservoirModel(self._features, self._readout, drawn)
        return sampled, WeightSampler(drawn, random, self._readout, covariance).draw

    def make_linearization(self, horizon: int, inputs: int) -> Linearization:
        given = self._reservoir, self.state, self._readout.weights, self._y_op
        return ReservoirLinearizer(
            *given, horizon, np.float32 if self._features.may_round else np.float64
        ).linearization

    def make_tangents(self, inputs: int) -> Tangents:
        return ReservoirStepper(self._reservoir, self.state, self._readout.weights, self._y_op).tangents

    @functools.cached_property
    def _never_rough(self) -> "ReservoirModel":
        """Python callers are promised the error bounds of a 16-bit state."""
        return ReservoirModel(self._features, self._readout, self.drawn, may_be_rough=False)
