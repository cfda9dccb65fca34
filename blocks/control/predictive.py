"""What QPMPC, MPPI and UMPPI share: a plan over a horizon, preview, and bounds on the output."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Array, Bound, Context, Input, Semidefinite, Site, parameter
from blockflow.blocks.control.model_based import ModelBasedController


class PredictiveController(ModelBasedController):
    horizon: int = parameter(10, "Steps H that it looks ahead.", ge=1)
    Q_terminal: Semidefinite | None = parameter(
        None, "Weight on the last predicted error. The default is Q.", shape=("l", "l")
    )
    y_min: Bound = parameter(-np.inf, "Lowest output to plan for.", shape="l")
    y_max: Bound = parameter(np.inf, "Highest output to plan for.", shape="l")
    preview: bool = parameter(
        False, "Plan for the reference's future values, instead of holding the present one."
    )

    @abstractmethod
    def improve(self, c: Context, t: float, references: Array) -> None:
        """Update c.plan[H, M] for references[H + 1, L]."""

    @property
    def shifts(self) -> bool:
        return True

    def reference_port(self) -> Input:
        return dataclasses.replace(super().reference_port(), forecast=self.preview)

    def check(self, site: Site) -> None:
        super().check(site)
        site.require_order("y_min", "y_max")

    def setup(self, site: Site) -> Mapping[str, Any]:
        arrays = site.arrays
        return {
            **super().setup(site),
            "weights": np.array([arrays["Q"], arrays.get("Q_terminal", arrays["Q"])]),
            "bounds_output": bool(np.isfinite([arrays["y_min"], arrays["y_max"]]).any()),
            "previews": self.preview and site.wired("ref"),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        first = np.clip(site.arrays["u_ref"], site.arrays["u_min"], site.arrays["u_max"])
        counts = {"infeasible_steps": 0, "violations": 0, "worst_violation": 0.0}
        return {**super().state(site), **counts, "plan": np.tile(first, (self.horizon, 1))}

    def output(self, c: Context, t: float) -> None:
        if self.shifts:
            c.plan[:-1] = c.plan[1:]
        references = np.empty((self.horizon + 1, len(c.ref)))
        references[:] = c.ref
        if c.previews:
            references[1:] = [c.forecast("ref", t + ahead * c.dt) for ahead in range(1, self.horizon + 1)]
        self.improve(c, t, references)
        self.apply(c, c.plan[0])
        if c.bounds_output:
            self._note_violation(c)

    def metrics(self, c: Context) -> Mapping[str, float]:
        names = ("violations", "worst_violation", "infeasible_steps") if c.bounds_output else ()
        return {**super().metrics(c), **{name: getattr(c, name) for name in names}}

    def warnings(self, c: Context) -> list[str]:
        infeasible = (
            f"in {c.infeasible_steps} of {c.steps} steps the output bounds were infeasible, and it took the plan that "
            "passes them least. Widen the bounds, lengthen the horizon, or allow the input more."
        )
        return super().warnings(c) + [infeasible] * bool(c.infeasible_steps)

    def _note_violation(self, c: Context) -> None:
        y = c.model.output
        excess = np.maximum(c.y_min - y, y - c.y_max)
        # An output that lies on its bound may pass it by the solver's tolerance.
        if (excess > 1e-6 * np.abs(y) + 1e-9).any():
            c.violations += 1
            c.worst_violation = max(c.worst_violation, np.nanmax(excess))
