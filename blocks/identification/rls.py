"""Recursive least squares: learns a reservoir's readout while the loop runs."""

import math
from collections.abc import Mapping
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

            c.learner = EvidenceLearner(c, c.features)
        else:
            c.learner = _TextbookLearner(c, self.P0 or 1.0)
        c.model = c.learner.model

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        from blockflow.blocks.identification.online import migration

        if version > 1 or not c.can_save:
            return saved
        return (migration.of_evidence_learner if c.weighs_evidence else migration.of_textbook_learner)(
            c, saved
        )

    def output(self, c: Context, t: float) -> None:
        c.learner.learn()
        c.measured[:] = np.where(np.isfinite(c.y), c.y, c.y_hat)
        np.subtract(c.measured, c.y_hat, out=c.error)

    def files(self, c: Context) -> Mapping[str, bytes]:
        if not (c.can_save and np.isfinite(c.learner.weights).all() and np.isfinite(c.learner.noise).all()):
            return {}
        return {
            "model.json": c.features.saved(c.learner.weights, c.learner.noise, float(c.dt)).text().encode()
        }


class _TextbookLearner:
    def __init__(self, c: Context, P0: float) -> None:
        self._c, self._P0 = c, P0
        self.weights: Array = c.weights
        self.noise: Array = c.noise
        self.model = c.features.model(Readout(c.weights, c.root.T, c.noise, c.measured, c.excitation))

    def learn(self) -> None:
        c, features = self._c, self._c.features
        c.y_hat[:] = features.baseline + features.scale * (c.weights @ features.vector)
        error = (c.y - c.y_hat) / features.scale
        if features.is_whole and np.isfinite(error).any():
            square_root_rls.learn(
                c.weights, c.root, c.noise, c.count, features.vector, error, c.forgetting, self._P0
            )
        if features.probe is not None:
            c.excitation[:] = features.probe * (c.hits < _PROBED_SAMPLES)
            c.hits += 1
