"""A Gauss–Newton plan, which MPPI weighs against the one that it has sampled.

Sampling finds its way on rough costs, but is slow to settle many inputs over a long horizon. This does the reverse.
"""

import math
from typing import ClassVar

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.optimization.sqp import Optimizer
from blockflow.blocks.control.optimization.subproblem import FAILED
from blockflow.jit import Compiled, Routine, copy_into, fill, flat, routine

_ITERATIONS = 3
_MOST_UNKNOWNS = 600  # beyond which the linear algebra would take far longer than the sampling
# A proposal was worth its time if it saved this share of the mean cost of the plans so far.
_WORTHWHILE = 0.002
_LONGEST_PAUSE = 16  # steps


class Proposer(Compiled):
    """A proposal takes longer than the sampling, so after each that was not worth its time, it pauses for twice as
    long.

    A pause ends early when the cost rises, as it does at a new set point.
    """

    STATE: ClassVar = {"proposal_pause": 0, "next_proposal": 0, "mean_cost": 0.0, "last_cost": 0.0}

    def __init__(self, c: Context, start: Array, proposal: Array) -> None:
        self.c, self.start, self.proposal, self.plan = c, start, proposal, proposal
        self.is_able, self.optimize = c.plan.size <= _MOST_UNKNOWNS, Routine()
        self.feedback = getattr(c, "gains", np.zeros((0, 0, 0)))
        if self.is_able:
            optimizer = Optimizer(c, True, _ITERATIONS, False)
            self.plan, self.optimize = optimizer.plan, optimizer.improve
            if not type(c.model).__module__.startswith("blockflow."):
                self.optimize = self._guarded(optimizer.improve)

    @routine
    def is_due(self, cost: float) -> bool:
        """Given what the best sample of this step costs."""
        c = self.c
        has_risen = not cost - c.last_cost <= 0.1 * max(abs(c.last_cost), c.mean_cost)
        if abs(cost) < math.inf:
            c.mean_cost, c.last_cost = c.mean_cost + (abs(cost) - c.mean_cost) / (c.steps + 1), cost
        if self.is_able and (has_risen or c.steps >= c.next_proposal):
            return True
        fill(self.feedback, 0.0)  # which belongs to a plan that is now left behind
        return False

    @routine
    def propose(self) -> bool:
        """From `start`, into `proposal`. Returns whether it has found another plan."""
        plan, start = flat(self.plan), flat(self.start)
        for explores in range(2):  # since the start may lie on a saddle or a plateau
            copy_into(plan, start)
            status = self.optimize(explores)
            for i in range(len(plan)):
                if plan[i] != start[i]:
                    copy_into(self.proposal, plan)
                    return status != FAILED
        return False

    @routine
    def settle(self, saving: float) -> None:
        """Given how much less the proposal costs than the sampled plan."""
        c = self.c
        is_worthwhile = saving > _WORTHWHILE * c.mean_cost
        c.proposal_pause = 0 if is_worthwhile else min(max(2 * c.proposal_pause, 1), _LONGEST_PAUSE)
        c.next_proposal = c.steps + c.proposal_pause
        if not saving > 0:
            fill(self.feedback, 0.0)

    def _guarded(self, optimize: Routine) -> Routine:
        """A user's model may have been written for sampling alone."""

        def attempt(explores: bool) -> float:
            try:
                return optimize(explores)
            except Exception:
                self.is_able = False
                return FAILED

        return Routine(attempt)
