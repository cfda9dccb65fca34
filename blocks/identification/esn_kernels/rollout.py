"""Roll a reservoir forward for many input sequences.

A thread takes one tile of samples through the whole horizon before it starts the next, so the states stay in
its cache and are never stored. Lanes do not mix, so no result depends on how the tiles are shared out.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow import Rollouts
from blockflow.blocks.identification.esn_kernels import activations, vnni8
from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned
from blockflow.blocks.identification.esn_kernels.products import Path
from blockflow.blocks.identification.esn_kernels.readouts import Readouts
from blockflow.blocks.identification.esn_kernels.reservoir import Reservoir
from blockflow.blocks.identification.esn_kernels.rough_product import RoughProduct
from blockflow.jit import Compiled, Routine, fill, routine, simd


class TiledRoller(Compiled, doing="the reservoir's rollouts"):
    """Rollouts of any reservoir on one path, for inputs of the `shape` (H, M, K).

    A `rough` product takes the place of the path's own at the steps where it is harmless.
    """

    def __init__(
        self,
        reservoir: Reservoir,
        state: Array,
        readouts: Readouts,
        y_op: Array,
        shape: tuple[int, ...],
        path: Path,
        rough: RoughProduct | None,
    ) -> None:
        (size, inputs), (_, draws, channels) = reservoir.W_in.shape, readouts.shape
        self.weights, scale = path.product.pack(reservoir.W_res)
        self.scale = np.float32(scale)
        self.units = reservoir.W_in.astype(np.float32), np.float32(reservoir.leak), reservoir.activation
        self.start, self.u_op, self.y_op = state, reservoir.u_op, y_op
        self.roll_out = _rollout_function(path, rough is not None)
        self.rough, self.is_rough, self.may_be_rough = rough, False, rough.is_harmless if rough else Routine()
        self.refresh, self.rows, self.rows_per_step = readouts.refresh, readouts.rows, readouts.rows_per_step
        self.rollouts = Rollouts.of(
            self.prepare, self.roll, shape, draws, channels, size * size / 500 / draws
        )
        slots = len(self.rollouts.lanes)
        self.states, self.codes, self.sums = path.workspace(slots, size, max(size, draws * channels))
        self.drives = aligned((slots, inputs, path.product.LANES))
        # All samples start alike, so a thread takes the first product once.
        self.first_sums, self.has_first = aligned((slots, size)), np.zeros(slots, bool)

    @routine
    def prepare(self) -> None:
        self.refresh()
        self.is_rough = bool(self.may_be_rough())
        fill(self.has_first, False)

    @routine
    def roll(self, slot: int) -> None:
        for first in range(0, self.rollouts.lanes[slot], self.drives.shape[2]):
            self.roll_out(self, slot, first)


@functools.cache
def _rollout_function(path: Path, has_rough: bool) -> Callable[..., None]:
    (product, reader), lanes = path, path.product.LANES

    def spread(values: Array, size: int, tile: Array) -> None:
        for unit in range(size):
            simd.store(tile, (unit, 0), simd.convert(simd.repeat(values, unit, lanes), np.float32))

    def advance(state: Array, sums: Array, scale: float, drive: Array, units: Any) -> None:
        W_in, leak, activation = units
        for unit in range(len(W_in)):
            z = simd.load(sums, (unit, 0), lanes) * scale
            for channel in range(len(drive)):
                u = simd.load(drive, (channel, 0), lanes)
                z = simd.fma(simd.repeat(W_in, (unit, channel), lanes), u, z)
            x = simd.load(state, (unit, 0), lanes)
            simd.store(state, (unit, 0), simd.fma(activations.on_lanes(activation, z) - x, leak, x))

    def roll_out(roller: Any, slot: int, first: int) -> None:
        state, code, sums, drive = (
            roller.states[slot],
            roller.codes[slot],
            roller.sums[slot],
            roller.drives[slot],
        )
        inputs, outputs, size = roller.rollouts.inputs[slot], roller.rollouts.outputs[slot], len(roller.start)
        _, draws, channels, _ = outputs.shape
        spread(roller.start, size, state)
        for step in range(len(outputs)):
            product.encode(state, code, size)
            reader.read(roller.rows, step * roller.rows_per_step, draws * channels, state, code, size, sums)
            for draw in range(draws):
                for i in range(channels):
                    y = simd.convert(simd.load(sums, (draw * channels + i, 0), lanes), np.float64)
                    simd.store(outputs, (step, draw, i, first), y + roller.y_op[i])
            if step == len(inputs):
                break
            scale = roller.scale
            if has_rough and step and roller.is_rough:
                vnni8.multiply(roller.rough.weights, size, state, code, size, sums)
                scale = roller.rough.scale
            elif step or not roller.has_first[slot]:
                product.multiply(roller.weights, size, state, code, size, sums)
            else:
                spread(roller.first_sums[slot], size, sums)
            for unit in range(0 if roller.has_first[slot] else size):
                roller.first_sums[slot, unit] = sums[unit, 0]
            roller.has_first[slot] = True
            for j in range(len(drive)):
                u = simd.load(inputs, (step, j, first), lanes) - roller.u_op[j]
                simd.store(drive, (j, 0), simd.convert(u, np.float32))
            advance(state, sums, scale, drive, roller.units)

    return roll_out
