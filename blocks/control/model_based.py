"""What every controller that works from a model has: weights, input bounds, and a record of how it fared."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow import (
    Array,
    Block,
    Bound,
    Context,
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
from blockflow.jit import Compiled, by_routine, copy_into, kernel


class ModelBasedController(Block):
    role = "controller"
    episode_state = ("u", "has_begun", "plan", "duals", "gains", "finest_noise", "next_proposal")

    Q: Semidefinite = parameter(1.0, "Weight on the output's error.", shape=("l", "l"))
    R: Semidefinite = parameter(
        1.0, "Weight on the input. Where R_du is given, the default is 0.", shape=("m", "m")
    )
    R_du: Semidefinite | None = parameter(
        None, "Weight on the input's change from one step to the next.", shape=("m", "m")
    )
    u_ref: Vector = parameter(0.0, "The input that costs nothing.", shape="m")
    u0: Vector | None = parameter(
        None,
        "The input before the first step, and the first plan. The default is u_ref, within the bounds.",
        shape="m",
    )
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
            "applied": applied_port("m"),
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
            **input_weights(self, site),
            "first_u": first_input(site.arrays),
            "is_wary": False,
            # With more outputs than inputs, some must give way.
            "holds_reference": bool(np.count_nonzero(site.arrays["Q"].diagonal()) <= site.widths["m"]),
            "is_told": site.wired("applied"),
            "limits": input_limits(site.arrays),
            "model_steps": round(site.dt / site.source_periods["model"]),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        return {
            "steps": 0,
            "has_begun": 0,
            "fallbacks": 0,
            "stuck_steps": np.zeros(site.widths["l"], np.int64),
            "previous": first_input(site.arrays),
        }

    def start(self, c: Context) -> None:
        c.dynamics = c.model.held(c.model_steps)
        c.u[:] = c.previous

    output = by_routine("step")

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {"fallbacks": c.fallbacks}

    def warnings(self, c: Context) -> list[str]:
        warnings, told = [], c.model.input_range
        if c.fallbacks:
            warnings.append(
                f"in {c.fallbacks} of {c.steps} steps it found no finite solution, and fell back on its last plan. "
                "Check that the model and the cost are finite at the present output and stay so. A bound on the input "
                "or a shorter horizon may help."
            )
        if (stuck := c.stuck_steps.max()) > max(c.steps / 5, min(c.steps - 1, 5)):
            warnings.append(
                f"in {stuck} of {c.steps} steps it could not move y[{c.stuck_steps.argmax()}] toward its reference, "
                "because by its model no input had any effect on that output. Look for a dead time beyond the horizon, "
                "a dead zone, or a gain that is zero at this input. QPMPC with `linearize: trajectory`, and "
                "MPPI, search within the input's bounds for a way out."
            )
        if told is not None and (c.u_max - c.u_min < (told[1] - told[0]) / 100).any():
            warnings.append(
                "its bounds span under 1% of the u_range that its model was given, so the model can hardly see "
                "that input. Give u_range a pair for each input, near the bounds."
            )
        return warnings


class Actuator(Compiled):
    """The two ends of any such controller's step."""

    def __init__(self, c: Context) -> None:
        self.c, self.wanted = c, np.zeros((1, len(c.u)))
        self.restraint = c.model.make_restraint(c.first_u, c.is_wary)

    def note_previous_input(self) -> None:
        """Set the input that this step's change counts from. Where the bounds are out of its reach, they win."""
        c = self.c
        for j in range(len(c.u)):
            last = c.applied[j] if c.is_told and c.has_begun and abs(c.applied[j]) < np.inf else c.u[j]
            c.previous[j] = min(max(last, c.limits[0, j] - c.limits[3, j]), c.limits[1, j] - c.limits[2, j])

    def apply(self, wanted: Array) -> None:
        """Set the output to `wanted`, as far as the model trusts itself, plus what it asks for in order to learn."""
        c, restraint = self.c, self.restraint
        copy_into(restraint.u, wanted)
        for i in range(len(c.ref)):
            restraint.reference[i] = c.ref[i] if c.holds_reference and c.Q[i, i] > 0 else np.nan
        restraint.restrain()
        for j in range(len(c.u)):
            self.wanted[0, j] = restraint.u[j] + restraint.excitation[j]
        make_admissible(self.wanted, c.previous, c.limits, 1)
        copy_into(c.u, self.wanted)
        c.steps, c.has_begun = c.steps + 1, 1


def ranking(c: Context) -> NDArray[np.intp]:
    """For each output, 0 if its bounds have the highest priority, 1 for the next, and so on, or -1 if it has none."""
    ranks = np.unique(-c.y_priority, return_inverse=True)[1]
    return np.where(np.isfinite([c.y_min, c.y_max]).any(axis=0), ranks, -1)


def applied_port(width: str) -> Input:
    description = (
        "The input that the plant really got, after a limiter or a manual override. It needs no Delay."
    )
    return Input(width, description, optional=True, latest=True, handles_gaps=True)


def input_weights(block: Block, site: Site) -> dict[str, Array]:
    """R and R_du. R is 0 unless given where R_du is."""
    R, R_du = site.arrays["R"], site.arrays.get("R_du")
    return {"R": R * (R_du is None or "R" in block.model_fields_set), "R_du": 0 * R if R_du is None else R_du}


def first_input(arrays: Mapping[str, Array]) -> Array:
    return arrays.get("u0", np.clip(arrays["u_ref"], arrays["u_min"], arrays["u_max"]))


def is_singular(weight: Array) -> bool:
    """Whatever the units of its rows."""
    sizes = np.sqrt(weight.diagonal())
    return not sizes.all() or np.linalg.eigvalsh(weight / np.outer(sizes, sizes)).min() < 1e-12


def input_limits(arrays: Mapping[str, Array]) -> Array:
    """The rows u_min, u_max, du_min and du_max."""
    du_min = arrays.get("du_min", -arrays["du_max"])
    return np.array([arrays["u_min"], arrays["u_max"], du_min, arrays["du_max"]])


@kernel
def make_admissible(rows: Array, previous: Array, limits: Array, moves: int) -> None:
    """Clip a plan to the bounds on the input and on its change, and hold it after `moves`.

    Each row ends in an input.
    """
    for j in range(len(previous)):
        last, column = previous[j], rows.shape[1] - len(previous) + j
        for ahead in range(len(rows)):
            if ahead < moves:
                last = admissible(
                    rows[ahead, column], last, limits[0, j], limits[1, j], limits[2, j], limits[3, j]
                )
            rows[ahead, column] = last


def admissible(u: float, last: float, low: float, high: float, fall: float, rise: float) -> float:
    return min(max(u, max(low, last + fall)), min(high, last + rise))
