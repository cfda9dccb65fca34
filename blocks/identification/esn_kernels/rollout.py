"""Roll a reservoir forward for many input sequences.

A thread takes one tile of samples through the whole horizon before it starts the next, so the states stay in
its cache and are never stored. Lanes do not mix, so no result depends on how the tiles are shared out.
"""

import functools
from typing import Any

import numpy as np

from blockflow.blocks.identification.esn_kernels import activations
from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned, share
from blockflow.blocks.identification.esn_kernels.products import Path
from blockflow.blocks.identification.esn_kernels.readouts import Readouts
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
from blockflow.jit import Kernel, kernel, simd


class TiledRollout:
    """Rollouts of any reservoir, on one path."""

    def __init__(self, reservoir: Reservoir, path: Path) -> None:
        self.path, self._reservoir = path, reservoir
        self._weights, scale = path.product.pack(reservoir.W_res)
        W_in = np.ascontiguousarray(reservoir.W_in, np.float32)
        self._units = np.float32(scale), W_in, np.float32(reservoir.leak), reservoir.activation
        self._kernel = _rollout_kernel(path)
        self._buffers = functools.lru_cache(maxsize=4)(self._allocate)

    def __call__(self, state: Array, inputs: Array, readouts: Readouts, y_op: Array) -> Array:
        """From inputs[H, M, K], the outputs[H + 1, S, L, K], which the next call may overwrite."""
        steps, (_, draws, channels), samples = len(inputs) + 1, readouts.shape, inputs.shape[2]
        outputs, offsets, *scratch = self._buffers(steps, draws, channels, samples)
        offsets[:] = y_op
        dynamics = self._weights, self._units, self._reservoir.u_op
        rows = readouts.rows, readouts.rows_per_step, offsets.reshape(-1)
        self._kernel(len(scratch[0]), *dynamics, *rows, state, inputs, outputs, *scratch)
        return outputs.reshape(steps, draws, channels, samples)

    def _allocate(self, steps: int, draws: int, channels: int, samples: int) -> tuple[Array, ...]:
        (size, inputs), rows = self._reservoir.W_in.shape, draws * channels
        states, codes, sums = self.path.workspace(size, max(size, rows))
        drives = aligned((len(states), inputs, states.shape[2]))
        return aligned((steps, rows, samples)), aligned((draws, channels)), states, codes, sums, drives


@functools.cache
def _rollout_kernel(path: Path) -> Kernel:
    (product, reader), lanes = path, path.product.LANES

    def spread(values: Array, size: int, tile: Array) -> None:
        for unit in range(size):
            simd.store(tile, (unit, 0), simd.convert(simd.repeat(values, unit, lanes), np.float32))

    def advance(state: Array, sums: Array, drive: Array, units: Any) -> None:
        scale, W_in, leak, activation = units
        for unit in range(len(W_in)):
            z = simd.load(sums, (unit, 0), lanes) * scale
            for channel in range(len(drive)):
                u = simd.load(drive, (channel, 0), lanes)
                z = simd.fma(simd.repeat(W_in, (unit, channel), lanes), u, z)
            x = simd.load(state, (unit, 0), lanes)
            simd.store(state, (unit, 0), simd.fma(activations.on_lanes(activation, z) - x, leak, x))

    def emit(sums: Array, offsets: Array, outputs: Array, first: int, count: int) -> None:
        for row in range(len(outputs)):
            if count == lanes:
                y = simd.load(sums, (row, 0), lanes) + simd.repeat(offsets, row, lanes)
                simd.store(outputs, (row, first), y)
                # Each row is a stream of its own, and there are more than the processor follows by itself.
                simd.prefetch(outputs, (row, first + 2 * lanes - 1))
            else:
                for lane in range(count):
                    outputs[row, first + lane] = sums[row, lane] + offsets[row]

    @kernel(parallel=True, doing="the reservoir's rollouts")
    def rollout(
        worker: int,
        weights: Any,
        units: Any,
        u_op: Array,
        rows: Any,
        rows_per_step: int,
        offsets: Array,
        start: Array,
        inputs: Array,
        outputs: Array,
        states: Array,
        codes: Array,
        all_sums: Array,
        drives: Array,
    ) -> None:
        state, code, sums, drive = states[worker], codes[worker], all_sums[worker], drives[worker]
        size, samples = len(start), inputs.shape[2]
        first_tile, end_tile = share(worker, len(states), (samples + lanes - 1) // lanes)
        first_sums = np.empty(size, np.float32)  # all samples start alike, so they share the first product
        for tile in range(first_tile, end_tile):
            first, count = tile * lanes, min(lanes, samples - tile * lanes)
            spread(start, size, state)
            for step in range(len(outputs)):
                product.encode(state, code, size)
                reader.read(rows, step * rows_per_step, len(offsets), state, code, size, sums)
                emit(sums, offsets, outputs[step], first, count)
                if step == len(inputs):
                    break
                if step > 0 or tile == first_tile:
                    product.multiply(weights, size, state, code, size, sums)
                else:
                    spread(first_sums, size, sums)
                if step == 0 and tile == first_tile:
                    for unit in range(size):
                        first_sums[unit] = sums[unit, 0]
                for channel in range(len(drive)):
                    for lane in range(count):
                        drive[channel, lane] = inputs[step, channel, first + lane] - u_op[channel]
                advance(state, sums, drive, units)

    return rollout
