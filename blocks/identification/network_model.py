"""A network and its readout as a `Model`. Sizes: F features, L outputs, S draws, C corrections."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from blockflow import CompiledModel, Context, Linearization, Rollouts, Tangents
from blockflow.blocks.identification.network import Array, Network, dot
from blockflow.blocks.identification.network_rollout import NetworkRoller
from blockflow.blocks.identification.network_sensitivity import NetworkLinearizer, NetworkStepper
from blockflow.jit import Compiled, Routine, Stream, copy_into, fill_normal, flat, routine

# From a stream, the covariance of the scaled output noise (or None for that of the residuals), and room for
# readouts[S, L, F] and their corrections[S, L, C]: the routine that draws them.
Draw = Callable[[Stream, Array | None, Array, Array], Routine]


class NetworkModel(CompiledModel):
    """Predicts by feeding its own predictions back. Every array given is a live view.

    state[F + L] is the network's state after the last input, then the present output, scaled.
    output[L] is that output in its own units.
    corrections[L, C] is added to the change predicted at each step ahead. Its last column holds from then on.
    The network's last inputs are the `disturbances` at the port d of a `context`, which has the time in `time[0]`.
    """

    def __init__(
        self,
        network: Network,
        readout: Array,
        state: Array,
        output: Array,
        *,
        corrections: Array | None = None,
        excitation: Array | None = None,
        draw: Draw | None = None,
        context: Context = None,
        disturbances: int = 0,
    ) -> None:
        self.network, self.state, self.output, self.excitation = network, state, output, excitation
        self.context, self.input_count, self.hold = context, network.input_count - disturbances, 1
        self.input_range = network.u.undo(np.array([[-1.0], [1.0]]))[:, : self.input_count]
        self.told_spans = 2 * network.y.half_range
        self.readout = readout
        self.corrections = np.zeros((len(readout), 1)) if corrections is None else corrections
        self._draws, self._draw = (self.readout[None], self.corrections[None]), draw

    def held(self, steps: int) -> Self:
        slower = copy.copy(self)
        slower.hold *= steps
        return slower

    def previewing(self) -> Self:
        other = copy.copy(self)
        other.is_previewing = self.input_count < self.network.input_count
        return other

    def make_rollouts(self, shape: tuple[int, ...]) -> Rollouts:
        return NetworkRoller(self, shape, *self._draws).rollouts

    def make_sampler(
        self, random: Stream, count: int, horizon: int, covariance: Array | None
    ) -> tuple[Self, Routine]:
        """Each draw keeps its readout over the horizon, so that its errors compound as a wrong model's do."""
        if self._draw is None:
            return self, Routine()
        if covariance is not None:
            covariance = covariance / np.outer(self.network.y.half_range, self.network.y.half_range)
        sampled = copy.copy(self)
        sampled._draws = np.zeros((count, *self.readout.shape)), np.zeros((count, *self.corrections.shape))
        return sampled, self._draw(random, covariance, *sampled._draws)

    def make_linearization(self, horizon: int, inputs: int) -> Linearization:
        return NetworkLinearizer(self, horizon).linearization

    def make_tangents(self, inputs: int) -> Tangents:
        return NetworkStepper(self).tangents


def gaussian_draw(readout: Array, factor: Array, noise: Array, corrections: Array | None = None) -> Draw:
    """Readouts with covariance Σ̃ ⊗ factor factorᵀ, where Σ̃ is diag(noise) unless given. Views stay live."""
    shared = np.zeros((len(readout), 1)) if corrections is None else corrections
    return lambda stream, covariance, *room: (
        _Gaussian(stream, (readout, shared), room, factor, NoiseRoot(noise, covariance)).draw
    )


class NoiseRoot(Compiled):
    """A square root of the outputs' `covariance`, which may be singular, or else of diag(noise) as that is now."""

    def __init__(self, noise: Array, covariance: Array | None) -> None:
        self.noise, self.root = noise[: len(noise) * (covariance is None)], np.zeros((len(noise), len(noise)))
        if covariance is not None and np.count_nonzero(covariance) == np.count_nonzero(
            np.diagonal(covariance)
        ):
            self.root[:] = np.sqrt(covariance)
        elif covariance is not None:
            variances, axes = np.linalg.eigh(covariance)
            self.root[:] = axes * np.sqrt(variances.clip(0))

    def now(self) -> Array:
        for i in range(len(self.noise)):
            self.root[i, i] = np.sqrt(self.noise[i])
        return self.root


class _Gaussian(Compiled, fastmath=True, doing="the learned model's uncertainty"):
    def __init__(
        self,
        stream: Stream,
        means: tuple[Array, ...],
        room: tuple[Array, ...],
        factor: Array,
        noise: NoiseRoot,
    ) -> None:
        self.stream, self.factor, self.noise, self.normal = stream, factor, noise, np.zeros(room[0].shape)
        (self.readout, self.shared), (self.readouts, self.corrections) = means, room

    @routine
    def draw(self) -> None:
        root = self.noise.now()
        fill_normal(self.stream, flat(self.normal))
        for index in range(len(self.readouts)):
            copy_into(self.readouts[index], self.readout)
            copy_into(self.corrections[index], self.shared)
            for source in range(len(root)):
                for slot in range(len(self.factor)):
                    spread = dot(self.factor[slot], self.normal[index, source])
                    for channel in range(len(root)):
                        self.readouts[index, channel, slot] += root[channel, source] * spread
