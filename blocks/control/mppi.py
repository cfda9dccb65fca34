"""Model predictive path integral control, and its uncertainty-aware form."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from blockflow import (
    Context,
    Definite,
    Output,
    ParameterError,
    Port,
    Semidefinite,
    Site,
    parameter,
)
from blockflow.blocks.control.model_based import input_weights, is_singular
from blockflow.blocks.control.predictive import PredictiveController
from blockflow.blocks.control.sampling.path_integral import PathIntegral, Uncertainty
from blockflow.blocks.control.sampling.proposal import Proposer
from blockflow.jit import Routine

_FEWEST_SAMPLES = 10


class MPPI(PredictiveController):
    """Samples input sequences around its plan, rolls the model out, and averages them by their cost.

        v = clip(plan + e),    e ~ N(0, noise_cov)
        J = Σ cost(y, ref, v) + terminal_cost(y, ref) + Σ (plan − u_ref)ᵀ R e + Σ ½ Δvᵀ R_du Δv
        plan ← clip(plan + Σ exp(−J / temperature) e / Σ exp(−J / temperature))

    That is the published method, and what a number for `temperature` gives. `temperature: auto` needs no tuning:
    it samples smooth and rough noise at many scales, counts the input's cost exactly, and sets the temperature
    anew each time so that the best sample in a hundred, or so, carries the average. It also works out a
    Gauss–Newton plan, as QPMPC would, and takes that wherever it costs less than the average.
    """

    state_version = 2

    samples: int = parameter(256, "Input sequences K in each iteration.", ge=1)
    temperature: Literal["auto"] | Annotated[float, Field(gt=0)] = parameter(
        "auto", "λ, in units of the cost."
    )
    noise_cov: Definite | None = parameter(
        None,
        "Covariance Σ of the noise. The default is temperature·R⁻¹, or for auto follows the bounds.",
        shape=("m", "m"),
    )
    noise_correlation: float | None = parameter(
        None, "Between the noise of successive steps. The default is 0, or for auto a mixture.", ge=0, le=1
    )
    iterations: int | None = parameter(
        None, "Rounds of sampling in each step. The default is 1, or 2 for auto.", ge=1
    )
    shift: bool = parameter(True, "Start from the last plan moved on by a step, instead of as it was.")

    @property
    def shifts(self) -> bool:
        return self.shift

    def planner(self, c: Context) -> Routine:
        temperature = 0.0 if self.temperature == "auto" else self.temperature
        noise = None if self.noise_cov is None else c.noise_cov, self.noise_correlation
        iterations = self.iterations or (1 if temperature else 2)
        return PathIntegral(c, self.uncertainty(c), iterations, temperature, *noise).improve

    def uncertainty(self, c: Context) -> Uncertainty:
        return Uncertainty(c.dynamics)

    def ports(self) -> Mapping[str, Port]:
        description = "The effective sample size. An automatic temperature keeps it low on purpose."
        return {**super().ports(), "ess": Output(1, description, health=True)}

    def check(self, site: Site) -> None:
        super().check(site)
        if (
            self.temperature != "auto"
            and self.noise_cov is None
            and is_singular(np.add(*input_weights(self, site).values()))
        ):
            remedy = "Give noise_cov, or use temperature: auto"
            raise ParameterError(
                "R", f"and R_du leave an input free of cost, so they set no size for its noise. {remedy}"
            )

    def memory(self, site: Site) -> float:
        rows = 2 * site.widths["m"] + site.widths["l"] * getattr(self, "weight_samples", 1)
        return 8.0 * self.samples * (self.horizon + 1) * rows

    def state(self, site: Site) -> Mapping[str, Any]:
        return {
            **super().state(site),
            "collapsed_steps": 0,
            "finest_noise": np.full(1, 0.01),
            "largest_error": 0.0,
            **Proposer.STATE,
        }

    def warnings(self, c: Context) -> list[str]:
        found = super().warnings(c)
        if self.samples < _FEWEST_SAMPLES:
            found.append(f"with samples: {self.samples}, the plan is mostly noise. Use a hundred or more.")
        elif self.temperature != "auto" and c.collapsed_steps > c.steps / 2:
            found.append(
                f"the effective sample size collapsed below 2 of {self.samples} in {c.collapsed_steps} of {c.steps} "
                "steps, so one sample set the plan. Raise the temperature, lower noise_cov, or use temperature: auto."
            )
        return found


class UMPPI(MPPI):
    """MPPI over several samples of the learned weights, vec(W) ~ N(vec(Ŵ), weight_cov ⊗ P).

    Each input sequence meets each weight sample, at a cost J. `weighting` then gives the sequence the weight

        paper:     Σ exp(−J / temperature), which favours the samples that turn out well
        expected:  exp(−mean J / temperature)
        cvar:      the same, with the mean over the worst `cvar_share` of the weight samples alone

    On a plant's own model it samples the `uncertain` constants instead, and on an Estimator's also the error of the
    estimate. Where nothing is uncertain, it is MPPI. With `y_min` or `y_max`, it starts a learner on smaller moves.
    """

    weight_samples: int = parameter(10, "Samples K̃ of the weights, or of what else is uncertain.", ge=1)
    weight_cov: Semidefinite | None = parameter(
        None,
        "Covariance Σ̃ of the output's noise. The default is the level of the residuals.",
        shape=("l", "l"),
    )
    weighting: Literal["paper", "expected", "cvar"] | None = parameter(
        None, "How the weight samples' costs combine. The default is paper, or expected for temperature auto."
    )
    cvar_share: float = parameter(
        0.3, "cvar: the share of the weight samples that counts as the worst.", gt=0, le=1
    )
    bound_share: float = parameter(
        0.9, "The share of the weight samples for which output bounds must hold.", gt=0, le=1
    )

    def uncertainty(self, c: Context) -> Uncertainty:
        covariance = None if self.weight_cov is None else c.weight_cov
        weighting = self.weighting or ("expected" if self.temperature == "auto" else "paper")
        model, draw = c.dynamics.make_sampler(c.weight_stream, self.weight_samples, self.horizon, covariance)
        return Uncertainty(
            model,
            draw,
            {"paper": 0.0, "expected": 1.0, "cvar": self.cvar_share}[weighting],
            self.bound_share,
        )

    def setup(self, site: Site) -> Mapping[str, Any]:
        constants = super().setup(site)
        return {**constants, "is_wary": constants["bounds_output"]}

    def state(self, site: Site) -> Mapping[str, Any]:
        # A stream of their own, so that UMPPI and MPPI meet the same input noise.
        return {**super().state(site), "weight_stream": np.array([site.entropy("weights"), 0], np.uint64)}
