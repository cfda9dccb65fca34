"""The choice of how the optimiser simulates a plan and linearises about it, and the way that suits any model."""

import functools
from collections.abc import Callable
from operator import attrgetter

import numpy as np

from blockflow import Array, Context, Site
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.optimization.condensed import Condensed
from blockflow.blocks.control.optimization.step_by_step import StepByStep, usual_size
from blockflow.blocks.control.optimization.subproblem import (
    Coordinates,
    LocalModel,
    Subproblem,
    read_plan,
)
from blockflow.blocks.control.optimization.under_feedback import UnderFeedback
from blockflow.jit import Compiled, Routine, copy_into, deferred, routine

# The Riccati recursion costs the cube of the number of states, which a long dead time makes large.
_MOST_STATES_FOR_FEEDBACK = 40
# The least that a stage of it costs, in multiplications.
_LEAST_STAGE = 12_000


def feedback_state(site: Site, horizon: int) -> dict[str, Array]:
    """The law and the trajectory of the last plan, for a model that is small enough to have them."""
    dynamics, m = site.dynamics.get("model"), site.widths["m"]
    if dynamics is None or dynamics.size > _MOST_STATES_FOR_FEEDBACK:
        return {}
    return {
        "gains": np.zeros((horizon, m, dynamics.size + m)),
        "nominal": np.zeros((horizon + 1, dynamics.size + m)),
    }


def local_model(c: Context, problem: Subproblem, along: bool, is_linear: bool) -> LocalModel:
    is_quadratic, has_few_states = not c.stages.functions, hasattr(c, "gains")
    if has_few_states and (along or (is_linear and not is_quadratic)):
        return UnderFeedback(c, problem).model
    # The outputs of a drifting model are no prediction, and a search would need one.
    if not (along or is_quadratic):
        return OpenLoop(c, problem, along, None).model
    tangents = c.dynamics.make_tangents(len(c.u))
    step_by_step = functools.cache(lambda: StepByStep(c, problem, along, tangents).model)
    if has_few_states or _prefers_stages(problem, usual_size(tangents), is_linear):
        return step_by_step()
    return OpenLoop(c, problem, along, step_by_step).model


def _prefers_stages(problem: Subproblem, states: int, is_linear: bool) -> bool:
    """Whether the Riccati recursion is less work than eliminating the states. A linear model needs it only once.

    The factors were fitted to measured times.
    """
    horizon, width, m = problem.responses.shape
    size = problem.moves * m
    stage = max(8 * (states + m) ** 2 if is_linear else 3 * (states + m) ** 3, _LEAST_STAGE)
    return horizon * stage < (horizon * width + size) * size**2 / 6 + 100 * horizon * size * (width + m)


class OpenLoop(Compiled, doing="the linearised problem"):
    """For any model.

    It is linearised `along` the plan, or else once, and then stands for the model in the search too. `other` gives the
    model to fall back on.
    """

    def __init__(
        self, c: Context, problem: Subproblem, along: bool, other: Callable[[], LocalModel] | None
    ) -> None:
        self.c, self.problem, self.along = c, problem, along
        self.linearization = c.dynamics.make_linearization(*c.plan.shape)

        def later(name: str) -> Routine:
            return deferred(lambda: attrgetter(name)(other())) if other else Routine()

        spare = Coordinates(*(later(f"coordinates.{name}") for name in Coordinates._fields))
        condensed = Condensed(problem, self.linearization, spare)
        self.defers, self.walk = condensed.defers, later("linearize")
        fall_back = self.fall_back if other else Routine()
        follow = self.simulate if along else Routine()
        self.model = LocalModel(
            condensed.coordinates, self.simulate, self.linearize, fall_back=fall_back, follow=follow
        )

    @routine
    def simulate(self) -> None:
        trial, made = self.problem.trial, self.linearization
        make_admissible(trial, self.c.previous, self.c.limits, self.problem.moves)
        read_plan(trial, made.plan)
        made.run(self.along)
        for ahead in range(len(trial)):
            copy_into(trial[ahead], made.outputs[ahead])

    @routine
    def linearize(self) -> None:
        self.defers[0], self.problem.is_stale[0] = False, True

    @routine
    def fall_back(self) -> bool:
        self.defers[0] = True
        self.walk()
        return True
