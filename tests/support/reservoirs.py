"""Random reservoir models, and a plain float64 transcription of their equations to check them against."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from blockflow import Readout
from blockflow.blocks.identification.esn import random_reservoir
from blockflow.blocks.identification.esn_kernels import activations
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
from blockflow.blocks.identification.esn_model import ReservoirFeatures

FUNCTIONS = {
    "tanh": np.tanh,
    "sigmoid": expit,
    "tanhshrink": lambda z: z - np.tanh(z),
    "relu": lambda z: np.where(z > 0, z, 0),
    "identity": lambda z: z,
}


@dataclass
class Case:
    size: int = 70
    inputs: int = 2
    outputs: int = 3
    activation: str = "tanh"
    density: float = 0.4
    leak: float = 0.6
    seed: int = 0

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.W_res = random_reservoir(rng, self.size, self.density, 0.89)
        self.W_in = rng.uniform(-2, 2, (self.size, self.inputs))
        self.u_op, self.y_op = rng.normal(size=self.inputs), rng.normal(size=self.outputs)
        self.state = rng.uniform(-1, 1, self.size)
        self.weights = rng.normal(size=(self.outputs, self.size))
        self.factor = rng.normal(size=(self.size, self.size)) * rng.uniform(0.01, 0.2, (self.size, 1))
        self.noise = rng.uniform(0.5, 2, self.outputs)

    def model(self, may_round=True):
        activation = activations.NAMES.index(self.activation)
        reservoir = Reservoir(self.W_res, self.W_in, self.leak, activation, self.u_op)
        features = ReservoirFeatures(reservoir, self.state, self.y_op, may_round)
        return features.model(Readout(self.weights, self.factor, self.noise, np.zeros(self.outputs)))

    def random_inputs(self, horizon, samples):
        return self.rng.normal(size=(horizon, self.inputs, samples))

    def step(self, states, inputs):
        z = self.W_res @ states + self.W_in @ (inputs - self.u_op[:, None])
        return (1 - self.leak) * states + self.leak * FUNCTIONS[self.activation](z)

    def states(self, inputs):
        """From inputs[H, M, K], the states[H + 1, N, K]."""
        states = [np.tile(self.state[:, None], inputs.shape[2])]
        for u in inputs:
            states.append(self.step(states[-1], u))
        return np.array(states)

    def rollout(self, inputs, weights=None):
        """The outputs[H + 1, S, L, K] under weights[H + 1, S, L, N]."""
        weights = self.weights if weights is None else weights
        return weights @ self.states(inputs)[:, None] + self.y_op[:, None]


def stream(key=1):
    return np.array([key, 0], np.uint64)
