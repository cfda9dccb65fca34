"""Model predictive control on a linearised model."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from blockflow import Array, Context, Output, Port, Site, parameter
from blockflow.blocks.control.condensed_qp import CondensedQP, Status, constraint_count
from blockflow.blocks.control.model_based import make_admissible
from blockflow.blocks.control.predictive import PredictiveController


class QPMPC(PredictiveController):
    """Linearises the model, and solves a quadratic programme in the inputs with OSQP.

        minimise  Σ ½ (y − ref)ᵀ Q (y − ref) + ½ (u − u_ref)ᵀ R (u − u_ref),  with Q_terminal at the last step
        within the bounds on u, on its change, and on y

    Where the output bounds cannot be met, it passes them as little as it can.
    """

    linearize: Literal["point", "trajectory"] = parameter(
        "point", "Once, at the present state, or at each step of the trajectory under the last plan."
    )
    iterations: int = parameter(1, "Rounds of linearising and solving in each step.", ge=1)

    def improve(self, c: Context, t: float, references: Array) -> None:
        for _ in range(self.iterations):
            status, plan = c.problem.solve(references, along=self.linearize == "trajectory")
            if status == Status.FAILED:
                c.fallbacks += 1
                break
            c.plan[:] = plan
            make_admissible(c.plan, c.u, c.limits)
        c.status[0] = status
        c.infeasible_steps += status == Status.INFEASIBLE
        c.inexact_steps += status == Status.INEXACT

    def ports(self) -> Mapping[str, Port]:
        description = "0 solved; 1 stopped short of the tolerance; 2 output bounds infeasible; 3 failed."
        return {**super().ports(), "status": Output(1, description, health=True)}

    def memory(self, site: Site) -> float:
        return 100.0 * (self.horizon * (site.widths["m"] + site.widths["l"])) ** 2

    def state(self, site: Site) -> Mapping[str, Any]:
        duals = np.zeros(max(1, constraint_count(site.arrays, self.horizon)))
        return {**super().state(site), "duals": duals, "inexact_steps": 0}

    def start(self, c: Context) -> None:
        super().start(c)
        c.problem = CondensedQP(c)

    def warnings(self, c: Context) -> list[str]:
        inexact = (
            f"in {c.inexact_steps} of {c.steps} steps the solver stopped short of its tolerance, so the plan may not "
            "be the best. Shorten the horizon, or widen the bounds."
        )
        return super().warnings(c) + [inexact] * bool(c.inexact_steps > c.steps / 10)
