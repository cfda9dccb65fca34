"""What the parts of the optimiser share. Sizes: H steps, M inputs, L outputs.

A plan and its outputs are held together, as points[H + 1, L + M]. The last of them repeats the last input.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Context
from blockflow.blocks.math.padded_matrices import padded_zeros
from blockflow.jit import Routine, flat

SOLVED, INEXACT, INFEASIBLE, FAILED = range(4)


class Subproblem(NamedTuple):
    """The cost near the points `iterate`, as a quadratic in their `change`. A simulation fills the points `trial`.

    gradients, hessians: of the cost at each point. The Hessians leave out R_du.
    stiffness[H + 1, L + 2M]: further curvature, in each output, input and change of the input.
    moves: the inputs that are free. The last of them then holds.
    is_stale[1]: set by whatever alters the curvature or the model, since a linear problem is factored only once.
    responses[H, L, M]: of the outputs, step by step, to the first input.
    """

    width: int
    moves: int
    R_du: Array
    iterate: Array
    trial: Array
    change: Array
    weights: Array
    gradients: Array
    hessians: Array
    stiffness: Array
    responses: Array
    z: Array
    is_stale: NDArray[np.bool_]

    @classmethod
    def of(cls, c: Context) -> Self:
        (horizon, m), width = c.plan.shape, len(c.y_min)
        iterate, trial, change, weights, gradients = np.zeros((5, horizon + 1, width + m))
        shapes = (horizon + 1, width + m, width + m), (horizon + 1, width + 2 * m), (horizon, width, m)
        hessians, stiffness, responses = map(np.zeros, shapes)
        return cls(
            *(
                width,
                c.moves,
                c.R_du,
                iterate,
                trial,
                change,
                weights,
                gradients,
                hessians,
                stiffness,
                responses,
            ),
            *(padded_zeros(c.moves * m), np.ones(1, bool)),
        )


class Coordinates(NamedTuple):
    """The change of the plan as the unconstrained optimum plus a departure z, whose cost is ½ |z|².

    So a solver always sees the same well-scaled problem, whatever the user's units: the shortest z within the bounds.

    factor(): finds them for the present curvature. Returns whether they are accurate.
    aim(): finds the optimum for the present gradients. Returns how much less it costs than the iterate.
    apply(): sets `change` from `z`.
    pull_back(last): sets `z` to the slopes of the change's sum under `weights`, which are zero after the point `last`.
        Returns the length beyond which those are zero.
    respond(): sets `responses`.
    """

    factor: Routine
    aim: Routine
    apply: Routine
    pull_back: Routine
    respond: Routine


class LocalModel(NamedTuple):
    """simulate(is_first): makes the trial's plan admissible, and sets its outputs. The first in a step is the last
        step's plan.
    linearize(past_limits): about the iterate, which was the last to be simulated. It may move the iterate's outputs.
    curve(): takes in the outputs' own curvature, under the cost's gradients.
    fall_back(): linearises anew for coordinates that are more accurate. Returns whether it could.
    set_out(): prepares for `follow(length)`, which simulates a trial that has moved by that share of the change.
    stand_still(): sets the trial as if the plant stayed where it is. Returns whether it could.
    keep(): remembers what the next step starts from, besides the plan.
    states: about how many the Riccati recursion works on, where the coordinates come from that.
    """

    coordinates: Coordinates
    simulate: Routine
    linearize: Routine
    curve: Routine = Routine()
    fall_back: Routine = Routine()
    set_out: Routine = Routine()
    follow: Routine = Routine()
    keep: Routine = Routine()
    stand_still: Routine = Routine()
    states: int | None = None


def read_plan(points: Array, plan: Array) -> None:
    for ahead in range(len(plan)):
        for j in range(plan.shape[1]):
            plan[ahead, j] = points[ahead, j - plan.shape[1]]


def write_points(outputs: Array, plan: Array, points: Array) -> None:
    for ahead in range(len(points)):
        for i in range(outputs.shape[1]):
            points[ahead, i] = outputs[ahead, i]
        for j in range(plan.shape[1]):
            points[ahead, outputs.shape[1] + j] = plan[min(ahead, len(plan) - 1), j]


def try_step(problem: Subproblem, model: LocalModel, length: float) -> None:
    move(problem, length)
    model.follow(length)


def move(problem: Subproblem, length: float) -> None:
    """Set the trial to the iterate plus that share of the change."""
    trial, iterate, change = flat(problem.trial), flat(problem.iterate), flat(problem.change)
    for i in range(len(trial)):
        trial[i] = iterate[i] + length * change[i]
