"""The readout weights of a rollout: the learned ones, or fresh draws around them for each step."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned, padded, share
from blockflow.blocks.identification.esn_kernels.fixed_point import WEIGHT_STEPS, whole_weights
from blockflow.blocks.identification.esn_kernels.products import Path, Reader
from blockflow.jit import Kernel, fill_bits, kernel, simd

# Noise is picked from 4,096 equally likely normal quantiles, each rounded to a byte. That is much faster than
# Box-Muller and halves the work of the matrix unit. Dividing by their spread makes the variance exactly 1.
_EXACT = np.array([NormalDist().inv_cdf((n + 0.5) / 4096) for n in range(4096)])
_QUANTILES = whole_weights(_EXACT)[0].astype(np.int32)  # only whole words can be gathered into a vector
_SPREAD = _QUANTILES.std()


class Readouts:
    """Room for weights[steps, S, L, size], and the same as a path's rows. A single step serves for all."""

    def __init__(self, path: Path, shape: tuple[int, int, int], size: int) -> None:
        count = math.prod(shape)
        self.shape, self.rows_per_step = shape, (count // shape[0] if shape[0] > 1 else 0)
        self._values = aligned((count, padded(size)))
        self.weights = self._values.reshape(*shape, -1)[..., :size]
        self.rows = path.reader.empty_rows(count, size)
        self._reader, self._workspace = path.reader, path.workspace(size, count)
        self._noise, scale = path.reader.pack(np.full((count, size), WEIGHT_STEPS))
        self._noise_scale = scale / _SPREAD

    def set(self, weights: Array) -> None:
        """Use weights[L, size] throughout."""
        self.weights[:] = weights
        _store_kernel(self._reader, parallel=False)(0, 1, self._values, self.rows)

    def draw(self, random: Array, mean: Array, output_factor: Array, factor: Array) -> None:
        """Draw mean + output_factor @ Z @ factor.T, with a new standard normal Z[L, size] each time.

        `factor` is copied unless it is in Fortran order.
        """
        reader, workers, values = self._reader, len(self._workspace[0]), self._values
        _draw_noise(workers, workers, random, len(values), len(factor), self._noise)
        random[1] += values.size
        shape = mean, self._noise_scale * output_factor, np.ascontiguousarray(factor.T)
        _colour_kernel(reader)(workers, *shape, self._noise, values, *self._workspace)
        _store_kernel(reader, parallel=True)(workers, workers, values, self.rows)


@kernel(parallel=True, doing="the weight samples")
def _draw_noise(worker: int, workers: int, random: Array, count: int, size: int, noise: Array) -> None:
    stream, bits = np.empty(2, np.uint64), np.empty((size + 3) // 4, np.uint64)
    picks = bits.view(np.uint16)
    first, end = share(worker, workers, count)
    # Each row has its own stretch of the stream, whichever thread draws it.
    stream[0], stream[1] = random[0], random[1] + np.uint64(first * len(bits))
    for row in noise[first:end]:
        fill_bits(stream, bits)
        for unit in range(size):
            row[unit] = _QUANTILES[picks[unit] >> 4]


@functools.cache
def _store_kernel(reader: Reader, parallel: bool) -> Kernel:
    @kernel(parallel=parallel)
    def store(worker: int, workers: int, values: Array, rows: Any) -> None:
        first, end = share(worker, workers, len(values))
        for row in range(first, end):
            reader.set_row(rows, row, values[row])

    return store


@functools.cache
def _colour_kernel(reader: Reader) -> Kernel:
    """Noise times the factor is the same product as weights times states, with a unit in each lane."""
    lanes = reader.LANES

    def load_tile(columns: Array, first: int, count: int, tile: Array) -> simd.Lanes:
        """Copy `count` columns into the tile, each scaled to ±1, and return their scales."""
        peak = simd.splat(np.float32(1e-30), lanes)
        for row in range(len(columns)):
            if count == lanes:
                simd.store(tile, (row, 0), simd.convert(simd.load(columns, (row, first), lanes), np.float32))
            else:
                for lane in range(lanes):
                    tile[row, lane] = columns[row, first + lane] if lane < count else 0
            for line in range(0, lanes, 8):
                simd.prefetch(columns, (row, first + lanes + 7 + line))
            value = simd.load(tile, (row, 0), lanes)
            peak = simd.maximum(simd.maximum(value, 0 - value), peak)
        shrink = 1 / peak
        for row in range(len(columns)):
            simd.store(tile, (row, 0), simd.load(tile, (row, 0), lanes) * shrink)
        return peak

    @kernel(parallel=True)
    def colour(
        worker: int,
        mean: Array,
        output_factor: Array,
        columns: Array,
        noise: Array,
        values: Array,
        tiles: Array,
        codes: Array,
        all_sums: Array,
    ) -> None:
        tile, code, sums = tiles[worker], codes[worker], all_sums[worker]
        channels, size = mean.shape
        first_tile, end_tile = share(worker, len(tiles), (size + lanes - 1) // lanes)
        for first in range(first_tile * lanes, end_tile * lanes, lanes):
            count = min(lanes, size - first)
            scale = load_tile(columns, first, count, tile)
            reader.encode(tile, code, size)
            reader.multiply(noise, len(values), tile, code, size, sums)
            for channel in range(channels):
                for lane in range(count):
                    tile[0, lane] = mean[channel, first + lane]
                center = simd.load(tile, (0, 0), lanes)
                for draw in range(0, len(values), channels):
                    value = center
                    for other in range(channels):
                        mixing = scale * output_factor[channel, other]
                        value = simd.fma(simd.load(sums, (draw + other, 0), lanes), mixing, value)
                    simd.store(values, (draw + channel, first), value)
                    simd.prefetch(values, (draw + channel, first + lanes))

    return colour
