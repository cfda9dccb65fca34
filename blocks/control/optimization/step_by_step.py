"""The stages of the linearised problem, from any model's tangents. Sizes: H steps, M inputs, L outputs, N states."""

import numpy as np

from blockflow import Array, Context, DynamicsModel, Tangents
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.optimization.riccati import Riccati
from blockflow.blocks.control.optimization.stage_maps import Stages
from blockflow.blocks.control.optimization.subproblem import LocalModel, Subproblem
from blockflow.jit import Compiled, copy_into, routine


def usual_size(tangents: Tangents) -> int:
    """The states that count. A model that prunes them is taken to use half."""
    return len(tangents.live) // (2 if tangents.prune.function else 1)


class StepByStep(Compiled, doing="the linearised problem"):
    """Unless it goes `along` the plan, each step drifts from the present state.

    The stages have the live states only.
    """

    def __init__(self, c: Context, problem: Subproblem, along: bool, tangents: Tangents) -> None:
        self.c, self.problem, self.along, self.tangents, model = c, problem, along, tangents, c.dynamics
        (horizon, m), n, has_equations = c.plan.shape, len(tangents.live), isinstance(model, DynamicsModel)
        count = horizon if along or model.is_previewing else min(tangents.steady_from + 1, horizon)
        AB, C = np.full((count, n, n + m), np.nan), np.zeros((count + 1, problem.width, n))
        self.stages, self.size = Stages(AB, C, np.zeros((0 if along else horizon, n))), n
        # Where the past inputs begin in the state. A point has them all equal to the first input.
        self.past_at = len(model.dynamics.states) if has_equations and not along else len(model.state)
        riccati, self.past = Riccati(problem, self.stages), np.zeros(len(model.state))
        self.load, self.is_simulated, self.has_changed = riccati.load, False, False
        self.model = LocalModel(
            riccati.coordinates,
            self.simulate,
            self.linearize,
            follow=self.simulate,
            states=usual_size(tangents),
        )

    @routine
    def simulate(self) -> None:
        make_admissible(self.problem.trial, self.c.previous, self.c.limits, self.problem.moves)
        if self.along:
            self._walk(self.problem.trial)
            self.is_simulated = True

    @routine
    def linearize(self) -> None:
        if not self.is_simulated:
            self._walk(self.problem.iterate)
        if self.has_changed:
            self.load(self.size)
        self.has_changed = False

    def _walk(self, points: Array) -> None:
        """Set the points' outputs, and the stages about them."""
        at, stages, width = self.tangents, self.stages, self.problem.width
        at.present()
        size = int(at.prune()) or len(at.live)
        self.has_changed, self.size = self.has_changed or size != self.size, size
        for i in range(self.past_at, len(at.state)):
            first = points[0, width + (i - self.past_at) % len(at.u)]
            self.past[i], at.state[i] = at.state[i] - first, first
        for ahead in range(len(points)):
            if self.along or not ahead:
                at.observe(ahead)
                copy_into(at.u, points[ahead, width:])
            copy_into(points[ahead], at.y)
            for i in range(width if ahead < len(stages.C) else 0):
                self._take(stages.C[ahead, i], at.C[i])
            if ahead < len(stages.AB):
                at.step(ahead)
                for i in range(size):
                    self._take(stages.AB[ahead, i], at.AB[at.live[i]])
            if self.along:
                for i in at.live[:size]:
                    at.state[i] = at.following[i]
            elif ahead < len(stages.drifts):
                self._set_drift(ahead)

    def _take(self, packed: Array, row: Array) -> None:
        """Copy the live states' entries, and then any inputs'."""
        live, size, n, differs = self.tangents.live, self.size, len(self.past), False
        for j in range(size + len(row) - n):
            entry = row[live[j] if j < size else n + j - size]
            differs |= packed[j] != entry
            packed[j] = entry
        self.has_changed |= differs

    def _set_drift(self, ahead: int) -> None:
        at, n, planned = self.tangents, len(self.past), self.problem.iterate[ahead, self.problem.width :]
        for index in range(self.size):
            i = at.live[index]
            drift = at.following[i] - at.state[i]
            for j in range(len(at.u)):
                drift += at.AB[i, n + j] * (planned[j] - at.u[j])
            for j in range(n if ahead else self.past_at, n):
                drift += at.AB[i, j] * self.past[j]
            self.stages.drifts[ahead, index] = drift
