"""The controller that every other one has to beat."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from blockflow import (
    Block,
    Bound,
    CompiledModel,
    Context,
    Input,
    InputError,
    Model,
    Output,
    ParameterError,
    Port,
    Site,
    Vector,
    parameter,
)
from blockflow.blocks.control.model_based import applied_port, first_input
from blockflow.blocks.math.vector_helpers import clip
from blockflow.jit import Compiled, Routine, by_routine, entrywise, routine


class PID(Block):
    """A PID controller for each channel, with a filtered derivative and anti-windup.

        e = ref − y,    s = −y, or e with derivative_on: error
        D[k] = (filter_time·D[k−1] + kd·(s[k] − s[k−1])) / (filter_time + dt)
        u[k] = clip(u_ref + kp·e[k] + I[k] + D[k], u_min, u_max)
        I[k+1] = I[k] + ki·dt·e[k],    unless that would push u further past a bound, or u_ref + I past one

    Wire either `y` or `model`. With `model` it can take the place of a predictive controller: it reads the
    model's present output, and adds the excitation that a learner asks for. Where y is NaN, u holds.
    Where `applied` differs from u, the integral takes up the difference, so that a return from manual is bumpless.
    """

    role = "controller"
    episode_state = ("integral", "derivative", "age", "demand", "u")

    kp: Vector = parameter(1.0, "The proportional gain.", shape="n")
    ki: Vector = parameter(0.0, "The integral gain, per second.", shape="n")
    kd: Vector = parameter(0.0, "The derivative gain, in seconds.", shape="n")
    filter_time: Vector | None = parameter(
        None, "The time constant of the derivative's filter. The default is a tenth of kd / kp.", shape="n"
    )
    derivative_on: Literal["measurement", "error"] = parameter(
        "measurement", "What is differentiated. With the error, a step in the reference kicks the input."
    )
    anti_windup: bool = parameter(True, "Whether the integral stops while it pushes u past a bound.")
    u_ref: Vector = parameter(0.0, "The input at zero error, before the integral has built up.", shape="n")
    u0: Vector | None = parameter(
        None, "The input before the first step. The integral starts from it, where ki is not 0.", shape="n"
    )
    u_min: Bound = parameter(-np.inf, "The lowest input.", shape="n")
    u_max: Bound = parameter(np.inf, "The highest input.", shape="n")

    def ports(self) -> Mapping[str, Port]:
        return {
            "ref": Input("n", "The set point."),
            "y": Input("n", "The measurement.", optional=True, handles_gaps=True),
            "model": Input(("n", "n"), "A model, in place of y.", kind=Model, optional=True),
            "applied": applied_port("n"),
            "u": Output("n", "The plant's input."),
        }

    def check(self, site: Site) -> None:
        if site.wired("y") == site.wired("model"):
            name = site.name.rpartition("/")[2]
            remedy = "Remove one of the two wires" if site.wired("y") else f"Add `- SOURCE -> {name}.y`"
            raise InputError(f"{site.name} (PID) takes its measurement from either 'y' or 'model'. {remedy}.")
        site.require_order("u_min", "u_max")
        if self.filter_time is not None and (self.filter_time < 0).any():
            raise ParameterError("filter_time", "must not be negative")

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {
            # The default follows kp and kd, which an export can change as it runs.
            "filter_time": site.arrays.get("filter_time", np.full(site.widths["n"], -1.0)),
            "first_u": first_input(site.arrays),
            "ref_weight": float(self.derivative_on == "error"),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        zeros = np.zeros(site.widths["n"])
        built_up = (site.arrays.get("u0", site.arrays["u_ref"]) - site.arrays["u_ref"]) * (
            site.arrays["ki"] != 0
        )
        return {
            **({"demand": np.full(len(zeros), np.nan)} if site.wired("applied") else {}),
            "integral": built_up,
            "derivative": zeros,
            "last_signal": zeros,
            "age": zeros.astype(np.int64),  # samples since the last measurement, and 0 before the first
            "missed": np.zeros(1, np.int64),
        }

    def start(self, c: Context) -> None:
        if self.u0 is not None:
            c.u[:] = c.first_u
        if c.model is not None:
            c.step = _FromModel(c).step

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        control = _control_and_track if site.wired("applied") else _control

        @entrywise
        def from_measurement(c: Context, t: float) -> None:
            for i in range(len(c.u)):
                control(c, i, c.y[i], 0.0)

        return {"output": by_routine("step").__func__ if site.wired("model") else from_measurement}.get(name)

    def warnings(self, c: Context) -> list[str]:
        message = f"{c.missed[0]} measurements were NaN, so the input was held. A KalmanFilter can fill gaps."
        return [message] if c.missed[0] else []


class _FromModel(Compiled):
    def __init__(self, c: Context) -> None:
        self.c, self.control = c, _control_and_track if hasattr(c, "demand") else _control
        self.y, self.excitation = np.zeros((2, len(c.u)))

        def read() -> None:
            self.y[:] = c.model.output
            self.excitation[:] = 0.0 if c.model.excitation is None else c.model.excitation

        self.read = Routine(read)
        if isinstance(c.model, CompiledModel):  # whose arrays stay where they are
            self.y, self.read = c.model.output, Routine()
            self.excitation = self.excitation if c.model.excitation is None else c.model.excitation

    @routine
    def step(self) -> None:
        self.read()
        for i in range(len(self.c.u)):
            self.control(self.c, i, self.y[i], self.excitation[i])


def _control_and_track(c: Context, i: int, y: float, excitation: float) -> None:
    gap = c.applied[i] - c.demand[i]
    if c.applied[i] != c.u[i] and c.ki[i] != 0 and gap == gap:
        c.integral[i] += gap
    c.demand[i] = _control(c, i, y, excitation)


def _control(c: Context, i: int, y: float, excitation: float) -> float:
    """Returns the input before it is clipped, or NaN where y is missing."""
    if y != y:
        c.missed[0] += 1
        if c.age[i]:
            c.age[i] += 1
        else:
            c.u[i] = clip(c.first_u[i], c.u_min[i], c.u_max[i])
        return y
    error = c.ref[i] - y
    demand = c.u_ref[i] + excitation + c.kp[i] * error + c.integral[i]
    if c.kd[i] != 0:
        demand += _differentiate(c, i, y)
    c.age[i] = 1
    u = c.u[i] = clip(demand, c.u_min[i], c.u_max[i])
    growth = c.ki[i] * c.dt * error
    if not c.anti_windup:
        c.integral[i] += growth
    elif not (demand - u) * growth > 0:
        # One step could take the integral alone far past a bound, and it would be slow to come back.
        was, low, high = c.integral[i], c.u_min[i] - c.u_ref[i], c.u_max[i] - c.u_ref[i]
        c.integral[i] = clip(was + growth, min(was, low), max(was, high))
    return demand


def _differentiate(c: Context, i: int, y: float) -> float:
    signal = c.ref_weight * c.ref[i] - y
    # Before the first measurement, y is taken to have been steady.
    change = signal - (c.last_signal[i] if c.age[i] else -y)
    lag = c.filter_time[i]
    if lag < 0:
        lag = abs(c.kd[i] / (10 * c.kp[i])) if c.kp[i] != 0 else 0.0
    c.derivative[i] = (lag * c.derivative[i] + c.kd[i] * change) / (lag + c.dt * max(c.age[i], 1))
    c.last_signal[i] = signal
    return c.derivative[i]
