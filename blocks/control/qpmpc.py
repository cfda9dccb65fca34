"""Model predictive control on a linearised model."""

from collections.abc import Mapping
from typing import Any, Literal

from blockflow import Array, Context, Output, Port, Site, parameter
from blockflow.blocks.control.active_set import Status
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.predictive import PredictiveController
from blockflow.blocks.control.sqp import Optimizer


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
        "For the quadratic programme. The active-set method also takes over wherever OSQP falls short.",
    )

    def improve(self, c: Context, t: float, references: Array) -> None:
        plan, status, stuck = c.optimizer.improve(c.plan, references, t, self.iterations, explores=True)
        if status == Status.FAILED:
            c.fallbacks += 1
        else:
            c.plan[:] = plan
            make_admissible(c.plan, c.previous, c.limits)
            c.stuck_steps[:] += stuck
        c.status[0] = status
        c.infeasible_steps += status == Status.INFEASIBLE
        c.inexact_steps += status == Status.INEXACT

    def ports(self) -> Mapping[str, Port]:
        description = "0 solved; 1 stopped short of the tolerance; 2 output bounds infeasible; 3 failed."
        return {**super().ports(), "status": Output(1, description, health=True)}

    def memory(self, site: Site) -> float:
        return 100.0 * (self.horizon * (site.widths["m"] + site.widths["l"])) ** 2

    def state(self, site: Site) -> Mapping[str, Any]:
        return {**super().state(site), "inexact_steps": 0}

    def start(self, c: Context) -> None:
        super().start(c)
        c.optimizer = Optimizer(c, self.linearize == "trajectory", self.solver == "osqp")

    def warnings(self, c: Context) -> list[str]:
        inexact = (
            f"in {c.inexact_steps} of {c.steps} steps the solver stopped short of its tolerance, so the plan may not "
            "be the best. Shorten the horizon or widen the bounds. If the model or the cost is not smooth, use MPPI."
        )
        return super().warnings(c) + [inexact] * bool(c.inexact_steps > c.steps / 10)
