"""What FeedbackESN puts on its wire, and the learner that RLS runs on it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from blockflow import Context, Features, Model, Readout
from blockflow.blocks.identification.disturbed_model import with_disturbances
from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import Array, Network
from blockflow.blocks.identification.network_model import NetworkModel, gaussian_draw
from blockflow.blocks.identification.online import hypotheses, learner
from blockflow.blocks.identification.online.evidence import blank_posterior
from blockflow.blocks.identification.online.noise_models import Sums, empty_sums, noise_models
from blockflow.blocks.identification.online.regressors import Regressors
from blockflow.jit import Stream

# The share of the uncertainty that draws show while an input's effect is still unknown. Shown all of it, a
# cautious controller would hardly move, and so would not find out.
_WHILE_PROBING = 0.4


class FeedbackFeatures(Features):
    """Live views of FeedbackESN's context. `memory` is as NetworkModel's state, and `probe` is the excitation on
    offer.
    """

    probe: Array

    def __init__(self, c: Context) -> None:
        self.network: Network = c.network
        self.regressors: Regressors = c.regressors
        self._c, self.memory, self.probe = c, c.memory, c.probe
        self.vector, self.baseline = c.memory[: c.network.feature_count], c.last_y
        self.scale, self._disturbances = c.network.y.half_range, c.network.input_count - len(c.probe)

    @property
    def is_whole(self) -> bool:
        return not self._c.stale_for[0]

    def model(self, readout: Readout) -> Model:
        draw = gaussian_draw(readout.weights, readout.factor, readout.noise)
        return self.for_control(
            NetworkModel(
                self.network,
                readout.weights,
                self.memory,
                readout.measured,
                excitation=readout.excitation,
                draw=draw,
            )
        )

    def for_control(self, model: NetworkModel) -> Model:
        """With the disturbances filled in, which the network takes as inputs."""
        return with_disturbances(model, self._c, self._disturbances)

    def saved(self, weights: Array, noise: Array, dt: float) -> LearnedModel:
        """Without the units that nothing reads, so that a model does not grow with each warm start."""
        network = self.network
        kept = np.asarray(weights.any(axis=0))
        kept[network.size :] = True
        for _ in range(network.size):
            kept |= network.weights[kept[: network.size]].any(axis=0)
        units = kept[: network.size]
        pruned = replace(network, weights=network.weights[np.ix_(units, kept)], leak=network.leak[units])
        return LearnedModel(
            pruned, weights[:, kept], np.sqrt(noise) * self.scale, dt, disturbances=self._disturbances
        )


class EvidenceLearner:
    """Works on the arrays that `state` declares, in a block's context, and on c.y, c.y_hat and c.measured."""

    @staticmethod
    def state(inputs: int, outputs: int, features: int, regressors: int) -> Mapping[str, Any]:
        return (
            learner.blank_memory(inputs, outputs, features)._asdict()
            | empty_sums(outputs + regressors)._asdict()
        )

    def __init__(self, c: Context, features: FeedbackFeatures) -> None:
        network, regressors = features.network, features.regressors
        self._c, self._features, self._y = c, features, network.y
        self._memory = learner.Memory(*(getattr(c, name) for name in learner.Memory._fields))
        self._everything = (
            learner.Setup(
                *(
                    network.weights,
                    network.leak,
                    network.output_lags,
                    network.limits,
                    regressors,
                    noise_models(),
                ),
                hypotheses.choices(regressors, network.input_count, network.output_count),
                float(c.forgetting),
                blank_posterior(len(regressors.basis)),
            ),
            self._memory,
            Sums(*(getattr(c, name) for name in Sums._fields)),
        )
        self.model = features.for_control(
            NetworkModel(
                network,
                c.readout,
                c.state,
                c.measured,
                corrections=c.corrections,
                excitation=c.excitation,
                draw=self._draw,
            )
        )

    @property
    def weights(self) -> Array:
        """The readout, with the drift that has built up as part of its bias."""
        weights = self._memory.readout.copy()
        weights[:, -1] += self._memory.corrections[:, -1]
        return weights

    @property
    def noise(self) -> Array:
        levels = self._memory.candidates[:, 0, hypotheses.NOISE_LEVEL]
        return np.array([hypotheses.noise_variance(level) for level in levels])

    def learn(self) -> None:
        c, features = self._c, self._features
        learner.learn(
            *self._everything, c.random, features.vector, features.is_whole, self._y.apply(c.y), c.y_hat
        )
        c.y_hat[:] = self._y.undo(c.y_hat)
        np.multiply(c.need[: len(c.excitation)], features.probe, out=c.excitation)

    def _draw(self, stream: Stream, count: int, covariance: Array | None) -> tuple[Array, Array]:
        """The outputs are learned apart, so of a given covariance only the diagonal counts."""
        memory = self._memory
        if covariance is None:
            spread = np.full(
                len(memory.readout), 1 - (1 - _WHILE_PROBING) * memory.need[: len(self._c.excitation)].max()
            )
        else:
            spread = np.sqrt(covariance.diagonal() / self.noise)
        draws = np.empty((count, *memory.readout.shape)), np.empty((count, *memory.corrections.shape))
        learner.draw(*self._everything, stream, spread, *draws)
        return draws
