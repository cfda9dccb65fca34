"""Recursive least squares: learns a reservoir's readout while the loop runs."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from blockflow import Block, Context, Features, Input, Model, Output, Port, Readout, Site, parameter
from blockflow.block.base import Role
from blockflow.learning import square_root


class RLS(Block):
    """Learns the readout W that minimises Σ forgetting^(k-j)·|y[j] - W x[j]|², one sample at a time."""

    role: ClassVar[Role] = "learner"

    forgetting: float = parameter(1.0, "The weight that a sample keeps from one hit to the next.", gt=0, le=1)
    P0: float = parameter(1.0, "P starts as this multiple of the identity.", gt=0)
    W0_range: float = parameter(0.0, "The readout starts uniform in ± this.", ge=0)

    def ports(self) -> Mapping[str, Port]:
        return {
            "features": Input(("m", "l", "f", "terms"), "The reservoir's state.", kind=Features),
            "y": Input("l", "The measured output. NaN marks a missing sample.", handles_gaps=True),
            "model": Output(("m", "l"), "The reservoir with the readout learned so far.", kind=Model),
            "y_hat": Output("l", "The prediction of y, made before learning from it."),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        outputs, features = site.widths["l"], site.widths["f"]
        return {
            "weights": site.rng().uniform(-self.W0_range, self.W0_range, (outputs, features)),
            "factor": np.sqrt(self.P0) * np.eye(features),
            "noise": np.zeros(outputs),
            "count": np.zeros(outputs),
            "measured": np.zeros(outputs),
        }

    def start(self, c: Context) -> None:
        c.model = c.features.model(Readout(c.weights, c.factor, c.noise, c.measured))

    def output(self, c: Context, t: float) -> None:
        features = c.features
        c.y_hat[:] = features.baseline + features.scale * (c.weights @ features.vector)
        error = (c.y - c.y_hat) / features.scale
        seen = np.isfinite(error)
        c.measured[:] = np.where(seen, c.y, c.y_hat)
        if seen.any():
            square_root.learn(
                c.weights, c.factor, c.noise, c.count, features.vector, error, self.forgetting, self.P0
            )
