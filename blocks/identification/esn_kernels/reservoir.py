"""One trajectory of the reservoir, and its derivatives."""

import numpy as np

from blockflow.blocks.identification.esn_kernels import activations
from blockflow.blocks.identification.esn_kernels.arrays import Array, padded, padded_copy
from blockflow.blocks.identification.esn_kernels.fixed_point import fits_in_bytes, whole_weights
from blockflow.jit import kernel, simd


class Reservoir:
    def __init__(self, W_res: Array, W_in: Array, leak: float, activation: int, u_op: Array) -> None:
        self.W_res, self.W_in, self.leak, self.activation, self.u_op = W_res, W_in, leak, activation, u_op
        # A product with one vector waits on memory, so weights that fit a byte are kept in one.
        compact, self._scale = whole_weights(W_res) if fits_in_bytes(W_res) else (W_res, 1.0)
        self._rows, self._columns = (padded_copy(matrix, compact.dtype) for matrix in (compact, compact.T))

    def excite(self, state: Array, u: Array) -> Array:
        """What the activation is applied to."""
        recurrent = np.empty(len(self._columns))
        _multiply(state, self._columns, recurrent)
        return self._scale * recurrent[: len(state)] + self.W_in @ (u - self.u_op)

    def step(self, state: Array, u: Array) -> Array:
        return state + self.leak * (activations.value(self.activation, self.excite(state, u)) - state)

    def linearize_at(self, state: Array, plan: Array, readout: Array, dtype: type) -> tuple[Array, Array]:
        """Outputs[H + 1, L] and their sensitivity[H + 1, L, H, M], linearised at the state and plan[0].

        `dtype` is the precision of the products with W_res.
        """
        outputs = np.empty((len(plan) + 1, len(readout)))
        sensitivity = np.zeros(outputs.shape + plan.shape)
        dynamics = self._rows, self._columns, self._scale, self.W_in, self.leak, self.activation, self.u_op
        scratch: Array = np.empty((2, len(self._rows)), dtype)
        _linearize(*dynamics, state, plan, readout, outputs, sensitivity, scratch)
        return outputs, sensitivity

    def linearize_along(self, state: Array, plan: Array, readout: Array) -> tuple[Array, Array]:
        """The same, along the trajectory under the plan."""
        horizon, channels = plan.shape
        outputs = np.empty((horizon + 1, len(readout)))
        sensitivity = np.zeros((*outputs.shape, horizon * channels))
        effects = np.zeros((horizon * channels, len(state)))  # of each input so far on the state
        outputs[0] = readout @ state
        for step, u in enumerate(plan):
            excited = self.excite(state, u)
            gain = self.leak * activations.slope(self.activation, excited)
            state = state + self.leak * (activations.value(self.activation, excited) - state)
            earlier, latest = effects[: step * channels], effects[step * channels :][:channels]
            earlier[:] = (1 - self.leak) * earlier + gain * (earlier @ self.W_res.T)
            latest[:] = gain * self.W_in.T
            outputs[step + 1], sensitivity[step + 1] = readout @ state, readout @ effects.T
        return outputs, sensitivity.reshape(outputs.shape + plan.shape)


@kernel(doing="the reservoir")
def _multiply(vector: Array, matrix: Array, out: Array) -> None:
    """out = vector @ matrix, in the vector's precision. The matrix and `out` are padded."""
    for first in range(0, padded(len(vector)), 64):
        total = simd.convert(simd.splat(0.0, 64), vector.dtype)
        for row in range(len(vector)):
            weights = simd.convert(simd.load(matrix, (row, first), 64), vector.dtype)
            total = simd.fma(weights, simd.repeat(vector, row, 64), total)
        simd.store(out, first, total)


@kernel(fastmath=True, vector_math=True, doing="the reservoir's linearisation")
def _linearize(
    rows: Array,
    columns: Array,
    scale: float,
    W_in: Array,
    leak: float,
    activation: int,
    u_op: Array,
    state: Array,
    plan: Array,
    readout: Array,
    outputs: Array,
    sensitivity: Array,
    scratch: Array,
) -> None:
    """With x' = x₁ + A (x - x₀) + B (u - u₀), all follows from the rows C Aʲ. A is never formed."""
    size, (horizon, channels) = len(state), plan.shape
    vector, product = scratch[0][:size], scratch[1]
    excited, gain, move, row = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for unit in range(size):
        vector[unit] = state[unit]
    _multiply(vector, columns, product)
    for unit in range(size):
        excited[unit] = scale * product[unit]
        for channel in range(channels):
            excited[unit] += W_in[unit, channel] * (plan[0, channel] - u_op[channel])
    for unit in range(size):
        gain[unit] = leak * activations.slope(activation, excited[unit])
        move[unit] = leak * (activations.value(activation, excited[unit]) - state[unit])

    for output in range(len(readout)):
        unforced = 0.0  # the output if plan[0] is held
        for unit in range(size):
            row[unit] = readout[output, unit]
            unforced += row[unit] * state[unit]
        outputs[0, output] = unforced
        for lag in range(horizon):
            if lag:
                _multiply(vector, rows, product)
                for unit in range(size):
                    row[unit] = (1 - leak) * row[unit] + scale * product[unit]
            for unit in range(size):
                unforced += row[unit] * move[unit]
                vector[unit] = row[unit] * gain[unit]
            forced = 0.0
            for channel in range(channels):
                response = 0.0
                for unit in range(size):
                    response += vector[unit] * W_in[unit, channel]
                for step in range(horizon - lag):
                    sensitivity[step + lag + 1, output, step, channel] = response
                for step in range(lag + 1):
                    change = plan[step, channel] - plan[0, channel]
                    forced += sensitivity[lag + 1, output, step, channel] * change
            outputs[lag + 1, output] = unforced + forced
