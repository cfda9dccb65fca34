"""The simplest sources, under their usual names. Like Reference, each can be previewed."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from blockflow import Block, Context, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math.vector_helpers import SLACK
from blockflow.blocks.sources import waveforms
from blockflow.jit import entrywise


class _Source(Block):
    role = "source"
    stateless = True

    def ports(self) -> Mapping[str, Port]:
        return {"y": Output("n", "The signal.")}


class Constant(_Source):
    """A signal that never changes.

    y = value
    """

    value: Vector = parameter(1.0, "The value.", shape="n")

    output = staticmethod(waveforms.constant)


class Step(_Source):
    """A signal that changes once.

    y = initial before `time`, and final from then on
    """

    time: float = parameter(0.0, "When it changes.")
    initial: Vector = parameter(0.0, "The value before.", shape="n")
    final: Vector = parameter(1.0, "The value after.", shape="n")

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.y[i] = c.final[i] if t + SLACK * c.dt >= c.time else c.initial[i]


class Pulse(_Source):
    """One rectangular pulse, or a train of them.

        y = bias + amplitude    for `width` seconds from start_time, and again `every` so many seconds
        y = bias                otherwise

    As on every block, `period` is the sample time.
    """

    width: float = parameter(..., "Seconds that each pulse lasts.", gt=0)
    every: float | None = parameter(
        None, "Seconds from one pulse to the next. The default is a single pulse.", gt=0
    )
    start_time: float = parameter(0.0, "When the first pulse starts.")
    amplitude: Vector = parameter(1.0, "The height of a pulse.", shape="n")
    bias: Vector = parameter(0.0, "The value between pulses.", shape="n")

    def check(self, site: Site) -> None:
        if self.every is not None and self.width > self.every:
            raise ParameterError(
                "width", f"is longer than `every` ({self.every:g}). It is a time, not a percentage"
            )
        if self.width < (1 - SLACK) * site.dt:
            site.warnings.append(
                f"its pulses are shorter than its sample time of {site.dt:g}, so they will be missed or drawn out. "
                "For the time from one pulse to the next, give `every`, not `period`."
            )

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"every": self.every or np.inf}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        elapsed = t + SLACK * c.dt - c.start_time
        is_on = elapsed >= 0 and elapsed % c.every < c.width
        for i in range(len(c.y)):
            c.y[i] = c.bias[i] + c.amplitude[i] * is_on


class Clock(_Source):
    """The time, as the decimal that it is meant to be: 0.3, where 3 × 0.1 in floats is a little more.

    y = t
    """

    def ports(self) -> Mapping[str, Port]:
        return {"y": Output(1, "The time.")}

    def setup(self, site: Site) -> Mapping[str, Any]:
        decimals = (Fraction(f"{time:.14e}") for time in (site.dt, self.offset))
        parts = math.lcm(*(decimal.denominator for decimal in decimals))
        return {"parts": float(parts) if parts * Fraction(site.dt) < 10**6 and parts < 10**22 else 0.0}

    @staticmethod
    def output(c: Context, t: float) -> None:
        c.y[0] = np.rint(t * c.parts) / c.parts if 0 < t * c.parts < 1e14 else t
