"""What real actuators and sensors do to a signal. Each acts on every channel alone."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from blockflow import Block, Bound, Context, Input, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math.vector_helpers import ROUNDING, clip
from blockflow.jit import entrywise


class Saturation(Block):
    """Keeps a signal between bounds.

    y = min(max(u, low), high)
    """

    stateless = True

    low: Bound = parameter(-np.inf, "The lowest output.", shape="n")
    high: Bound = parameter(np.inf, "The highest output.", shape="n")

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The signal."), "y": Output("n", "The signal within its bounds.")}

    def check(self, site: Site) -> None:
        site.require_order("low", "high")

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.y[i] = clip(c.u[i], c.low[i], c.high[i])


class DeadZone(Block):
    """Gives zero within a band, and the distance from the band outside it.

    y = u − min(max(u, low), high)
    """

    stateless = True

    low: Bound = parameter(..., "Where the band starts.", examples=[-1], shape="n")
    high: Bound = parameter(..., "Where the band ends.", shape="n")

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The signal."), "y": Output("n", "The part of it beyond the band.")}

    def check(self, site: Site) -> None:
        site.require_order("low", "high")

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.y[i] = c.u[i] - clip(c.u[i], c.low[i], c.high[i])


class Quantizer(Block):
    """Rounds to the nearest multiple of a step, and a tie to the even one.

    y = step · round(u / step)
    """

    stateless = True

    step: Vector = parameter(..., "The distance between levels.", shape="n")

    @model_validator(mode="after")
    def _has_a_step(self) -> Self:
        if (self.step <= 0).any():
            raise ParameterError("step", "must be greater than 0")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The signal."), "y": Output("n", "The nearest level.")}

    @staticmethod
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.y[i] = c.step[i] * np.rint(c.u[i] / c.step[i])


class RateLimiter(Block):
    """Follows a signal at a limited speed.

    y[k] = min(max(u[k], y[k−1] − fall_rate·dt), y[k−1] + rate·dt),    y[−1] = x0
    """

    episode_state = ("last",)

    rate: Bound = parameter(..., "The most that the output rises in a second.", shape="n")
    fall_rate: Bound | None = parameter(
        None, "The most that it falls in a second. The default is `rate`.", shape="n"
    )
    x0: Vector = parameter(0.0, "The output before the first sample.", shape="n")

    @model_validator(mode="after")
    def _has_speeds(self) -> Self:
        for name in ("rate", "fall_rate"):
            if (rate := getattr(self, name)) is not None and (rate < 0).any():
                raise ParameterError(name, "is a speed, so it must not be negative")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The signal."), "y": Output("n", "The signal at a limited speed.")}

    def setup(self, site: Site) -> Mapping[str, Any]:
        rate = site.arrays["rate"]
        return {"rise": rate * site.dt, "fall": site.arrays.get("fall_rate", rate) * site.dt}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"last": site.arrays["x0"]}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            y = c.y[i] = clip(c.u[i], c.last[i] - c.fall[i], c.last[i] + c.rise[i])
            if y == y:  # a missing sample passes, and is not remembered
                c.last[i] = y


class Relay(Block):
    """A switch with hysteresis, such as a thermostat's.

    y = high once u ≥ on_at,    low once u ≤ off_at,    and as it was in between
    """

    episode_state = ("is_on",)

    on_at: Vector = parameter(0.0, "The input at which it switches on.", shape="n")
    off_at: Vector | None = parameter(
        None, "The input at which it switches off. The default is −on_at.", shape="n"
    )
    high: Vector = parameter(1.0, "The output while it is on.", shape="n")
    low: Vector = parameter(0.0, "The output while it is off.", shape="n")
    starts_on: bool = parameter(False, "Whether it is on at first, if u begins between the two.")

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The signal."), "y": Output("n", "One of the two levels.")}

    def check(self, site: Site) -> None:
        if (site.arrays.get("off_at", -site.arrays["on_at"]) > site.arrays["on_at"]).any():
            raise ParameterError(
                "on_at",
                "must not be below off_at. For a switch that is on at low inputs, swap `high` and `low`",
            )

    def setup(self, site: Site) -> Mapping[str, Any]:
        on, off = site.arrays["on_at"], site.arrays.get("off_at", -site.arrays["on_at"])
        return {"on_at": on - ROUNDING * np.abs(on), "off_at": off + ROUNDING * np.abs(off)}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"is_on": np.full(site.widths["n"], self.starts_on, np.int64)}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.is_on[i] = 1 if c.u[i] >= c.on_at[i] else 0 if c.u[i] <= c.off_at[i] else c.is_on[i]
            c.y[i] = c.u[i] if c.u[i] != c.u[i] else c.high[i] if c.is_on[i] else c.low[i]


class Backlash(Block):
    """Play, as between gears: the output moves only once the input has crossed the gap.

    y[k] = min(max(y[k−1], u[k] − width/2), u[k] + width/2),    y[−1] = x0
    """

    episode_state = ("last",)

    width: Vector = parameter(..., "The whole gap.", shape="n")
    x0: Vector = parameter(0.0, "The output before the first sample.", shape="n")

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "The driving side."), "y": Output("n", "The driven side.")}

    def check(self, site: Site) -> None:
        if (self.width < 0).any():
            raise ParameterError("width", "must not be negative")

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"last": site.arrays["x0"]}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.last[i] = clip(c.last[i], c.u[i] - c.width[i] / 2, c.u[i] + c.width[i] / 2)
            c.y[i] = c.last[i] if c.u[i] == c.u[i] else c.u[i]  # a missing sample passes
