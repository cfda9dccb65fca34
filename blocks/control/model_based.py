"""What every controller that works from a model has: weights, input bounds, and a record of how it fared."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import (
    Array,
    Block,
    Bound,
    Context,
    Definite,
    Input,
    Model,
    Output,
    ParameterError,
    Port,
    Semidefinite,
    Site,
    Vector,
    parameter,
)
from blockflow.jit import kernel


class ModelBasedController(Block):
    role = "controller"

    Q: Semidefinite = parameter(1.0, "Weight on the output's error.", shape=("l", "l"))
    R: Definite = parameter(1.0, "Weight on the input.", shape=("m", "m"))
    u_ref: Vector = parameter(0.0, "The input that costs nothing, and the first plan.", shape="m")
    u_min: Bound = parameter(-np.inf, "Lowest input.", shape="m")
    u_max: Bound = parameter(np.inf, "Highest input.", shape="m")
    du_max: Bound = parameter(np.inf, "Largest rise of the input from one step to the next.", shape="m")
    du_min: Bound | None = parameter(
        None, "Largest fall, as a negative number. The default is -du_max.", shape="m"
    )

    def ports(self) -> Mapping[str, Port]:
        return {
            "model": Input(("m", "l"), "A learner's model, or a plant's.", kind=Model),
            "ref": self.reference_port(),
            "u": Output("m", "The input to apply."),
        }

    def reference_port(self) -> Input:
        return Input("l", "The reference for the output.")

    def check(self, site: Site) -> None:
        site.require_order("u_min", "u_max")
        if np.isposinf(self.u_min).any() or np.isneginf(self.u_max).any():
            raise ParameterError("u_min", "and u_max must leave room for a finite input")
        if (self.du_max < 0).any():
            raise ParameterError("du_max", "must be 0 or more, so that the input can be held")
        if self.du_min is not None and (self.du_min > 0).any():
            raise ParameterError("du_min", "must be 0 or less, so that the input can be held")
        model_period = site.source_periods.get("model", site.dt)
        if abs(site.dt / model_period - max(round(site.dt / model_period), 1)) > 1e-9:
            message = f"({site.dt:g} s) must be a whole multiple of its model's ({model_period:g} s)"
            raise ParameterError("period", message)

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {
            "limits": input_limits(site.arrays),
            "model_steps": round(site.dt / site.source_periods["model"]),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"steps": 0, "fallbacks": 0}

    def start(self, c: Context) -> None:
        c.dynamics = c.model.held(c.model_steps)
        c.u[:] = np.clip(c.u_ref, c.u_min, c.u_max)

    def apply(self, c: Context, wanted: Array) -> None:
        """Set the output to `wanted`, plus what the model asks for in order to learn, within the bounds."""
        excitation = c.model.excitation
        plan = (wanted if excitation is None else wanted + excitation)[None].copy()
        make_admissible(plan, c.u, c.limits)
        c.u[:] = plan[0]
        c.steps += 1

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {"fallbacks": c.fallbacks}

    def warnings(self, c: Context) -> list[str]:
        warnings, told = [], c.model.input_range
        if c.fallbacks:
            warnings.append(
                f"in {c.fallbacks} of {c.steps} steps it found no finite solution, and fell back on its last plan. "
                "Check that the model and the cost stay finite: shorten the horizon, or bound the input."
            )
        if told is not None and (c.u_max - c.u_min < (told[1] - told[0]) / 100).any():
            warnings.append(
                "its bounds span under 1% of the u_range that its model was given, so the model can hardly see "
                "that input. Give u_range a pair for each input, near the bounds."
            )
        return warnings


def input_limits(arrays: Mapping[str, Array]) -> Array:
    """The rows u_min, u_max, du_min and du_max."""
    du_min = arrays.get("du_min", -arrays["du_max"])
    return np.array([arrays["u_min"], arrays["u_max"], du_min, arrays["du_max"]])


@kernel
def make_admissible(plan: Array, previous: Array, limits: Array) -> None:
    """Clip plan[H, M] to the bounds on the input and on its change, starting from the `previous` input."""
    for i in range(plan.shape[1]):
        last = previous[i]
        for ahead in range(len(plan)):
            last = plan[ahead, i] = admissible(
                plan[ahead, i], last, limits[0, i], limits[1, i], limits[2, i], limits[3, i]
            )


def admissible(u: float, last: float, low: float, high: float, fall: float, rise: float) -> float:
    return min(max(u, max(low, last + fall)), min(high, last + rise))
