"""Keeping the Hessian definite where R and R_du do not. Sizes: M inputs."""

import math

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.optimization.subproblem import LocalModel, Subproblem
from blockflow.jit import Compiled, Routine, routine

# As a share of what an input's first effect on the output costs.
_LEAST_DAMPING = 1e-9


class LeastDamping(Compiled, doing="the damping"):
    def __init__(self, c: Context, problem: Subproblem, model: LocalModel, cost: Routine, out: Array) -> None:
        self.limits, self.problem, self.respond, self.cost, self.out = (
            c.limits,
            problem,
            model.coordinates.respond,
            cost,
            out,
        )
        self.spans = np.zeros(len(out))

    @routine
    def find(self) -> None:
        """Where the cost has no curvature in an input, the damping lets a step cross its range a hundred times."""
        problem, width = self.problem, self.problem.width
        self.respond()
        set_spans(problem.iterate, self.limits, self.spans)
        for j in range(len(self.out)):
            curvature = problem.hessians[0, width + j, width + j] + problem.R_du[j, j]
            slope = abs(problem.gradients[0, width + j])
            for ahead in range(1, len(problem.iterate)):
                if curvature:
                    break
                response, along = problem.responses[ahead - 1], 0.0
                for i in range(width):
                    along += problem.gradients[ahead, i] * response[i, j]
                    for k in range(width):
                        curvature += response[i, j] * problem.hessians[ahead, i, k] * response[k, j]
                slope += abs(along)
            if curvature:
                self.out[j] = _LEAST_DAMPING * curvature
            elif slope:
                self.out[j] = slope / (100 * self.spans[j])
            else:
                self.out[j] = _LEAST_DAMPING * (abs(self.cost()) or 1.0) / self.spans[j] ** 2


def set_spans(points: Array, limits: Array, spans: Array) -> None:
    """The size of each input: its range, or else what the plan shows of it."""
    for j in range(len(spans)):
        shown, extent = 0.0, limits[1, j] - limits[0, j]
        for ahead in range(len(points)):
            shown = max(shown, abs(points[ahead, j - len(spans)]))
        spans[j] = extent if 0 < extent < math.inf else shown or 1.0
