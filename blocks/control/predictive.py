"""What QPMPC, MPPI and UMPPI share: a plan over a horizon, its cost, preview, and bounds on the output."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import (
    Bound,
    Context,
    Input,
    ParameterError,
    Semidefinite,
    Site,
    Tables,
    Vector,
    parameter,
)
from blockflow.blocks.control.custom_cost import CustomCost, Stages, needs_reference, stages
from blockflow.blocks.control.model_based import Actuator, ModelBasedController, first_input
from blockflow.blocks.control.optimization.constraints import constraint_count
from blockflow.blocks.control.optimization.local_models import feedback_state
from blockflow.jit import Compiled, Routine, copy_into, routine


class PredictiveController(ModelBasedController):
    horizon: int = parameter(10, "Steps H that it looks ahead.", ge=1)
    control_horizon: int | None = parameter(
        None, "The moves that it plans, after which the input holds. The default is the horizon.", ge=1
    )
    Q_terminal: Semidefinite | None = parameter(
        None, "Weight on the last predicted error. The default is Q.", shape=("l", "l")
    )
    y_min: Bound = parameter(-np.inf, "Lowest output to plan for.", shape="l")
    y_max: Bound = parameter(np.inf, "Highest output to plan for.", shape="l")
    y_priority: Vector = parameter(
        0.0, "Where not all output bounds can be kept, that of the lowest number gives way first.", shape="l"
    )
    preview: bool = parameter(
        False,
        "Plan for the future values of the reference and disturbances, instead of holding the present ones.",
    )
    cost: CustomCost | None = parameter(
        None, "In place of the Q term: an expression in y, ref, u and t, or an imported function of them."
    )
    terminal_cost: CustomCost | None = parameter(
        None,
        "The same for the last predicted output. The default is Q_terminal, if that is given, or else `cost`.",
    )
    tables: Tables = parameter({}, "Lookup tables by name, for the costs to call.")

    @abstractmethod
    def planner(self, c: Context) -> Routine:
        """What updates c.plan[H, M] for c.references[H + 1, L], at the time c.now[0] and the output c.seen."""

    @property
    def shifts(self) -> bool:
        return True

    def reference_port(self) -> Input:
        needed = needs_reference(self.cost, self.terminal_cost, self.Q_terminal)
        return dataclasses.replace(super().reference_port(), forecast=self.preview, optional=not needed)

    def check(self, site: Site) -> None:
        super().check(site)
        site.require_order("y_min", "y_max")
        self._stages(site)
        if self._moves > self.horizon:
            raise ParameterError("control_horizon", f"must not be longer than the horizon ({self.horizon})")
        dead_time = site.dynamics["model"].dead_time.max() if "model" in site.dynamics else 0.0
        if dead_time > (self.horizon - 1e-6) * site.dt:
            site.warnings.append(
                f"its horizon of {self.horizon * site.dt:g} s is no longer than the model's dead time of "
                f"{dead_time:g} s, so it cannot see what an input does. Give it a horizon well over "
                f"{dead_time / site.dt:.0f} steps."
            )

    def setup(self, site: Site) -> Mapping[str, Any]:
        arrays = site.arrays
        bounded = np.isfinite([arrays["y_min"], arrays["y_max"]]).any(axis=0)
        constants = super().setup(site)
        return {
            **constants,
            "holds_reference": constants["holds_reference"] and self.cost is None,
            "weights": np.array([arrays["Q"], arrays.get("Q_terminal", arrays["Q"])]),
            "bounds_output": bool(bounded.any()),
            "moves": self._moves,
            "stages": self._stages(site),
            "references": np.zeros((self.horizon + 1, site.widths["l"])),
            "now": np.zeros(1),
            "seen": np.zeros(site.widths["l"]),
            "previews": self.preview and site.wired("ref"),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        first = np.clip(first_input(site.arrays), site.arrays["u_min"], site.arrays["u_max"])
        counts = {"infeasible_steps": 0, "violations": 0, "worst_violation": 0.0}
        duals = np.zeros(max(1, constraint_count(site.arrays, self.horizon, self._moves)))
        warm_start = {
            "plan": np.tile(first, (self.horizon, 1)),
            "duals": duals,
            **feedback_state(site, self.horizon),
        }
        # The cost ends at this step, which is short of the horizon while a learned model is young.
        counted = np.full(1, self.horizon)
        return {**super().state(site), "counted": counted, **counts, **warm_start}

    def start(self, c: Context) -> None:
        super().start(c)
        if self.preview:
            c.dynamics = c.dynamics.previewing()
        c.step = _RecedingHorizon(c, self.planner(c), self.shifts).step

    def metrics(self, c: Context) -> Mapping[str, float]:
        names = ("violations", "worst_violation", "infeasible_steps") if c.bounds_output else ()
        return {**super().metrics(c), **{name: getattr(c, name) for name in names}}

    def warnings(self, c: Context) -> list[str]:
        infeasible = (
            f"in {c.infeasible_steps} of {c.steps} steps the output bounds were infeasible, and it took the plan that "
            f"passes them least. The output passed them by at most {c.worst_violation:.2g}. Widen the bounds, "
            "lengthen the horizon, or allow the input more."
        )
        return super().warnings(c) + [infeasible] * bool(c.infeasible_steps)

    @property
    def _moves(self) -> int:
        return self.control_horizon or self.horizon

    def _stages(self, site: Site) -> Stages:
        found = stages(self, site.widths["l"], site.widths["m"])
        if "cost" in found.functions and self.Q_terminal is None:
            tables: list[dict[str, Any]] = [found.functions, found.variables, found.derivatives]
            for table in tables:
                if "cost" in table and self.terminal_cost is None:
                    table["terminal_cost"] = table["cost"]
        return found


class _RecedingHorizon(Compiled, doing="the controller"):
    def __init__(self, c: Context, improve: Routine, shifts: bool) -> None:
        self.c, self.actuator, self.improve, self.shifts = c, Actuator(c), improve, shifts
        self.preview = c.forecast.filling("ref", c.references[1:], c.dt) if c.previews else Routine()

    @routine
    def step(self, t: float) -> None:
        c, restraint = self.c, self.actuator.restraint
        self.actuator.note_previous_input()
        if self.shifts:
            copy_into(c.plan, c.plan[1:])
        for ahead in range(len(c.references)):
            copy_into(c.references[ahead], c.ref)
        self.preview(t + c.dt)
        foresight = restraint.foresight() or math.inf
        c.now[0], c.counted[0] = t, math.ceil(min(foresight / c.model_steps, len(c.plan)))
        copy_into(c.seen, restraint.output)
        self.improve()
        self.actuator.apply(c.plan[0])
        has_passed = False
        for i in range(len(c.y_min) if c.bounds_output else 0):
            y = c.seen[i]
            excess = max(c.y_min[i] - y, y - c.y_max[i])
            # An output that lies on its bound may pass it by the solver's tolerance.
            if excess > 1e-6 * abs(y) + 1e-9:
                has_passed, c.worst_violation = True, max(c.worst_violation, excess)
        c.violations += has_passed
