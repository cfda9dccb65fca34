"""A function from a table."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from blockflow import Block, Context, Input, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math.vector_helpers import ROUNDING, clip
from blockflow.jit import entrywise


class Lookup(Block):
    """Interpolates in a table, for each channel alone.

        y = values[i] + (values[i+1] − values[i]) · (u − points[i]) / (points[i+1] − points[i])

    where points[i] ≤ u < points[i+1]. Beyond the table the nearest value holds, unless it extrapolates.
    """

    stateless = True

    points: Vector = parameter(..., "The inputs of the table, rising.", examples=[[0, 1]])
    values: Vector = parameter(..., "The output at each point.", examples=[[0, 2]])
    interpolate: bool = parameter(True, "Draw lines between the points, instead of holding each value.")
    extrapolate: bool = parameter(False, "Carry the first and last lines on beyond the table.")

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if self.points.size < 2 or (np.diff(self.points) <= 0).any():
            raise ParameterError("points", "must be two or more numbers that rise")
        if self.values.shape != self.points.shape:
            raise ParameterError(
                "values",
                f"has {self.values.size} entries, but needs one for each of {self.points.size} points",
            )
        if self.extrapolate and not self.interpolate:
            raise ParameterError("extrapolate", "needs lines to carry on. Leave out interpolate: false")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {"u": Input("n", "Where to look."), "y": Output("n", "The table's value there.")}

    def setup(self, site: Site) -> Mapping[str, Any]:
        slopes = np.diff(self.values) / np.diff(self.points) * self.interpolate
        return {"slopes": np.append(slopes, slopes[-1])}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        last = len(c.points) - 1
        for i in range(len(c.y)):
            u = c.u[i] if c.extrapolate else clip(c.u[i], c.points[0], c.points[last])
            below, above = 0, last + 1
            while above - below > 1:
                middle = (below + above) // 2
                if c.points[middle] <= u + ROUNDING * abs(u):
                    below = middle
                else:
                    above = middle
            c.y[i] = c.values[below] + c.slopes[below] * (u - c.points[below])
