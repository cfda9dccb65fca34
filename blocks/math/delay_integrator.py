"""The simplest blocks with state."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np

from blockflow import Block, Bound, Context, Input, Output, Port, Site, Vector, parameter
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
    """

    episode_state = ("x",)

    x0: Vector = parameter(0.0, "The initial value.", shape="n")
    low: Bound = parameter(-np.inf, "The lowest value.", shape="n")
    high: Bound = parameter(np.inf, "The highest value.", shape="n")
    method: Literal["euler", "backward", "trapezoid"] = parameter("euler", "The rule of integration.")

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The rate of change."),
            "y": Output("n", "The integral.", feedthrough=self.method != "euler"),
        }

    def check(self, site: Site) -> None:
        for pair in (("low", "high"), ("low", "x0"), ("x0", "high")):
            site.require_order(*pair)

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"present_share": 0.5 if self.method == "trapezoid" else 1.0}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"x": site.arrays["x0"]}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if self.method == "euler":
            return {"output": _give_state, "update": _integrate_forward}.get(name)
        return {"output": _integrate_to_now}.get(name)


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
