"""Random signals, and sensors that fail at random."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from blockflow import Block, Context, Input, Matrix, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math.vector_helpers import SLACK
from blockflow.jit import fill_normal, fill_uniform

_PARAMETERS = {"normal": ("mean", "sd"), "uniform": ("low", "high")}


class Noise(Block):
    """White noise: a new, independent number for each channel at each sample. Wire `u` to add it to a signal.

        normal:   y = u + N(mean, sd²)
        uniform:  y = u + U[low, high)

    The numbers depend on the seed and the block's name alone.
    """

    role = "source"

    distribution: Literal["normal", "uniform"] = parameter("normal", "The distribution of each number.")
    mean: Vector = parameter(0.0, "normal: the mean.", shape="n")
    sd: Vector = parameter(1.0, "normal: the standard deviation.", shape="n")
    low: Vector = parameter(-1.0, "uniform: the lowest value.", shape="n")
    high: Vector = parameter(1.0, "uniform: the highest value.", shape="n")

    @model_validator(mode="after")
    def _fits_its_distribution(self) -> Self:
        other = "uniform" if self.distribution == "normal" else "normal"
        for name in _PARAMETERS[other]:
            if name in self.model_fields_set:
                wanted = " and ".join(_PARAMETERS[self.distribution])
                raise ParameterError(
                    name,
                    f"has no effect on {self.distribution} noise. Use {wanted}, or distribution: {other}",
                )
        if (self.sd < 0).any():
            raise ParameterError("sd", "must not be negative")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "A signal to add the noise to.", optional=True),
            "y": Output("n", "The noise, plus that signal."),
        }

    def check(self, site: Site) -> None:
        site.require_order("low", "high")

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return {"output": _add_normal if self.distribution == "normal" else _add_uniform}.get(name)


def _add_normal(c: Context, t: float) -> None:
    fill_normal(c.random, c.y)
    for i in range(len(c.y)):
        c.y[i] = c.u[i] + (c.mean[i] + c.sd[i] * c.y[i])


def _add_uniform(c: Context, t: float) -> None:
    fill_uniform(c.random, c.y)
    for i in range(len(c.y)):
        c.y[i] = c.u[i] + (c.low[i] + (c.high[i] - c.low[i]) * c.y[i])


class Dropout(Block):
    """A sensor that loses samples: each channel at random, and all of them during outages.

        y = u    or, where the sample is lost,    NaN, or with `hold` the last sample that came through

    The learners, KalmanFilter and PID take NaN as a missing sample. Other blocks need `hold`.
    """

    probability: Vector = parameter(0.0, "The chance that a sample is lost.", shape="n")
    outages: Matrix | None = parameter(None, "Seconds [from, until] in which all is lost, or a list of such.")
    hold: bool = parameter(False, "Repeat the last good sample (0 before the first) instead of giving NaN.")

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if ((self.probability < 0) | (self.probability > 1)).any():
            raise ParameterError("probability", "must be between 0 and 1")
        if self.outages is not None and (
            self.outages.shape[-1:] != (2,) or (np.diff(self.outages) < 0).any()
        ):
            raise ParameterError("outages", "must be pairs [from, until], each with the earlier time first")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The signal. A NaN counts as lost.", handles_gaps=True),
            "y": Output("n", "What gets through.", has_gaps=not self.hold),
        }

    def setup(self, site: Site) -> Mapping[str, Any]:
        outages = np.zeros((1, 2)) if self.outages is None else np.atleast_2d(self.outages)
        return {"outages": outages - SLACK * site.dt}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"draws": np.zeros(site.widths["n"])}

    @staticmethod
    def output(c: Context, t: float) -> None:
        fill_uniform(c.random, c.draws)
        is_out = False
        for row in range(len(c.outages)):
            is_out = is_out or c.outages[row, 0] <= t < c.outages[row, 1]
        for i in range(len(c.y)):
            if not (is_out or c.draws[i] < c.probability[i] or c.u[i] != c.u[i]):
                c.y[i] = c.u[i]
            elif not c.hold:
                c.y[i] = np.nan
