"""One step of MPPI: draw, roll out, score and average. Sizes: H steps, M inputs, K samples, S draws of the model."""

import math
from typing import NamedTuple

import numpy as np

from blockflow import Array, Context, Model
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.sampling.input_noise import LANES, InputNoise
from blockflow.blocks.control.sampling.proposal import Proposer
from blockflow.blocks.control.sampling.risk import OutputBounds, WorstMean, count_of
from blockflow.blocks.control.sampling.scoring import Scorer
from blockflow.blocks.control.sampling.weighting import soft_minimum
from blockflow.jit import Compiled, Routine, aligned_zeros, copy_into, in_parallel, next_ticket, routine

# With an automatic temperature, the effective sample size is held at this share of the samples.
_ELITE_SHARE = 0.008


class Uncertainty(NamedTuple):
    """The model to roll out, and what gives it new draws.

    worst_share: of the draws, over which a sequence's costs are averaged. With 0, their exponentials are summed.
    bound_share: of the draws, for which the output bounds must hold.
    """

    model: Model
    draw: Routine = Routine()
    worst_share: float = 0.0
    bound_share: float = 1.0


class PathIntegral(Compiled, doing="the path integral"):
    """A `temperature` of 0 is the automatic one."""

    def __init__(
        self,
        c: Context,
        uncertainty: Uncertainty,
        iterations: int,
        temperature: float,
        covariance: Array | None,
        correlation: float | None,
    ) -> None:
        self.c, self.iterations, self.temperature, self.samples = c, iterations, temperature, c.samples
        self.rollouts = rollouts = uncertainty.model.make_rollouts((*c.plan.shape, c.samples))
        # The slot of the thread that took each tile, and the count of those taken.
        self.slots, self.taken = np.zeros(-(-c.samples // LANES), np.intp), np.zeros(1, np.int32)
        noise, draws = (
            InputNoise(c, rollouts, self.slots, covariance, correlation, temperature),
            rollouts.outputs.shape[2],
        )
        self.size_up, self.prepare, self.draw, self.learn = (
            noise.size_up,
            noise.prepare,
            noise.draw,
            noise.learn,
        )
        self.noise, self.input_costs, self.weights = noise.noise, noise.costs, noise.weights
        self.costs = aligned_zeros((draws, len(noise.costs)))
        self.draw_models, self.score, self.combine = (
            uncertainty.draw,
            Scorer(c, rollouts, self.slots, self.costs).score,
            Routine(),
        )
        if uncertainty.worst_share and draws > 1:
            self.combine = WorstMean(self.costs, count_of(uncertainty.worst_share, draws)).combine
            self.costs = self.costs[:1]
        self.measure = self.forgive = self.rule_out = Routine()
        if c.bounds_output:
            bounds = OutputBounds(
                c, rollouts, self.slots, self.costs, count_of(uncertainty.bound_share, draws)
            )
            self.measure, self.forgive, self.rule_out = bounds.measure, bounds.forgive, bounds.rule_out
        # The average, the best sample and the proposal; and the plan as this step began.
        self.plans, self.start = np.zeros((3, *c.plan.shape)), np.zeros(c.plan.shape)
        self.is_due = self.propose = self.settle = Routine()
        if not temperature:
            proposer = Proposer(c, self.start, self.plans[2])
            self.is_due, self.propose, self.settle = proposer.is_due, proposer.propose, proposer.settle
        self.all_parts, self.is_feasible = in_parallel(self.part, len(rollouts.lanes)), True

    @routine
    def improve(self) -> None:
        c, weights, best = self.c, self.weights, 0
        self.draw_models()
        self.rollouts.prepare()
        self.size_up()
        copy_into(self.start, c.plan)
        for _ in range(self.iterations):
            copy_into(self.plans[1], c.plan)
            self.prepare()
            self.taken[0] = 0
            self.all_parts()
            c.random[1] += np.uint64(self.noise.size)
            self._screen(self.samples)
            target = max(1.5, _ELITE_SHARE * self.samples)
            c.ess[0] = soft_minimum(self.costs, self.input_costs, self.temperature, target, weights)
            if not c.ess[0]:
                break
            self.learn()
            make_admissible(c.plan, c.previous, c.limits, c.moves)
        has_plan = c.ess[0] != 0
        if not self.temperature:
            for k in range(self.samples):
                best = k if weights[k] > weights[best] else best
            # The samples' input costs count from the plan's own.
            if self.is_due(self.costs[0, best] + self._input_cost(c.plan)):
                has_plan |= self._choose(best)
        if not has_plan:
            c.fallbacks += 1
        elif not self.is_feasible:
            c.infeasible_steps += 1
        elif self.temperature and c.ess[0] < 2:
            c.collapsed_steps += 1

    @routine
    def part(self, slot: int) -> None:
        """Each tile is drawn, rolled out and scored while it is in the cache. A faster core takes more of them."""
        rollouts, width = self.rollouts, self.rollouts.inputs.shape[3]
        while True:
            first = next_ticket(self.taken) * width
            if first >= self.samples:
                return
            rollouts.lanes[slot] = min(width, self.samples - first)
            for tile in range(first // LANES, (first + width) // LANES):
                self.slots[tile] = slot
                self.draw(tile)
            rollouts.roll(slot)
            for tile in range(first // LANES, (first + width) // LANES):
                self._judge(tile)

    def _judge(self, tile: int) -> None:
        self.score(tile)
        self.combine(tile)
        self.measure(tile)

    def _screen(self, samples: int) -> None:
        self.is_feasible = self.rule_out(samples) != 0 or not self.c.bounds_output

    def _choose(self, best: int) -> bool:
        """Take the cheapest of the `plans`. Returns whether there was a proposal with a finite cost.

        The best sample stands for itself, since two good ones that mirror each other average to a bad one.
        """
        c, plans, inputs, count = self.c, self.plans, self.rollouts.inputs, 2 + int(self.propose())
        copy_into(plans[0], c.plan)
        for ahead in range(len(c.plan)):
            for j in range(c.plan.shape[1]):
                plans[1, ahead, j] += self.noise[best // LANES, ahead, j, best % LANES]
        make_admissible(plans[1], c.previous, c.limits, c.moves)
        for ahead in range(len(c.plan)):
            for j in range(c.plan.shape[1]):
                for lane in range(count):
                    inputs[0, ahead, j, lane] = plans[lane, ahead, j]
        self.rollouts.lanes[0], self.slots[0] = count, 0
        self.rollouts.roll(0)
        self._judge(0)
        self.forgive(count)
        self._screen(count)
        least = sampled = proposed = math.inf
        for lane in range(count):
            total = self._input_cost(plans[lane])
            for row in range(len(self.costs)):
                total += self.costs[row, lane] / len(self.costs)
            if -math.inf < total < least:
                least = total
                copy_into(c.plan, plans[lane])
            sampled, proposed = (
                (least, proposed) if lane < 2 else (sampled, total if abs(total) < math.inf else proposed)
            )
        self.settle(sampled - proposed)
        return proposed < math.inf

    def _input_cost(self, plan: Array) -> float:
        c, total = self.c, 0.0
        for ahead in range(len(plan)):
            u, last = plan[ahead], plan[ahead - 1] if ahead else c.previous
            for i in range(len(u)):
                for j in range(len(u)):
                    total += (u[i] - c.u_ref[i]) * c.R[i, j] * (u[j] - c.u_ref[j])
                    total += (u[i] - last[i]) * c.R_du[i, j] * (u[j] - last[j])
        return total / 2
