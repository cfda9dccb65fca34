"""With the identity activation a reservoir is linear, and its rollouts collapse to one small product."""

import functools

import numpy as np

from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.blocks.identification.esn_kernels.products import PATHS
from blockflow.blocks.identification.esn_kernels.readouts import Readouts
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir


class CollapsedRollout:
    path = PATHS["dense"]  # for the weight samples

    def __init__(self, reservoir: Reservoir) -> None:
        self._reservoir = reservoir
        self._impulse_response = functools.lru_cache(maxsize=4)(self._respond_to_impulse)

    def __call__(self, state: Array, inputs: Array, readouts: Readouts, y_op: Array) -> Array:
        """From inputs[H, M, K], the outputs[H + 1, S, L, K]."""
        horizon, channels, samples = inputs.shape
        weights = readouts.weights[: horizon + 1]
        unforced = (weights @ self._coast(state, horizon + 1)[:, None, :, None]) + y_op[:, None]
        responses = weights @ self._impulse_response(horizon)
        gains = np.zeros((*unforced.shape[:3], horizon * channels))
        for step in range(1, horizon + 1):
            gains[step, ..., : step * channels] = responses[step % len(weights), ..., -step * channels :]
        drive = (inputs - self._reservoir.u_op[:, None]).reshape(-1, samples)
        outputs = (gains.reshape(-1, len(drive)) @ drive).reshape(*unforced.shape[:3], samples)
        outputs += unforced
        return outputs

    def _coast(self, state: Array, steps: int) -> Array:
        """The states[steps, N] from `state` on, with the input at its operating point."""
        states = np.tile(state, (steps, 1))
        for step in range(1, steps):
            states[step] = self._reservoir.step(states[step - 1], self._reservoir.u_op)
        return states

    def _respond_to_impulse(self, horizon: int) -> Array:
        """[N, H·M]: the effect of each input on the state at the end of the horizon."""
        kicks = self._reservoir.leak * self._reservoir.W_in.T
        return np.stack([self._coast(kick, horizon)[::-1].T for kick in kicks], axis=2).reshape(
            kicks.shape[1], -1
        )
