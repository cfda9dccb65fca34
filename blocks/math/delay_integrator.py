"""The simplest blocks with state."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from blockflow import Block, Bound, Context, Input, InputError, Output, Port, Site, Vector, parameter
from blockflow.blocks.math.vector_helpers import clip, shift_in
from blockflow.jit import entrywise

# A shift register is time-invariant, so it can be linearised. A longer line is a ring, which moves nothing.
_MOST_VALUES_SHIFTED = 1024


class Delay(Block):
    """Gives its input some samples later, which also breaks an algebraic loop.

    y[k] = u[k − steps],    and x0 until then
    """

    episode_state = ("x", "ring", "oldest")

    steps: int = parameter(1, "The delay, in periods of this block. With 0 it is a plain wire.", ge=0)
    x0: Vector = parameter(0.0, "The output until the first input comes through.", shape="n")

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The signal."),
            "y": Output("n", "The delayed signal.", feedthrough=self.steps == 0),
        }

    def memory(self, site: Site) -> float:
        return 16.0 * self.steps * site.widths["n"]

    def state(self, site: Site) -> Mapping[str, Any]:
        if self.steps == 0:
            return {}
        if self._is_shifted(site):
            return {"x": np.tile(site.arrays["x0"], self.steps)}
        return {"ring": np.tile(site.arrays["x0"], (self.steps, 1)), "oldest": np.zeros(1, np.int64)}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if self.steps == 0:
            return {"output": _give_input}.get(name)
        if self._is_shifted(site):
            return {"output": _give_state, "update": _keep_input if self.steps == 1 else _shift}.get(name)
        return {"output": _give_oldest, "update": _replace_oldest}.get(name)

    def _is_shifted(self, site: Site) -> bool:
        return self.steps == 1 or self.steps * site.widths["n"] <= _MOST_VALUES_SHIFTED


@entrywise
def _give_input(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.u[i]


@entrywise
def _give_state(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.x[i]


@entrywise
def _keep_input(c: Context, t: float) -> None:
    for i in range(len(c.x)):
        c.x[i] = c.u[i]


def _shift(c: Context, t: float) -> None:
    shift_in(c.u, c.x)


@entrywise
def _give_oldest(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.ring[c.oldest[0], i]


@entrywise
def _replace_oldest(c: Context, t: float) -> None:
    row = c.oldest[0]
    for i in range(len(c.u)):
        c.ring[row, i] = c.u[i]
    c.oldest[0] = row + 1 if row + 1 < len(c.ring) else 0


class Integrator(Block):
    """Integrates each channel, and stops at its bounds instead of winding up.

    euler:      y[k] = y[k−1] + dt·u[k−1],    y[0] = x0    (no feedthrough)
    backward:   y[k] = y[k−1] + dt·u[k],    y[−1] = x0
    trapezoid:  y[k] = y[k−1] + dt·(u[k−1] + u[k]) / 2,    y[−1] = x0, u[−1] = 0

    At each sample at which `reset` is not zero, y is x0, or `reset_to` where that is wired.
    """

    episode_state = ("x",)

    x0: Vector = parameter(0.0, "The initial value.", shape="n")
    low: Bound = parameter(-np.inf, "The lowest value.", shape="n")
    high: Bound = parameter(np.inf, "The highest value.", shape="n")
    method: Literal["euler", "backward", "trapezoid"] = parameter("euler", "The rule of integration.")

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The rate of change."),
            "reset": Input(1, "Not zero to start again.", optional=True),
            "reset_to": Input("n", "The value to start again from, in place of x0.", optional=True),
            "y": Output("n", "The integral.", feedthrough=self.method != "euler" or ["reset", "reset_to"]),
        }

    def check(self, site: Site) -> None:
        for pair in (("low", "high"), ("low", "x0"), ("x0", "high")):
            site.require_order(*pair)
        if site.wired("reset_to") and not site.wired("reset"):
            raise InputError(f"{site.name} (Integrator) has a wire to reset_to, but none to reset. Add one.")

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {
            "present_share": 0.5 if self.method == "trapezoid" else 1.0,
            "is_told": site.wired("reset_to"),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"x": site.arrays["x0"]}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if self.method == "euler":
            output = _reset_and_give if site.wired("reset") else _give_state
            return {"output": output, "update": _integrate_forward}.get(name)
        return {"output": _integrate_or_reset if site.wired("reset") else _integrate_to_now}.get(name)


@entrywise
def _reset_and_give(c: Context, t: float) -> None:
    for i in range(len(c.x) if c.reset[0] != 0 else 0):
        c.x[i] = clip(c.reset_to[i] if c.is_told else c.x0[i], c.low[i], c.high[i])
    _give_state(c, t)


@entrywise
def _integrate_or_reset(c: Context, t: float) -> None:
    if c.reset[0] == 0:
        _integrate_to_now(c, t)
        return
    _reset_and_give(c, t)
    for i in range(len(c.x)):
        c.x[i] += (1 - c.present_share) * c.dt * c.u[i]


@entrywise
def _integrate_forward(c: Context, t: float) -> None:
    for i in range(len(c.x)):
        c.x[i] = clip(c.x[i] + c.dt * c.u[i], c.low[i], c.high[i])


@entrywise
def _integrate_to_now(c: Context, t: float) -> None:
    for i in range(len(c.x)):
        area = c.dt * c.u[i]
        c.y[i] = clip(c.x[i] + c.present_share * area, c.low[i], c.high[i])
        c.x[i] = c.y[i] + (1 - c.present_share) * area


class Derivative(Block):
    """The rate of change of each channel, by a backward difference with an optional low-pass filter.

        y[k] = (filter_time·y[k−1] + u[k] − u[k−1]) / (filter_time + dt)

    The input is taken to have been steady before its first sample, so y starts at 0.
    """

    episode_state = ("last", "slope", "has_begun")

    filter_time: float = parameter(0.0, "The time constant of the filter.", ge=0)

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The signal."), "y": Output("n", "Its rate of change.")}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"last": np.zeros(site.widths["n"]), "slope": np.zeros(site.widths["n"]), "has_begun": 0}

    @staticmethod
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            change = c.u[i] - c.last[i] if c.has_begun else 0.0
            c.y[i] = c.slope[i] = (c.filter_time * c.slope[i] + change) / (c.filter_time + c.dt)
            c.last[i] = c.u[i]
        c.has_begun = 1


class SampleHold(Block):
    """Takes a sample in each of its periods, and holds it. With a `trigger`, it takes one only when that rises.

    y[k] = u[k]    or, with a trigger,    u[k] if trigger[k] > 0 ≥ trigger[k−1], else y[k−1]
    """

    episode_state = ("held", "was_high")

    x0: Vector = parameter(0.0, "The output until the trigger first rises.", shape="n")

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The signal."),
            "trigger": Input(1, "A sample is taken as this becomes positive.", optional=True),
            "y": Output("n", "The last sample."),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"held": site.arrays["x0"], "was_high": np.zeros(1, np.int64)} if site.wired("trigger") else {}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return {"output": _sample_on_a_rise if site.wired("trigger") else _give_input}.get(name)


@entrywise
def _sample_on_a_rise(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.held[i] = c.u[i] if c.trigger[0] > 0 and not c.was_high[0] else c.held[i]
    c.was_high[0] = 1 if c.trigger[0] > 0 else 0
