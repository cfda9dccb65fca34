"""Recursive least squares: learns a reservoir's readout while the loop runs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow import (
    Array,
    Block,
    Context,
    Features,
    Input,
    Model,
    Output,
    ParameterError,
    Port,
    Readout,
    Site,
    parameter,
)
from blockflow.blocks.identification import square_root_rls
from blockflow.blocks.identification.network import dot
from blockflow.jit import Compiled, Routine, by_routine, routine

_PROBED_SAMPLES = 10  # the textbook recursion cannot tell when it knows enough


class RLS(Block):
    """Learns the readout W that minimises Σ forgetting^(k-j)·|y[j] - W x[j]|², plus a prior's penalty on W.

    On ESNIdentifier, or with P0 given, it is the textbook recursion, in square-root form and with P bounded:

        W ← W + (y - W x) xᵀP / (forgetting + xᵀP x)
        P ← (P - P x xᵀP / (forgetting + xᵀP x)) / forgetting

    On FeedbackESN it otherwise chooses the prior and a model of the noise from the data as they come, and
    forgets by itself when the plant changes. What it learns is saved with the results, as NAME.model.json.
    """

    role = "learner"
    state_version = 2
    episode_state = ("has_begun",)

    forgetting: float = parameter(
        1.0, "The weight that a sample keeps from one step to the next.", gt=0, le=1
    )
    P0: float | None = parameter(
        None, "P starts as this multiple of the identity. The default is 1 on ESNIdentifier.", gt=0
    )
    W0_range: float = parameter(0.0, "In the textbook recursion, W starts uniform in ± this.", ge=0)

    def ports(self) -> Mapping[str, Port]:
        return {
            "features": Input(
                ("m", "l", "f", "regressors", "channels"), "The reservoir's state.", kind=Features
            ),
            "y": Input("l", "The measured output. NaN marks a missing sample.", handles_gaps=True),
            "model": Output(("m", "l"), "The reservoir with the readout learned so far.", kind=Model),
            "y_hat": Output("l", "The prediction of y, made before learning from it."),
            "error": Output("l", "The error of the one-step prediction, y - y_hat.", health=True),
        }

    def _weighs_evidence(self, site: Site) -> bool:
        return self.P0 is None and site.widths["regressors"] > 0

    def check(self, site: Site) -> None:
        period = site.source_periods["features"]
        if site.widths["regressors"] and not math.isclose(period, site.dt):
            raise ParameterError(
                "period",
                f"is {site.dt:g} s, but FeedbackESN runs every {period:g} s and predicts one step of its own. "
                "Give both the same period.",
            )

    def memory(self, site: Site) -> float:
        return (
            200.0 * site.widths["regressors"] ** 2
            if self._weighs_evidence(site)
            else 16.0 * site.widths["f"] ** 2
        )

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"weighs_evidence": self._weighs_evidence(site), "can_save": site.widths["regressors"] > 0}

    def state(self, site: Site) -> Mapping[str, Any]:
        inputs, outputs, features, regressors = (site.widths[name] for name in ("m", "l", "f", "regressors"))
        shared = {"measured": np.zeros(outputs), "excitation": np.zeros(inputs)}
        if self._weighs_evidence(site):
            from blockflow.blocks.identification.online.evidence_learner import EvidenceLearner

            return {
                **shared,
                **EvidenceLearner.blank_state(inputs, site.widths["channels"], outputs, features, regressors),
            }
        return {
            **shared,
            "weights": site.rng().uniform(-self.W0_range, self.W0_range, (outputs, features)),
            "root": np.sqrt(self.P0 or 1.0) * np.eye(features),
            "noise": np.zeros(outputs),
            "count": np.zeros(outputs),
            "hits": 0,
        }

    def start(self, c: Context) -> None:
        if c.weighs_evidence:
            from blockflow.blocks.identification.online.evidence_learner import EvidenceLearner

            c.learner = c.model = EvidenceLearner(c, c.features)
        else:
            c.learner = _TextbookLearner(c, self.P0 or 1.0)
            c.model = c.features.model(Readout(c.weights, c.root.T, c.noise, c.measured, c.excitation))
        c.learn = c.learner.learn

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        from blockflow.blocks.identification.online import migration

        if version > 1 or not c.can_save:
            return saved
        return (migration.of_evidence_learner if c.weighs_evidence else migration.of_textbook_learner)(
            c, saved
        )

    output = by_routine("learn")

    def warnings(self, c: Context) -> list[str]:
        if not c.weighs_evidence:
            return []
        from blockflow.blocks.identification.online import stranding

        return stranding.warnings(c.longest)

    def files(self, c: Context) -> Mapping[str, bytes]:
        if not (c.can_save and np.isfinite(c.learner.weights).all() and np.isfinite(c.learner.noise).all()):
            return {}
        return {
            "model.json": c.features.saved(c.learner.weights, c.learner.noise, float(c.dt)).text().encode()
        }


class _TextbookLearner(Compiled, fastmath=True, doing="recursive least squares"):
    def __init__(self, c: Context, P0: float) -> None:
        self.c, self.P0, self.weights, self.noise, features = c, P0, c.weights, c.noise, c.features
        self.errors = np.zeros(len(c.y))
        if hasattr(features, "stale_for"):  # as the library's have, whose arrays are all live views
            self.vector, self.baseline, self.scale = features.vector, features.baseline, features.scale
            self.probe = np.zeros(0) if features.probe is None else features.probe
            self.stale_for, self.read = features.stale_for, Routine()
        else:
            self.vector, (self.baseline, self.scale) = np.zeros(c.weights.shape[1]), np.zeros((2, len(c.y)))
            self.probe, self.stale_for = np.zeros(len(c.excitation)), np.zeros(1, np.int64)
            self.read = Routine(_reader(features, self))

    @routine
    def learn(self) -> None:
        c, is_measured = self.c, False
        self.read()
        for i in range(len(c.y)):
            c.y_hat[i] = self.baseline[i] + self.scale[i] * dot(c.weights[i], self.vector)
            self.errors[i] = (c.y[i] - c.y_hat[i]) / self.scale[i]
            is_measured |= math.isfinite(self.errors[i])
            c.measured[i] = c.y[i] if math.isfinite(c.y[i]) else c.y_hat[i]
            c.error[i] = c.measured[i] - c.y_hat[i]
        if is_measured and not self.stale_for[0]:
            square_root_rls.learn(
                c.weights, c.root, c.noise, c.count, self.vector, self.errors, c.forgetting, self.P0
            )
        for j in range(len(self.probe)):
            c.excitation[j] = self.probe[j] * (c.hits < _PROBED_SAMPLES)
        c.hits += 1


def _reader(features: Features, into: _TextbookLearner) -> Callable[[], None]:
    """A user's features may be any Python, so they are copied at each tick."""

    def read() -> None:
        into.vector[:], into.baseline[:], into.scale[:] = features.vector, features.baseline, features.scale
        into.probe[:], into.stale_for[0] = (
            0 if features.probe is None else features.probe,
            not features.is_whole,
        )

    return read
