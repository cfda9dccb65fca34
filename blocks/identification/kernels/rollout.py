"""Roll a reservoir forward for many input sequences.

A thread takes one tile of samples through the whole horizon before it starts the next, so the states stay in
its cache and are never stored. Lanes do not mix, so no result depends on how the tiles are shared out.
"""

import functools
from typing import Any

import numpy as np

from blockflow.blocks.identification.kernels import activations
from blockflow.blocks.identification.kernels.arrays import Array, aligned, share
from blockflow.blocks.identification.kernels.paths import Path
from blockflow.blocks.identification.kernels.readouts import Readouts
from blockflow.blocks.identification.kernels.reservoir import Reservoir
from blockflow.jit import Kernel, kernel, simd


class TiledRollout:
    """Rollouts of any reservoir, on one path."""

    def __init__(self, reservoir: Reservoir, path: Path) -> None:
        self.path, self._reservoir = path, reservoir
        self._weights = path.product.pack(reservoir.W_res)
        self._W_in = np.ascontiguousarray(reservoir.W_in, np.float32)
        self._kernel = _rollout_kernel(path)
        self._buffers = functools.lru_cache(maxsize=4)(self._allocate)

    def __call__(self, state: Array, inputs: Array, readouts: Readouts, y_op: Array) -> Array:
        """From inputs[H, M, K], the outputs[H + 1, S, L, K], which the next call may overwrite."""
        outputs, *scratch = self._buffers((len(inputs) + 1, *readouts.shape[1:], inputs.shape[2]))
        reservoir = self._reservoir
        dynamics = self._weights, self._W_in, np.float32(reservoir.leak), reservoir.activation
        rows = readouts.rows, readouts.rows_per_step
        self._kernel(
            len(scratch[0]), *dynamics, reservoir.u_op, y_op, *rows, state, inputs, outputs, *scratch
        )
        return outputs

    def _allocate(self, shape: tuple[int, int, int, int]) -> tuple[Array, ...]:
        (size, channels), rows = self._reservoir.W_in.shape, shape[1] * shape[2]
        states, codes, sums = self.path.workspace(size, max(size, rows))
        drives = aligned((len(states), channels, states.shape[2]))
        return aligned(shape), states, codes, sums, drives


@functools.cache
def _rollout_kernel(path: Path) -> Kernel:
    (product, reader), lanes = path, path.product.LANES

    def spread(values: Array, size: int, tile: Array) -> None:
        for unit in range(size):
            simd.store(tile, (unit, 0), simd.convert(simd.repeat(values, unit, lanes), np.float32))

    def advance(state: Array, sums: Array, W_in: Array, drive: Array, leak: float, activation: int) -> None:
        for unit in range(len(W_in)):
            z = simd.load(sums, (unit, 0), lanes)
            for channel in range(len(drive)):
                z = simd.fma(
                    simd.repeat(W_in, (unit, channel), lanes), simd.load(drive, (channel, 0), lanes), z
                )
            x = simd.load(state, (unit, 0), lanes)
            simd.store(state, (unit, 0), simd.fma(activations.on_lanes(activation, z) - x, leak, x))

    def emit(sums: Array, y_op: Array, outputs: Array, step: int, first: int, count: int) -> None:
        for draw in range(outputs.shape[1]):
            for channel in range(len(y_op)):
                row, offset = draw * len(y_op) + channel, np.float32(y_op[channel])
                if count == lanes:
                    simd.store(
                        outputs, (step, draw, channel, first), simd.load(sums, (row, 0), lanes) + offset
                    )
                else:
                    for lane in range(count):
                        outputs[step, draw, channel, first + lane] = sums[row, lane] + offset

    @kernel(parallel=True, doing="the reservoir's rollouts")
    def rollout(
        worker: int,
        weights: Any,
        W_in: Array,
        leak: float,
        activation: int,
        u_op: Array,
        y_op: Array,
        rows: Any,
        rows_per_step: int,
        start: Array,
        inputs: Array,
        outputs: Array,
        states: Array,
        codes: Array,
        all_sums: Array,
        drives: Array,
    ) -> None:
        state, code, sums, drive = states[worker], codes[worker], all_sums[worker], drives[worker]
        size, samples, row_count = len(start), inputs.shape[2], outputs.shape[1] * len(y_op)
        first_tile, end_tile = share(worker, len(states), (samples + lanes - 1) // lanes)

        # All samples start alike, so they share the present output and the first product.
        spread(start, size, state)
        product.encode(state, code, size)
        product.multiply(weights, state, code, size, sums)
        first_sums = np.empty(size, np.float32)
        for unit in range(size):
            first_sums[unit] = sums[unit, 0]
        reader.read(rows, 0, row_count, state, code, size, sums)
        for first in range(first_tile * lanes, end_tile * lanes, lanes):
            emit(sums, y_op, outputs, 0, first, min(lanes, samples - first))

        for first in range(first_tile * lanes, end_tile * lanes, lanes):
            count = min(lanes, samples - first)
            spread(start, size, state)
            spread(first_sums, size, sums)
            for step in range(len(inputs)):
                if step:
                    product.multiply(weights, state, code, size, sums)
                for channel in range(len(drive)):
                    for lane in range(count):
                        drive[channel, lane] = inputs[step, channel, first + lane] - u_op[channel]
                advance(state, sums, W_in, drive, leak, activation)
                product.encode(state, code, size)
                reader.read(rows, (step + 1) * rows_per_step, row_count, state, code, size, sums)
                emit(sums, y_op, outputs, step + 1, first, count)

    return rollout
