"""A linear system as a model for controllers."""

import numpy as np

from blockflow import Array, Model, Tangent
from blockflow.jit import kernel

_LANES = 128


class LinearModel(Model):
    """x[k+1] = A x + B u and y = C x, from the live views `state` and `output`."""

    def __init__(self, A: Array, B: Array, C: Array, state: Array, output: Array) -> None:
        self._A, self._B, self._C = A, B, C
        self._step = np.hstack([A, B])
        self.state, self.output = state, output

    def rollout(self, inputs: Array) -> Array:
        horizon, _, samples = inputs.shape
        outputs = np.empty((horizon + 1, len(self._C), samples))
        roll_out = _roll_out.for_work(horizon * samples * self._step.size // 20)
        roll_out(-(-samples // _LANES), self._step, self._C, self.state, inputs, outputs)
        return outputs.reshape(horizon + 1, 1, -1, samples)

    def tangent(self, state: Array, u: Array, ahead: int) -> Tangent:
        return Tangent(self._A @ state + self._B @ u, self._A, self._B)

    def observe(self, state: Array) -> tuple[Array, Array]:
        return self._C @ state, self._C

    def held(self, steps: int) -> Model:
        n, size = self._step.shape
        A, B = np.hsplit(np.linalg.matrix_power(np.vstack([self._step, np.eye(size)[n:]]), steps)[:n], [n])
        return LinearModel(A, B, self._C, self.state, self.output)


@kernel(parallel=True, fastmath={"contract"}, doing="the linear rollouts")
def _roll_out(tile: int, step: Array, C: Array, state: Array, inputs: Array, outputs: Array) -> None:
    horizon, m, samples = inputs.shape
    n, first = len(state), tile * _LANES
    lanes = min(_LANES, samples - first)
    # Each holds the states and then the inputs of this tile's samples.
    now, coming = np.empty((n + m, _LANES)), np.empty((n + m, _LANES))
    for i in range(n):
        for lane in range(lanes):
            now[i, lane] = state[i]
    for ahead in range(horizon + 1):
        for i in range(len(C)):
            _combine(C[i], now, outputs[ahead, i, first : first + lanes])
        if ahead == horizon:
            break
        for j in range(m):
            given = inputs[ahead, j, first:]
            for lane in range(lanes):
                now[n + j, lane] = given[lane]
        for i in range(n):
            _combine(step[i], now, coming[i, :lanes])
        now, coming = coming, now


def _combine(weights: Array, rows: Array, out: Array) -> None:
    for lane in range(len(out)):
        out[lane] = 0.0
    for j in range(len(weights)):
        weight, row = weights[j], rows[j]
        for lane in range(len(out)):
            out[lane] += weight * row[lane]
