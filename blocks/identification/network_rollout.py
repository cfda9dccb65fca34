"""Many rollouts of a network at once: float32, with the samples side by side in vector lanes.

Signals are scaled and unscaled in float64, so a small range about a large offset loses nothing.
"""

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array, Indices, Network
from blockflow.jit import kernel, simd

Singles = NDArray[np.float32]

LANES = 32


class SparseNetwork:
    """A network's weights by rows, without the zeros."""

    def __init__(self, network: Network) -> None:
        units, columns = np.nonzero(network.weights)
        self._first_input = int(network.input_slots[0, 0])
        # Where each unit's entries begin, their columns, and whether other units read it.
        self.rows = (
            np.searchsorted(units, np.arange(network.size + 1)),
            np.ascontiguousarray(columns),
            network.weights[:, : network.size].any(axis=0),
        )
        self._constants = (
            *self.rows,
            network.weights[units, columns].astype(np.float32),
            network.leak.astype(np.float32),
            network.factors % network.feature_count,
            np.array([network.u.center, network.u.half_range]),
            np.array([network.y.center, network.y.half_range, *network.limits]),
        )

    def rollout(self, readouts: Array, corrections: Array, state: Array, inputs: Array) -> Array:
        """outputs[H + 1, S, L, K] under inputs[H, M, K], for each of the S readouts."""
        horizon, _, samples = inputs.shape
        outputs = np.empty((horizon + 1, *readouts.shape[:2], samples))
        tiles = len(readouts) * -(-samples // LANES)
        roll_out = _tile.for_work(outputs.size * len(state) // 50)
        roll_out(tiles, *self._constants, self._first_input, readouts, corrections, state, inputs, outputs)
        return outputs


@kernel
def in_use(feeds_others: NDArray[np.bool_], factors: Indices, readout: Array) -> NDArray[np.bool_]:
    """Which features a prediction depends on. Most units and products of an online learner are idle."""
    used, size = np.empty(readout.shape[1], np.bool_), len(feeds_others)
    for slot in range(len(used)):
        used[slot] = slot < size and feeds_others[slot]
        for channel in range(len(readout)):
            used[slot] |= readout[channel, slot] != 0
    for j in range(len(factors)):
        for i in range(3):
            used[factors[j, i]] |= used[size + j]
    return used


@kernel(parallel=True, doing="the learned model's rollouts")
def _tile(
    tile: int,
    starts: Indices,
    columns: Indices,
    feeds_others: NDArray[np.bool_],
    values: Singles,
    leak: Singles,
    factors: Indices,
    u_scaling: Array,
    y_scaling: Array,
    first_input: int,
    readouts: Array,
    corrections: Array,
    state: Array,
    inputs: Array,
    outputs: Array,
) -> None:
    draws, channels, count = readouts.shape
    horizon, input_count, samples = inputs.shape
    size, draw, first = len(leak), tile % draws, tile // draws * LANES
    width = min(LANES, samples - first)
    # The features, then the present output, then each unit's drive.
    rows = np.empty((count + channels + size, LANES), np.float32)
    for row in range(count + channels):
        simd.store(rows, (row, 0), simd.splat(np.float32(1 if row == count - 1 else state[row]), LANES))
    used, first_lag = in_use(feeds_others, factors, readouts[draw]), size + len(factors)
    for channel in range(channels):
        for lane in range(width):
            present = state[count + channel] * y_scaling[1, channel] + y_scaling[0, channel]
            outputs[0, draw, channel, first + lane] = present

    for ahead in range(horizon):
        for row in range(first_input - 1, first_lag - 1, -1):
            older = row - channels if row >= first_lag + channels else count + row - first_lag
            simd.store(rows, (row, 0), simd.load(rows, (older, 0), LANES))
        for row in range(count - 2, first_input + input_count - 1, -1):
            simd.store(rows, (row, 0), simd.load(rows, (row - input_count, 0), LANES))
        for channel in range(input_count):
            center, scale = u_scaling[0, channel], 1 / u_scaling[1, channel]
            given, scaled = inputs[ahead, channel, first:], rows[first_input + channel]
            for lane in range(width):
                scaled[lane] = (given[lane] - center) * scale

        for unit in range(size):
            if used[unit]:
                drive = simd.splat(np.float32(0), LANES)
                for entry in range(starts[unit], starts[unit + 1]):
                    drive = simd.fma(simd.load(rows, (columns[entry], 0), LANES), values[entry], drive)
                simd.store(rows, (count + channels + unit, 0), drive)
        for unit in range(size):
            if used[unit]:
                x = simd.load(rows, (unit, 0), LANES)
                response = simd.tanh(simd.load(rows, (count + channels + unit, 0), LANES))
                simd.store(rows, (unit, 0), simd.fma(response - x, leak[unit], x))
        for j in range(len(factors)):
            if used[size + j]:
                pair = simd.load(rows, (factors[j, 0], 0), LANES) * simd.load(rows, (factors[j, 1], 0), LANES)
                simd.store(rows, (size + j, 0), pair * simd.load(rows, (factors[j, 2], 0), LANES))

        for channel in range(channels):
            correction = corrections[draw, channel, min(ahead, corrections.shape[2] - 1)]
            change = simd.splat(np.float32(correction), LANES)
            for row in range(count):
                weight = readouts[draw, channel, row]
                if weight != 0:
                    change = simd.fma(simd.load(rows, (row, 0), LANES), weight, change)
            y = simd.load(rows, (count + channel, 0), LANES) + change
            y = simd.minimum(simd.maximum(y, y_scaling[2, channel]), y_scaling[3, channel])
            simd.store(rows, (count + channel, 0), y)
            center, scale = y_scaling[0, channel], y_scaling[1, channel]
            scaled, result = rows[count + channel], outputs[ahead + 1, draw, channel, first:]
            for lane in range(width):
                result[lane] = scaled[lane] * scale + center
