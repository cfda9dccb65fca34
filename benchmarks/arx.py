"""The regressors of a linear ARX model. Under RLS and a predictive controller, they make textbook adaptive MPC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import blockflow as bf
from blockflow.blocks.identification.network import Network, Scaling, advance
from blockflow.blocks.identification.network_model import NetworkModel
from blockflow.blocks.identification.online.constants import AT_AN_END, FAR_FROM_MIDDLE


class ARX(bf.Block):
    """Past outputs and inputs and a constant, scaled by their ranges. It offers a random binary probing signal."""

    role = "learner"

    u_range: bf.Matrix = bf.parameter(..., "[low, high] for each input.")
    y_range: bf.Matrix = bf.parameter(..., "[low, high] for each output.")
    output_lags: int = bf.parameter(2, "The outputs remembered.")
    input_lags: int = bf.parameter(9, "The inputs remembered, which must cover any dead time.")

    def ports(self) -> Mapping[str, bf.Port]:
        inputs, outputs = self.u_range.size // 2, self.y_range.size // 2
        count = self.output_lags * outputs + self.input_lags * inputs + 1
        return {
            "u": bf.Input(inputs, "The plant's input."),
            "y": bf.Input(outputs, "The measured output."),
            "features": bf.Output(
                (inputs, outputs, count, 0), "The lags.", kind=bf.Features, feedthrough=["y"]
            ),
        }

    def setup(self, site: bf.Site) -> Mapping[str, Any]:
        u, y = Scaling.of(self.u_range), Scaling.of(self.y_range)
        lags = {"output_lags": self.output_lags, "input_lags": self.input_lags}
        return {"network": Network.random(site.rng(), u, y, size=0, **lags), "rng": site.rng()}

    def state(self, site: bf.Site) -> Mapping[str, Any]:
        network = self.setup(site)["network"]
        return {
            "memory": np.zeros(network.feature_count + network.output_count),
            "last_y": np.zeros(network.output_count),
            "probe": np.zeros(network.input_count),
        }

    def start(self, c: bf.Context) -> None:
        c.features = _Lags(c)

    def output(self, c: bf.Context, t: float) -> None:
        network, present = c.network, c.memory[-len(c.y) :]
        c.last_y[:] = network.y.undo(present) if t else c.y
        present[:] = network.y.apply(c.y)
        if not t:
            c.memory[network.output_slots], c.memory[network.feature_count - 1] = present, 1
            # Like the learner, it fills the past with the first input, unless that may only be a default.
            first = network.u.apply(c.u)
            is_rest = (abs(first) < 1 - AT_AN_END) | (abs(present) > FAR_FROM_MIDDLE).any()
            c.memory[network.input_slots] = first * is_rest
        c.probe[:] = 0.25 * network.u.half_range * c.rng.choice([-1, 1], len(c.u))

    def update(self, c: bf.Context, t: float) -> None:
        advance(*c.network.wiring, c.memory[: -len(c.y)], c.network.u.apply(c.u), c.memory[-len(c.y) :])


class _Lags(bf.Features):
    def __init__(self, c: bf.Context) -> None:
        self._c, self.vector, self.probe = c, c.memory[: c.network.feature_count], c.probe
        self.baseline, self.scale = c.last_y, c.network.y.half_range

    def model(self, readout: bf.Readout) -> bf.Model:
        c = self._c
        return NetworkModel(
            c.network, readout.weights, c.memory, readout.measured, excitation=readout.excitation
        )
