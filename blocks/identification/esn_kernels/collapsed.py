"""With the identity activation a reservoir is linear, and its rollouts collapse to one small product."""

import numpy as np

from blockflow import Rollouts
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.blocks.identification.esn_kernels.readouts import Readouts
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
from blockflow.blocks.identification.network import dot
from blockflow.blocks.math.padded_matrices import add_scaled
from blockflow.jit import Compiled, copy_into, fill, routine


class CollapsedRoller(Compiled, fastmath=True, doing="the reservoir's rollouts"):
    """For inputs of the `shape` (H, M, K)."""

    def __init__(
        self, reservoir: Reservoir, state: Array, readouts: Readouts, y_op: Array, shape: tuple[int, ...]
    ) -> None:
        (horizon, m, _), (_, draws, channels) = shape, readouts.shape
        self.reservoir, self.state, self.y_op, self.x = reservoir, state, y_op, np.zeros(len(state))
        self.refresh, self.weights = readouts.refresh, readouts.values.reshape(*readouts.shape, -1)
        self.rollouts = Rollouts.of(
            self.prepare, self.roll, shape, draws, channels, horizon * m * channels / 50
        )
        # The effect of each input on the state so many steps later, and on each output; and the outputs at no input.
        self.kicks = np.tile(reservoir.leak * reservoir.W_in.T, (horizon, 1, 1))
        for lag in range(1, horizon):
            self.kicks[lag] = (
                self.kicks[lag - 1]
                @ ((1 - reservoir.leak) * np.eye(len(state)) + reservoir.leak * reservoir.W_res).T
            )
        self.gains, self.unforced = (
            np.zeros((horizon + 1, draws, channels, horizon, m)),
            np.zeros((horizon + 1, draws, channels)),
        )

    @routine
    def prepare(self) -> None:
        u_op = self.reservoir.u_op
        self.refresh()
        copy_into(self.x, self.state)
        for ahead in range(len(self.unforced)):
            for draw in range(self.unforced.shape[1]):
                for i in range(len(self.y_op)):
                    weights = self.weights[ahead % len(self.weights), draw, i]
                    unforced = self.y_op[i] + dot(self.x, weights)
                    for step in range(ahead):
                        for j in range(len(u_op)):
                            self.gains[ahead, draw, i, step, j] = gain = dot(
                                self.kicks[ahead - 1 - step, j], weights
                            )
                            unforced -= gain * u_op[j]
                    self.unforced[ahead, draw, i] = unforced
            self.reservoir.advance(self.x, u_op)

    @routine
    def roll(self, slot: int) -> None:
        inputs, outputs = self.rollouts.inputs[slot], self.rollouts.outputs[slot]
        for ahead in range(len(outputs)):
            for draw in range(outputs.shape[1]):
                for i in range(outputs.shape[2]):
                    y = outputs[ahead, draw, i]
                    fill(y, self.unforced[ahead, draw, i])
                    for step in range(ahead):
                        for j in range(inputs.shape[1]):
                            add_scaled(y, self.gains[ahead, draw, i, step, j], inputs[step, j], len(y))
