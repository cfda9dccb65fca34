"""What FeedbackESN puts on its wire."""

from dataclasses import replace

import numpy as np

from blockflow import Context, Features, Model, Readout
from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import Array, Network
from blockflow.blocks.identification.network_model import NetworkModel, gaussian_draw
from blockflow.blocks.identification.online.regressors import Regressors


class FeedbackFeatures(Features):
    """Live views of FeedbackESN's context. `memory` is as NetworkModel's state, and `probe` is the excitation on
    offer.
    """

    probe: Array

    def __init__(self, c: Context) -> None:
        self.network: Network = c.network
        self.regressors: Regressors = c.regressors
        self.context, self.memory, self.probe, self.stale_for = c, c.memory, c.probe, c.stale_for
        self.starts_gently = bool(c.gentle_start)
        self.vector, self.baseline = c.memory[: c.network.feature_count], c.last_y
        self.scale, self.disturbances = c.network.y.half_range, c.network.input_count - len(c.probe)

    @property
    def is_whole(self) -> bool:
        return not self.stale_for[0]

    def model(self, readout: Readout) -> Model:
        draw = gaussian_draw(readout.weights, readout.factor, readout.noise)
        return NetworkModel(
            *(self.network, readout.weights, self.memory, readout.measured),
            excitation=readout.excitation,
            draw=draw,
            context=self.context,
            disturbances=self.disturbances,
        )

    def saved(self, weights: Array, noise: Array, dt: float) -> LearnedModel:
        """Without the units that nothing reads, so that a model does not grow with each warm start."""
        network = self.network
        kept = np.asarray(weights.any(axis=0))
        kept[network.first_lag :] = True
        factors = network.factors[kept[network.size : network.first_lag]]
        kept[factors] = True
        for _ in range(network.size):
            kept |= network.weights[kept[: network.size]].any(axis=0)
        units = kept[: network.size]
        pruned = replace(
            network,
            weights=network.weights[np.ix_(units, kept)],
            leak=network.leak[units],
            factors=np.append(units.cumsum() - 1, -1)[factors],
        )
        return LearnedModel(
            pruned, weights[:, kept], np.sqrt(noise) * self.scale, dt, disturbances=self.disturbances
        )
