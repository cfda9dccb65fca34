"""A Gauss–Newton plan, which MPPI weighs against the one that it has sampled.

Sampling finds its way on rough costs, but is slow to settle many inputs over a long horizon. This does the reverse.
"""

from typing import ClassVar

from blockflow import Array, Context
from blockflow.blocks.control.active_set import Status
from blockflow.blocks.control.sqp import Optimizer

_ITERATIONS = 3
_MOST_UNKNOWNS = 600  # beyond which the linear algebra would take far longer than the sampling
# A proposal was worth its time if it saved this share of the mean cost of the plans so far.
_WORTHWHILE = 0.002
_LONGEST_PAUSE = 16  # steps


class Proposer:
    """A proposal takes longer than the sampling, so after each that was not worth its time, it pauses for twice as
    long.

    A pause ends early when the cost rises, as it does at a new set point.
    """

    STATE: ClassVar = {"proposal_pause": 0, "next_proposal": 0, "mean_cost": 0.0, "last_cost": 0.0}

    def __init__(self, c: Context) -> None:
        self._c, self._optimizer = c, Optimizer(c, along=True, uses_osqp=False)
        self._is_able = c.plan.size <= _MOST_UNKNOWNS
        self.input_costs = self._optimizer.objective.input_costs

    def is_due(self, cost: float) -> bool:
        """Given what the best sample of this step costs."""
        c = self._c
        has_risen = not cost - c.last_cost <= 0.1 * max(abs(c.last_cost), c.mean_cost)
        if abs(cost) < float("inf"):
            c.mean_cost, c.last_cost = c.mean_cost + (abs(cost) - c.mean_cost) / (c.steps + 1), cost
        if self._is_able and (has_risen or c.steps >= c.next_proposal):
            return True
        self._optimizer.forget()
        return False

    def propose(self, plan: Array, references: Array, t: float) -> Array | None:
        """Starting from `plan`. None if it finds no other."""
        try:
            proposal, status, _ = self._optimizer.improve(plan, references, t, _ITERATIONS, explores=False)
            if (proposal == plan).all():  # which may lie on a saddle or a plateau
                proposal, status, _ = self._optimizer.improve(plan, references, t, _ITERATIONS, explores=True)
        except Exception:  # A user's model may have been written for sampling alone.
            if type(self._c.model).__module__.startswith("blockflow."):
                raise
            self._is_able = False
            return None
        return None if status == Status.FAILED or (proposal == plan).all() else proposal

    def settle(self, saving: float) -> None:
        """Given how much less the proposal costs than the sampled plan."""
        c = self._c
        is_worthwhile = saving > _WORTHWHILE * c.mean_cost
        c.proposal_pause = 0 if is_worthwhile else min(max(2 * c.proposal_pause, 1), _LONGEST_PAUSE)
        c.next_proposal = c.steps + c.proposal_pause
        if not saving > 0:
            self._optimizer.forget()
