"""Model predictive control on a linearised model."""

from collections.abc import Mapping
from typing import Any, Literal

from blockflow import Context, Output, Port, Site, parameter
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.optimization.sqp import Optimizer
from blockflow.blocks.control.optimization.subproblem import FAILED, INEXACT, INFEASIBLE
from blockflow.blocks.control.predictive import PredictiveController
from blockflow.jit import Compiled, Routine, copy_into, routine


class QPMPC(PredictiveController):
    """Linearises the model, and solves a quadratic programme in the inputs.

        minimise  Σ ½ (y − ref)ᵀ Q (y − ref) + ½ (u − u_ref)ᵀ R (u − u_ref) + ½ Δuᵀ R_du Δu,  with Q_terminal at the end
        within the bounds on u, on its change, and on y

    With `linearize: trajectory` it is nonlinear MPC: it repeats that with a line search, until the plan has converged.
    A `cost` of your own must be smooth. Where the output bounds cannot all be met, they give way by `y_priority`.
    """

    state_version = 2

    linearize: Literal["point", "trajectory"] = parameter(
        "point",
        "Once, at the present state, or at each step of the trajectory. Use trajectory for a nonlinear plant.",
    )
    iterations: int | None = parameter(
        None,
        "The most rounds of linearising and solving in each step. The default is 500, or 1 for a quadratic cost "
        "at a point.",
        ge=1,
    )
    solver: Literal["osqp", "active_set"] = parameter(
        "osqp",
        "For the quadratic programme. The active-set method is far faster. It also polishes OSQP's solution, "
        "and takes over where that falls short, and beyond 100 unknowns.",
    )

    def planner(self, c: Context) -> Routine:
        return _Planner(
            c, Optimizer(c, self.linearize == "trajectory", self.iterations, self.solver == "osqp")
        ).improve

    def ports(self) -> Mapping[str, Port]:
        description = "0 solved; 1 stopped short of the tolerance; 2 output bounds infeasible; 3 failed."
        return {**super().ports(), "status": Output(1, description, health=True)}

    def memory(self, site: Site) -> float:
        return 100.0 * (self.horizon * (site.widths["m"] + site.widths["l"])) ** 2

    def state(self, site: Site) -> Mapping[str, Any]:
        return {**super().state(site), "inexact_steps": 0}

    def warnings(self, c: Context) -> list[str]:
        inexact = (
            f"in {c.inexact_steps} of {c.steps} steps the solver stopped short of its tolerance, so the plan may not "
            "be the best. Shorten the horizon or widen the bounds. If the model or the cost is not smooth, use MPPI."
        )
        return super().warnings(c) + [inexact] * bool(c.inexact_steps > c.steps / 10)


class _Planner(Compiled):
    def __init__(self, c: Context, optimizer: Optimizer) -> None:
        self.c, self.plan, self.stuck = c, optimizer.plan, optimizer.stuck
        self.shift, self.optimize = optimizer.shift, optimizer.improve

    @routine
    def improve(self) -> None:
        c = self.c
        copy_into(self.plan, c.plan)
        self.shift()
        c.status[0] = status = self.optimize(True)
        c.fallbacks += status == FAILED
        c.infeasible_steps += status == INFEASIBLE
        c.inexact_steps += status == INEXACT
        if status != FAILED:
            copy_into(c.plan, self.plan)
            make_admissible(c.plan, c.previous, c.limits, len(c.plan))
            for i in range(len(self.stuck)):
                c.stuck_steps[i] += self.stuck[i]
