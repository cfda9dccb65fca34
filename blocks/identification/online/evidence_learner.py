"""The learner as RLS runs it, and its model as a controller sees it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Context
from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.network_model import NetworkModel
from blockflow.blocks.identification.online import constants, gentle_start, hypotheses, posterior_model
from blockflow.blocks.identification.online.evidence import blank_posterior
from blockflow.blocks.identification.online.feedback_features import FeedbackFeatures
from blockflow.blocks.identification.online.gentle_start import Caution
from blockflow.blocks.identification.online.hypotheses import DELAY, INPUTS, NOISE_LEVEL, TRUST
from blockflow.blocks.identification.online.learner import learn
from blockflow.blocks.identification.online.noise_models import Sums, empty_sums, noise_models
from blockflow.blocks.identification.online.posterior_model import Memory, Setup
from blockflow.blocks.identification.online.sample_weights import GAP, SAMPLE_COUNT
from blockflow.jit import Stream


class EvidenceLearner(NetworkModel):
    """Works on the arrays that `blank_state` declares, in a block's context, and on c.y, c.y_hat and c.measured."""

    @staticmethod
    def blank_state(
        inputs: int, channels: int, outputs: int, features: int, regressors: int
    ) -> Mapping[str, Any]:
        """The channels are the inputs and the disturbances."""
        return {
            "has_begun": 0,
            **posterior_model.blank_memory(channels, outputs, features)._asdict(),
            **empty_sums(outputs + regressors)._asdict(),
            **gentle_start.blank_caution(inputs, outputs)._asdict(),
        }

    def __init__(self, c: Context, features: FeedbackFeatures) -> None:
        network, regressors = features.network, features.regressors
        super().__init__(
            network,
            c.readout,
            c.state,
            c.measured,
            corrections=c.corrections,
            excitation=c.excitation,
            draw=self._draw_readouts,
        )
        self.model, self._c, self._features = features.for_control(self), c, features
        setup = Setup(
            *network.wiring,
            network.limits,
            int(network.output_slots[0, 0]),
            int(network.input_slots[0, 0]),
            regressors,
            noise_models(),
            hypotheses.choices(regressors, network.input_count, network.output_count),
            float(c.forgetting),
            blank_posterior(len(regressors.basis)),
        )
        self._held = setup, _viewed(Memory, c), _viewed(Sums, c)
        self._caution, self._best = _viewed(Caution, c), c.candidates[:, 0]

    @property
    def weights(self) -> Array:
        """The readout, with the drift that has built up as part of its bias."""
        weights = self.readout.copy()
        weights[:, -1] += self.corrections[:, -1]
        return weights

    @property
    def noise(self) -> Array:
        return np.array([hypotheses.noise_variance(level) for level in self._best[:, NOISE_LEVEL]])

    def learn(self) -> None:
        c, features, y = self._c, self._features, self.network.y
        learn(*self._held, self._caution, c.random, features.vector, not c.has_begun, y.apply(c.y), c.y_hat)
        c.y_hat[:], c.has_begun = y.undo(c.y_hat), 1
        if c.tally[GAP] or self._leans_on_saved or not c.need.any():
            c.excitation[:] = 0
        else:
            most = constants.PROBE_SHARE * c.safe_move * self.network.u.half_range[: len(c.need)]
            c.excitation[:] = c.need * (
                features.probe.clip(-most, most) if self._is_gentle else features.probe
            )

    def restrain(self, u: Array, first: Array) -> Array:
        if self._is_gentle:
            u = gentle_start.restrain(
                self._caution, self.network.u.center, self.network.u.half_range, first, u
            )
        return super().restrain(u, first)

    def foresight(self) -> float:
        if not self._is_gentle:
            return math.inf
        delays = self._best[:, INPUTS + DELAY : INPUTS + 3 * len(self._c.need) : 3]
        return gentle_start.foresight(self._c.tally[SAMPLE_COUNT], int(delays.max()))

    @property
    def _leans_on_saved(self) -> bool:
        return self._features.regressors.has_saved and bool(self._best[:, TRUST].all())

    @property
    def _is_gentle(self) -> bool:
        return self._features.starts_gently and not self._leans_on_saved

    def _draw_readouts(self, stream: Stream, count: int, covariance: Array | None) -> tuple[Array, Array]:
        """The outputs are learned apart, so of a given covariance only the diagonal counts."""
        if covariance is None:
            need = 0.0 if self._leans_on_saved else self._c.need.max()
            spread = np.full(len(self.readout), 1 - (1 - constants.SPREAD_WHILE_PROBING) * need)
        else:
            spread = np.sqrt(covariance.diagonal() / self.noise)
        draws = np.empty((count, *self.readout.shape)), np.empty((count, *self.corrections.shape))
        posterior_model.draw(*self._held, stream, spread, *draws)
        return draws


def _viewed(kind: Any, c: Context) -> Any:
    return kind(*(getattr(c, name) for name in kind._fields))
