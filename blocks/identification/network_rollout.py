"""Many rollouts of a network at once: float32, with the samples side by side in vector lanes.

Signals are scaled and unscaled in float64, so a small range about a large offset loses nothing.
"""

from typing import TYPE_CHECKING

import numpy as np

from blockflow import Array, Rollouts
from blockflow.blocks.identification.network_rows import NetworkRows, row_of, row_of_state
from blockflow.jit import Compiled, aligned_zeros, routine, simd

if TYPE_CHECKING:
    from blockflow.blocks.identification.network_model import NetworkModel

_LANES = 64


class NetworkRoller(Compiled, doing="the learned model's rollouts"):
    """For inputs of the `shape` (H, M, K), under each of the readouts[S, L, F] with its corrections[S, L, C]."""

    def __init__(
        self, model: "NetworkModel", shape: tuple[int, ...], readouts: Array, corrections: Array
    ) -> None:
        self.rows = rows = NetworkRows(model, shape[0] * model.hold, readouts)
        self.state, self.hold, self.corrections = model.state, model.hold, corrections
        effort = model.hold * len(model.state) / 200
        self.rollouts = Rollouts.of(rows.prepare, self.roll, shape, len(readouts), readouts.shape[1], effort)
        # After the rows comes each unit's drive.
        self.tiles = aligned_zeros((len(self.rollouts.lanes), rows.row_count + rows.size, _LANES), np.float32)

    @routine
    def roll(self, slot: int) -> None:
        rows, tile, inputs, outputs = (
            self.rows,
            self.tiles[slot],
            self.rollouts.inputs[slot],
            self.rollouts.outputs[slot],
        )
        m, count = inputs.shape[1], len(rows.places)
        for draw in range(len(self.corrections)):
            for entry in range(len(self.state)):
                value = np.float32(1.0 if entry == count - 1 else self.state[entry])
                simd.store(tile, (row_of_state(rows, entry, 0), 0), simd.splat(value, _LANES))
            for i in range(outputs.shape[2]):
                present = self.state[count + i] * rows.y_scaling[1, i] + rows.y_scaling[0, i]
                simd.store(outputs, (0, draw, i, 0), simd.splat(present, _LANES))
            for tick in range(len(rows.d)):
                ahead, newest = tick // self.hold, row_of(rows, rows.first_input, tick)
                for j in range(m):
                    u = (simd.load(inputs, (ahead, j, 0), _LANES) - rows.u_scaling[0, j]) * (
                        1 / rows.u_scaling[1, j]
                    )
                    simd.store(tile, (newest + j, 0), simd.convert(u, np.float32))
                for j in range(rows.d.shape[1]):
                    simd.store(tile, (newest + m + j, 0), simd.splat(np.float32(rows.d[tick, j]), _LANES))
                self._excite(tile, tick)
                for i in range(outputs.shape[2]):
                    change = self.corrections[draw, i, min(tick, self.corrections.shape[2] - 1)]
                    y, readout = simd.splat(np.float32(change), _LANES), rows.readouts[draw, i]
                    for term in rows.terms[i, : rows.term_counts[i]]:
                        y = simd.fma(simd.load(tile, (row_of(rows, term, tick), 0), _LANES), readout[term], y)
                    y += simd.load(tile, (row_of(rows, rows.first_output + i, tick), 0), _LANES)
                    y = simd.minimum(simd.maximum(y, rows.limits[0, i]), rows.limits[1, i])
                    simd.store(tile, (row_of(rows, rows.first_output + i, tick + 1), 0), y)
                    unscaled = simd.fma(
                        simd.convert(y, np.float64), rows.y_scaling[1, i], rows.y_scaling[0, i]
                    )
                    simd.store(outputs, (ahead + 1, draw, i, 0), unscaled)

    def _excite(self, tile: Array, tick: int) -> None:
        rows, units = self.rows, self.rows.units[: self.rows.unit_count]
        for unit in units:
            drive = simd.splat(np.float32(0), _LANES)
            for entry in range(rows.starts[unit], rows.starts[unit + 1]):
                source = simd.load(tile, (row_of(rows, rows.columns[entry], tick), 0), _LANES)
                drive = simd.fma(source, rows.weights[entry], drive)
            simd.store(tile, (rows.row_count + unit, 0), drive)
        for unit in units:
            x, response = (
                simd.load(tile, (unit, 0), _LANES),
                simd.tanh(simd.load(tile, (rows.row_count + unit, 0), _LANES)),
            )
            simd.store(tile, (unit, 0), simd.fma(response - x, rows.leak[unit], x))
        for j in rows.products[: rows.product_count]:
            pair = simd.load(tile, (rows.factors[j, 0], 0), _LANES) * simd.load(
                tile, (rows.factors[j, 1], 0), _LANES
            )
            third = simd.load(tile, (rows.factors[j, 2], 0), _LANES)
            simd.store(tile, (rows.size + j, 0), pair * third)
