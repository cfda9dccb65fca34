"""How closely an output followed its reference."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Block, Context, Input, Port, Site, parameter
from blockflow.blocks.math.vector_helpers import SLACK
from blockflow.jit import entrywise


class TrackingMetric(Block):
    role = "metric"

    start_time: float = parameter(
        0.0, "Seconds to leave out at the start, such as those spent learning.", ge=0
    )

    def ports(self) -> Mapping[str, Port]:
        return {"y": Input("n", "The output."), "ref": Input("n", "The reference.")}

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"start_time": self.start_time - SLACK * site.dt}


class IAE(TrackingMetric):
    """The integral of the absolute error, summed over the channels.

    IAE = Σₖ Σᵢ |yᵢ[k] − refᵢ[k]| · dt
    """

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"total": np.zeros(1)}

    @staticmethod
    @entrywise
    def update(c: Context, t: float) -> None:
        if t >= c.start_time:
            for i in range(len(c.y)):
                c.total[0] += abs(c.y[i] - c.ref[i])

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {"": c.total[0] * c.dt}


class RMSE(TrackingMetric):
    """The root of the mean squared error, over the samples and the channels.

    RMSE = √ mean (yᵢ[k] − refᵢ[k])²
    """

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"total": np.zeros(1), "count": np.zeros(1)}

    @staticmethod
    def update(c: Context, t: float) -> None:
        if t >= c.start_time:
            c.count[0] += len(c.y)
            for i in range(len(c.y)):
                c.total[0] += (c.y[i] - c.ref[i]) ** 2

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {"": np.sqrt(c.total[0] / c.count[0]) if c.count[0] else np.nan}
