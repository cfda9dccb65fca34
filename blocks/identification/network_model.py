"""A network and its readout as a `Model`. Sizes: F features, L outputs, S draws, C corrections."""

from collections.abc import Callable
from copy import copy

import numpy as np

from blockflow import HeldModel, Model, Prediction, Tangent
from blockflow.blocks.identification.network import Array, Network
from blockflow.blocks.identification.network_rollout import SparseNetwork
from blockflow.blocks.identification.network_sensitivity import predict
from blockflow.jit import Stream, fill_normal

# From a stream, a count and the covariance of the scaled output noise (or None for that of the residuals):
# readouts[S, L, F] and their corrections[S, L, C].
Draw = Callable[[Stream, int, Array | None], tuple[Array, Array]]


class NetworkModel(Model):
    """Predicts by feeding its own predictions back. Every array given is a live view.

    state[F + L] is the network's state after the last input, then the present output, scaled.
    output[L] is that output in its own units.
    corrections[L, C] is added to the change predicted at each step ahead. Its last column holds from then on.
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
    ) -> None:
        self.network, self.state, self.output, self.excitation = network, state, output, excitation
        self.input_range = network.u.undo(np.array([[-1.0], [1.0]]))
        self.readout = readout
        self.corrections = np.zeros((len(readout), 1)) if corrections is None else corrections
        self._draws = self.readout[None], self.corrections[None]
        self._draw = draw
        self._sparse = SparseNetwork(network)

    def rollout(self, inputs: Array) -> Array:
        return self._sparse.rollout(*self._draws, self.state, inputs)

    def sample(self, random: Stream, count: int, horizon: int, covariance: Array | None) -> Model:
        """Each draw keeps its readout over the horizon, so that its errors compound as a wrong model's do."""
        if self._draw is None:
            return self
        if covariance is not None:
            covariance = covariance / np.outer(self.network.y.half_range, self.network.y.half_range)
        sampled = copy(self)
        sampled._draws = self._draw(random, count, covariance)
        return sampled

    def linearize(self, plan: Array, along: bool) -> Prediction:
        """As in `tangent`, an output on one of its limits keeps its slope, so that a plan can lead away."""
        net, (horizon, inputs) = self.network, plan.shape
        outputs = np.empty((horizon + 1, net.output_count))
        slopes = np.zeros((horizon + 1, net.output_count, horizon * inputs))
        predict(
            *net.wiring,
            *self._sparse.rows,
            net.limits,
            net.u.half_range,
            net.y.half_range,
            *(self.readout, self.corrections, self.state, net.u.apply(plan), along, outputs, slopes),
        )
        return Prediction(net.y.undo(outputs), slopes.reshape(horizon + 1, -1, horizon, inputs))

    def held(self, steps: int) -> Model:
        return self if steps == 1 else _HeldNetwork(self, steps)

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        net = self.network
        size, count = net.weights.shape
        # Each row is a value, then its derivatives in the state and the input.
        rows = np.column_stack([np.append(state, u), np.eye(len(state) + len(u))])
        features, y, applied = rows[:count], rows[count : len(state)], rows[len(state) :]
        applied[:, 0] -= net.u.center
        for slots, newest in (net.output_slots, y), (net.input_slots, applied / net.u.half_range[:, None]):
            features[slots] = np.concatenate([newest[None], features[slots[:-1]]])
        features[-1] = np.eye(1, rows.shape[1])
        drive = net.weights @ features
        response = np.tanh(drive[:, :1])
        activity = np.hstack([response, (1 - response**2) * drive[:, 1:]])
        features[:size] += net.leak[:, None] * (activity - features[:size])
        a, b, c = features[net.factors.T]
        products = features[size : net.first_lag]
        products[:] = a * (b * c)[:, :1] + b * (a * c)[:, :1] + c * (a * b)[:, :1]
        products[:, 0] /= 3
        y += self.readout @ features
        y[:, 0] = np.clip(
            y[:, 0] + self.corrections[:, min(ahead, self.corrections.shape[1] - 1)], *net.limits
        )
        step = rows[: len(state)]
        return Tangent(step[:, 0].copy(), step[:, 1 : len(state) + 1], step[:, len(state) + 1 :])

    def observe(self, state: Array) -> tuple[Array, Array]:
        y, count = self.network.y, self.network.feature_count
        return y.undo(state[count:]), np.eye(len(y.center), len(state), count) * y.half_range[:, None]


class _HeldNetwork(HeldModel):
    def linearize(self, plan: Array, along: bool) -> Prediction:
        """At the network's own period, since one tangent, repeated, would repeat the first corrections too."""
        outputs, slopes = self._model.linearize(plan.repeat(self._steps, axis=0), along)
        slopes = slopes[:: self._steps].reshape(len(plan) + 1, -1, len(plan), self._steps, plan.shape[1])
        return Prediction(outputs[:: self._steps].copy(), slopes.sum(axis=3))


def gaussian_draw(readout: Array, factor: Array, noise: Array, corrections: Array | None = None) -> Draw:
    """Readouts with covariance Σ̃ ⊗ factor factorᵀ, where Σ̃ is diag(noise) unless given. Views stay live."""

    def draw(stream: Stream, count: int, covariance: Array | None) -> tuple[Array, Array]:
        variances, directions = np.linalg.eigh(np.diag(noise) if covariance is None else covariance)
        normal = np.empty((count, *readout.shape))
        fill_normal(stream, normal.reshape(-1))
        spread = (directions * np.sqrt(variances.clip(0))) @ normal @ factor.T
        shared = np.zeros((len(readout), 1)) if corrections is None else corrections
        return readout + spread, np.tile(shared, (count, 1, 1))

    return draw
