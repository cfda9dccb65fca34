"""Model predictive path integral control, and its uncertainty-aware form."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from blockflow import (
    Array,
    Context,
    Definite,
    Model,
    Output,
    ParameterError,
    Port,
    Semidefinite,
    Site,
    parameter,
)
from blockflow.blocks.control.model_based import input_weights, is_singular, make_admissible
from blockflow.blocks.control.predictive import PredictiveController
from blockflow.blocks.control.sampling.input_noise import FixedNoise, MultiscaleNoise
from blockflow.blocks.control.sampling.proposal import Proposer
from blockflow.blocks.control.sampling.scoring import Scorer
from blockflow.blocks.control.sampling.weighting import soft_minimum

# With an automatic temperature, the effective sample size is held at this share of the samples.
_ELITE_SHARE = 0.008
_FEWEST_SAMPLES = 10
# An optimised plan lies on its bounds, and rounding may put it this share beyond them.
_ON_THE_BOUND = 1e-6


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

    def improve(self, c: Context, t: float, references: Array) -> None:
        model, adapts, start = self.model_to_plan_with(c), self.temperature == "auto", c.plan.copy()
        c.sampler.aim(references)
        for _ in range(self.iterations or (2 if adapts else 1)):
            noise, inputs, input_costs = c.sampler.draw()
            costs, is_feasible = self._scored(c, model, inputs, references, t)
            target = max(1.5, _ELITE_SHARE * self.samples)
            c.ess[0] = soft_minimum(
                costs, input_costs, 0.0 if adapts else self.temperature, target, c.sample_weights
            )
            if not c.ess[0]:
                break
            c.plan[:] += (noise @ c.sample_weights).reshape(c.plan.shape)
            make_admissible(c.plan, c.previous, c.limits)
            c.plan[c.moves :] = c.plan[c.moves - 1]
            c.sampler.learn(c.sample_weights)
        has_plan, best = bool(c.ess[0]), c.sample_weights.argmax()
        # The samples' input costs count from the plan's own.
        is_due = adapts and c.proposer.is_due(costs[0, best] + c.proposer.input_costs(c.plan[None])[0])
        if is_due:
            proposal = c.proposer.propose(start, references, t)
            # The best sample stands for itself too, since two good ones that mirror each other average to a bad one.
            plans = [c.plan, inputs[..., best]] + ([] if proposal is None else [proposal])
            totals, is_feasible = self._totals(c, model, np.stack(plans), references, t)
            c.plan[:], of_proposal = plans[totals.argmin()], totals[2:].min(initial=np.inf)
            has_plan |= of_proposal < np.inf
            c.proposer.settle(totals[:2].min() - of_proposal)
        if not has_plan:
            c.fallbacks += 1
        elif not is_feasible:
            c.infeasible_steps += 1
        elif not adapts and c.ess[0] < 2:
            c.collapsed_steps += 1

    def _totals(
        self, c: Context, model: Model, plans: Array, references: Array, t: float
    ) -> tuple[Array, bool]:
        """The whole cost of each of plans[K, H, M], and whether any keeps the output bounds."""
        costs, is_feasible = self._scored(
            c, model, plans.transpose(1, 2, 0).copy(), references, t, _ON_THE_BOUND
        )
        totals = costs.mean(axis=0) + c.proposer.input_costs(plans)
        return np.where(np.isfinite(totals), totals, np.inf), is_feasible

    def _scored(
        self, c: Context, model: Model, inputs: Array, references: Array, t: float, tolerance: float = 0.0
    ) -> tuple[Array, bool]:
        """The costs, which are infinite for the sequences that the output bounds rule out, and whether any keeps
        them.
        """
        outputs = model.rollout(inputs)
        costs, excess = c.scorer(outputs, inputs, references, t)
        costs = self.over_models(costs)
        if not c.bounds_output:
            return costs, True
        if tolerance:
            excess = excess * ~(excess <= tolerance * np.abs(outputs).max(axis=0))
        is_kept = self.violation(totals := excess.sum(axis=1)) == 0
        is_feasible = bool(is_kept.any())
        if not is_feasible:
            # A young model's worst draws are wild, and so would be the moves that suit them. Satisfy the most instead.
            breaches = np.count_nonzero(totals, axis=0)
            is_kept = breaches == breaches.min()
            if c.counted[0] == self.horizon or breaches.min() > len(totals) / 2:
                is_kept = _least_violating(self.violation(excess), c.priorities)
        costs[:, ~is_kept] = np.inf
        return costs, is_feasible

    def model_to_plan_with(self, c: Context) -> Model:
        return c.dynamics

    def over_models(self, costs: Array) -> Array:
        """From costs[S, K], the rows whose exponentials are summed."""
        return costs

    def violation(self, excess: Array) -> Array:
        """From how far each rollout passes the output bounds, excess[S, …], how far each input sample does."""
        return excess[0]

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

    def start(self, c: Context) -> None:
        super().start(c)
        covariance = None if self.noise_cov is None else c.noise_cov
        if self.temperature == "auto":
            c.proposer = Proposer(c)
            c.sampler = MultiscaleNoise(c, self.samples, covariance, self.noise_correlation)
        else:
            c.sampler = FixedNoise(
                c, self.samples, covariance, self.noise_correlation or 0.0, self.temperature
            )
        c.scorer = Scorer(c, c.stages)
        c.sample_weights = np.zeros(self.samples)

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
    estimate. Where nothing is uncertain, it is MPPI.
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

    def model_to_plan_with(self, c: Context) -> Model:
        covariance = None if self.weight_cov is None else c.weight_cov
        return c.dynamics.sample(c.weight_stream, self.weight_samples, self.horizon, covariance)

    def over_models(self, costs: Array) -> Array:
        weighting = self.weighting or ("expected" if self.temperature == "auto" else "paper")
        if weighting == "cvar":
            costs = np.sort(costs, axis=0)[-_count(self.cvar_share, len(costs)) :]
        return costs if weighting == "paper" else costs.mean(axis=0, keepdims=True)

    def violation(self, excess: Array) -> Array:
        return np.sort(excess, axis=0)[_count(self.bound_share, len(excess)) - 1]

    def state(self, site: Site) -> Mapping[str, Any]:
        # A stream of their own, so that UMPPI and MPPI meet the same input noise.
        return {**super().state(site), "weight_stream": np.array([site.entropy("weights"), 0], np.uint64)}


def _least_violating(violation: Array, priorities: list[list[int]]) -> NDArray[np.bool_]:
    """From violation[L, K], the samples that do best on each output's bounds in turn.

    Among equal priorities, the bounds that some sample keeps come first, so that a lost one costs no other.
    """
    is_kept = np.ones(violation.shape[1], bool)
    for level in priorities:
        waiting = list(level)
        while waiting:
            least = np.fmin.reduce(violation[waiting][:, is_kept], axis=1, initial=np.inf)
            first = int((least == 0).argmax())
            is_kept &= violation[waiting.pop(first)] <= least[first] * (1 + 1e-6)
    return is_kept


def _count(share: float, total: int) -> int:
    return max(1, math.ceil(share * total - 1e-9))
