"""The readout weights of a rollout: the learned ones, or fresh draws around them for each step."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from blockflow.blocks.identification.kernels.arrays import Array, aligned, padded, share
from blockflow.blocks.identification.kernels.paths import Path, Reader
from blockflow.jit import Kernel, fill_bits, kernel, simd

_LEVELS = 2**12  # of a normal number; a table of them fits the first-level cache


class Readouts:
    """Room for weights[steps, S, L, size], and the same as a path's rows. A single step serves for all."""

    def __init__(self, path: Path, shape: tuple[int, int, int], size: int) -> None:
        count = math.prod(shape)
        self.shape, self.rows_per_step = shape, (count // shape[0] if shape[0] > 1 else 0)
        self._values = aligned((count, padded(size)))
        self.weights = self._values.reshape(*shape, -1)[..., :size]
        self.rows = path.reader.empty_rows(count, size)
        self._reader, self._workspace = path.reader, path.workspace(size, count)

    def set(self, weights: Array) -> None:
        """Use weights[L, size] throughout."""
        self.weights[:] = weights
        _store_kernel(self._reader, False)(0, 1, self._values, self.rows)

    def draw(self, random: Array, mean: Array, output_factor: Array, factor: Array) -> None:
        """Draw mean + output_factor @ Z @ factor.T, with a new standard normal Z[L, size] each time."""
        reader, workers = self._reader, len(self._workspace[0])
        _noise_kernel(reader)(workers, workers, random, *self._values.shape, self.rows)
        random[1] += self._values.size // 4
        columns = np.ascontiguousarray(factor.T)
        _colour_kernel(reader)(
            workers, mean, output_factor, columns, self.rows, self._values, *self._workspace
        )
        _store_kernel(reader, True)(workers, workers, self._values, self.rows)


@functools.cache
def _store_kernel(reader: Reader, parallel: bool) -> Kernel:
    @kernel(parallel=parallel)
    def store(worker: int, workers: int, values: Array, rows: Any) -> None:
        first, end = share(worker, workers, len(values))
        for row in range(first, end):
            reader.set_row(rows, row, values[row])

    return store


@functools.cache
def _noise_kernel(reader: Reader) -> Kernel:
    # Equally likely values with a variance of exactly 1: to pick one is much faster than Box-Muller.
    quantiles = np.array([NormalDist().inv_cdf((level + 0.5) / _LEVELS) for level in range(_LEVELS)])
    quantiles = (quantiles / quantiles.std()).astype(np.float32)

    @kernel(parallel=True, doing="the weight samples")
    def noise(worker: int, workers: int, random: Array, count: int, width: int, rows: Any) -> None:
        stream, bits = np.empty(2, np.uint64), np.empty(width // 4, np.uint64)
        picks, values = bits.view(np.uint16), np.empty(width, np.float32)
        first, end = share(worker, workers, count)
        # Each row has its own stretch of the stream, whichever thread draws it.
        stream[0], stream[1] = random[0], random[1] + np.uint64(first * len(bits))
        for row in range(first, end):
            fill_bits(stream, bits)
            for unit in range(width):
                values[unit] = quantiles[picks[unit] & (_LEVELS - 1)]
            reader.set_row(rows, row, values)

    return noise


@functools.cache
def _colour_kernel(reader: Reader) -> Kernel:
    """Noise times the factor is the same product as a readout times states, with a unit in each lane."""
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
        noise: Any,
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
            reader.read(noise, 0, len(values), tile, code, size, sums)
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

    return colour
