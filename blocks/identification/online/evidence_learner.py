"""The learner as RLS runs it, and its model as a controller sees it."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Context, Restraint
from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.network_model import NetworkModel
from blockflow.blocks.identification.online import (
    constants,
    gentle_start,
    hypotheses,
    posterior_model,
    probing,
    stranding,
)
from blockflow.blocks.identification.online.evidence import blank_posterior
from blockflow.blocks.identification.online.feedback_features import FeedbackFeatures
from blockflow.blocks.identification.online.gentle_start import Caution
from blockflow.blocks.identification.online.hypotheses import DELAY, INPUTS, NOISE_LEVEL, TRUST
from blockflow.blocks.identification.online.hypothesis_search import climb
from blockflow.blocks.identification.online.learner import adopt_best, learn
from blockflow.blocks.identification.online.noise_models import Sums, empty_sums, noise_models
from blockflow.blocks.identification.online.posterior_model import Memory, Setup
from blockflow.blocks.identification.online.probing import Probing
from blockflow.blocks.identification.online.sample_weights import GAP, SAMPLE_COUNT, SAMPLES, SETTLED
from blockflow.blocks.identification.online.stranding import Stranding
from blockflow.jit import Compiled, Stream, copy_into, routine


class EvidenceLearner(NetworkModel):
    """Works on the arrays that `blank_state` declares, in a block's context, and on c.y, c.y_hat and c.measured."""

    @staticmethod
    def blank_state(
        inputs: int, channels: int, outputs: int, features: int, regressors: int
    ) -> Mapping[str, Any]:
        """The channels are the inputs and the disturbances."""
        return {
            "has_begun": 0,
            "origin": np.zeros(regressors),
            **posterior_model.blank_memory(channels, outputs, features)._asdict(),
            **empty_sums(outputs + regressors)._asdict(),
            **gentle_start.blank_caution(inputs, outputs)._asdict(),
            **probing.blank_probing(inputs)._asdict(),
            **stranding.blank_stranding(outputs)._asdict(),
        }

    def __init__(self, c: Context, features: FeedbackFeatures) -> None:
        network, regressors = features.network, features.regressors._replace(origin=c.origin)
        super().__init__(
            network,
            c.readout,
            c.state,
            c.measured,
            corrections=c.corrections,
            excitation=c.excitation,
            draw=lambda *room: _Drawer(self._knowledge, *room).draw,
            context=features.context,
            disturbances=features.disturbances,
        )
        setup = Setup(
            *network.wiring,
            network.limits,
            int(network.output_slots[0, 0]),
            int(network.input_slots[0, 0]),
            regressors,
            noise_models(),
            hypotheses.choices(regressors, network.input_count, network.output_count),
            float(c.forgetting),
            np.zeros(len(c.excitation)),
            blank_posterior(len(regressors.basis)),
            np.zeros(network.output_count),
        )
        self._knowledge, self._excitation = _Knowledge(c, features, setup), c.excitation
        self.learn = _Learner(c, self._knowledge, features).learn

    @property
    def weights(self) -> Array:
        """The full model's readout, with the drift that has built up as part of its bias."""
        known, weights, corrections = self._knowledge, self.readout.copy(), self.corrections.copy()
        if known.stranding.is_linear[0]:
            posterior_model.express_best(known.setup, known.memory, known.sums, weights, corrections)
        weights[:, -1] += corrections[:, -1]
        return weights

    @property
    def noise(self) -> Array:
        return np.array(
            [
                hypotheses.noise_variance(level)
                for level in self._knowledge.memory.candidates[:, 0, NOISE_LEVEL]
            ]
        )

    def make_restraint(self, first: Array, is_wary: bool = False) -> Restraint:
        known, inputs = self._knowledge, len(first)
        known.is_watched[0] |= is_wary
        known.setup.first_inputs[:] = (first - known.center[:inputs]) / known.half_range[:inputs]
        restrainer = _Restrainer(known, first, is_wary, self._excitation)
        return Restraint(
            restrainer.u,
            self.output,
            restrainer.reference,
            restrainer.probe,
            restrainer.foresight,
            restrainer.restrain,
        )

    def foresight(self) -> float:
        return self._onlooker.foresight() or math.inf

    @functools.cached_property
    def _onlooker(self) -> "_Restrainer":
        """Not from make_restraint, which would take these zeros for a controller's first input."""
        return _Restrainer(self._knowledge, np.zeros(len(self._excitation)), False, self._excitation)


class _Knowledge(Compiled):
    def __init__(self, c: Context, features: FeedbackFeatures, setup: Setup) -> None:
        self.setup, self.memory, self.sums, self.caution = (
            setup,
            _viewed(Memory, c),
            _viewed(Sums, c),
            _viewed(Caution, c),
        )
        self.starts_gently, self.stream = features.starts_gently, c.random
        self.center, self.half_range = features.network.u.center, features.network.u.half_range
        self.y_center, self.y_half_range = features.network.y.center, features.network.y.half_range
        self.probing, self.stranding = _viewed(Probing, c), _viewed(Stranding, c)
        self.is_watched = np.zeros(1, bool)  # by a wary controller

    def leans_on_saved(self) -> bool:
        leans = self.setup.regressors.has_saved
        for output in range(len(self.memory.candidates)):
            leans &= self.memory.candidates[output, 0, TRUST] != 0
        return leans

    def is_linear(self) -> bool:
        return self.stranding.is_linear[0] != 0

    def is_gentle(self) -> bool:
        return self.starts_gently and not self.leans_on_saved()


class _Learner(Compiled, doing="the online learner"):
    """Its work is in three units, which can be compiled side by side."""

    def __init__(self, c: Context, knowledge: _Knowledge, features: FeedbackFeatures) -> None:
        self.c, self.knowledge, self.features, self.probe = c, knowledge, features.vector, features.probe
        self.scaled = np.zeros(len(c.y))
        self.search, self.adopt = _Searcher(knowledge).search, _Adopter(knowledge).adopt

    @routine
    def learn(self) -> None:
        c, known, caution = self.c, self.knowledge, self.knowledge.caution
        for i in range(len(c.y)):
            self.scaled[i] = (c.y[i] - known.y_center[i]) / known.y_half_range[i]
        learn(
            known.setup,
            known.memory,
            known.sums,
            caution,
            self.search,
            self.features,
            c.has_begun == 0,
            self.scaled,
            c.y_hat,
        )
        self.adopt()
        c.has_begun = 1
        for i in range(len(c.y)):
            c.y_hat[i] = c.y_hat[i] * known.y_half_range[i] + known.y_center[i]
            c.measured[i] = c.y[i] if math.isfinite(c.y[i]) else c.y_hat[i]
            c.error[i] = c.measured[i] - c.y_hat[i]
        may_probe = not (known.memory.tally[GAP] or known.leans_on_saved())
        for j in range(len(c.excitation)):
            safe = caution.safe_move[j] * known.half_range[j]
            most = constants.PROBE_SHARE * safe if known.starts_gently else math.inf
            c.excitation[j] = (
                known.probing.need[j] * min(max(self.probe[j], -most), most) if may_probe else 0.0
            )


class _Searcher(Compiled, doing="the learner's search"):
    def __init__(self, knowledge: _Knowledge) -> None:
        self.knowledge = knowledge

    @routine
    def search(self, output: int) -> None:
        known, setup, tally = self.knowledge, self.knowledge.setup, self.knowledge.memory.tally
        problem = setup.regressors, setup.models, setup.choices, known.sums, known.memory.candidates[output]
        history = max(tally[SAMPLES], 1.0), tally[SETTLED], setup.surprises[output]
        climb(*problem, output, *history, known.stream, setup.posterior)


class _Adopter(Compiled, doing="the learner's model"):
    def __init__(self, knowledge: _Knowledge) -> None:
        self.knowledge = knowledge

    @routine
    def adopt(self) -> None:
        known = self.knowledge
        stranding.review(known.stranding, known.setup, known.memory)
        adopt_best(known.setup, known.memory, known.sums, known.caution, known.probing, known.is_linear())


class _Restrainer(Compiled):
    def __init__(self, knowledge: _Knowledge, first: Array, is_wary: bool, excitation: Array) -> None:
        self.knowledge, self.first, self.is_wary, self.excitation = knowledge, first, is_wary, excitation
        self.u, self.probe = np.zeros((2, len(first)))
        self.reference = np.full(len(knowledge.y_center), np.nan)

    @routine
    def restrain(self) -> None:
        known, caution, memory = self.knowledge, self.knowledge.caution, self.knowledge.memory
        copy_into(self.probe, self.excitation)
        reference, y = known.stranding.reference, posterior_model.present_outputs(memory)
        for i in range(len(reference)):
            reference[i] = (self.reference[i] - known.y_center[i]) / known.y_half_range[i]
        progress = gentle_start.progress_of(caution, max(memory.tally[SAMPLE_COUNT] - 1, 0.0), y, reference)
        for j in range(len(self.u) if known.is_gentle() else 0):
            first, unit, need = self.first[j], known.half_range[j], known.probing.need[j]
            start, planned = (first - known.center[j]) / unit, (self.u[j] - first) / unit
            free = gentle_start.retreat(progress, start, planned)
            first, start, planned = first + free * unit, start + free, planned - free
            move, probe = gentle_start.restrained(
                caution, progress, j, need, start, planned, self.probe[j] / unit, self.is_wary
            )
            if progress.age:
                last = posterior_model.latest_inputs(known.setup, memory.state)[j] - start
                move += gentle_start.held_share(caution, need) * (last - move - probe)
            if move != planned:
                self.u[j] = first + move * unit
            self.probe[j] = probe * unit

    @routine
    def foresight(self) -> float:
        memory, delay = self.knowledge.memory, 0
        for output in range(len(memory.candidates)):
            for j in range(len(self.u)):
                delay = max(delay, memory.candidates[output, 0, INPUTS + 3 * j + DELAY])
        return (
            gentle_start.foresight(memory.tally[SAMPLE_COUNT], delay) if self.knowledge.is_gentle() else 0.0
        )


class _Drawer(Compiled, doing="the learned model's uncertainty"):
    """The outputs are learned apart, so of a given covariance only the diagonal counts."""

    def __init__(
        self,
        knowledge: _Knowledge,
        stream: Stream,
        covariance: Array | None,
        readouts: Array,
        corrections: Array,
    ) -> None:
        self.knowledge, self.stream, self.readouts, self.corrections = (
            knowledge,
            stream,
            readouts,
            corrections,
        )
        self.variances = np.zeros(0) if covariance is None else covariance.diagonal().copy()
        self.spread = np.zeros(readouts.shape[1])

    @routine
    def draw(self) -> None:
        known, need = self.knowledge, 0.0
        for j in range(0 if known.leans_on_saved() else len(known.probing.need)):
            need = max(need, known.probing.need[j])
        for i in range(len(self.spread)):
            self.spread[i] = 1 - (1 - constants.SPREAD_WHILE_PROBING[int(known.is_watched[0])]) * need
            if len(self.variances):
                noise = hypotheses.noise_variance(known.memory.candidates[i, 0, NOISE_LEVEL])
                self.spread[i] = math.sqrt(self.variances[i] / noise)
        posterior = known.setup, known.memory, known.sums, known.is_linear()
        posterior_model.draw(*posterior, self.stream, self.spread, self.readouts, self.corrections)


def _viewed(kind: Any, c: Context) -> Any:
    return kind(*(getattr(c, name) for name in kind._fields))
