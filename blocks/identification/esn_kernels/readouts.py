"""The readout weights of a rollout: the learned ones, or fresh draws around them for each step."""

import functools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from blockflow import Readout
from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned, padded, share
from blockflow.blocks.identification.esn_kernels.fixed_point import WEIGHT_STEPS, whole_weights
from blockflow.blocks.identification.esn_kernels.products import Path, Reader
from blockflow.blocks.identification.network_model import NoiseRoot
from blockflow.jit import (
    Compiled,
    Routine,
    Stream,
    fill_bits,
    in_parallel,
    routine,
    scratch,
    simd,
    threads_for,
)

# Noise is picked from 4,096 equally likely normal quantiles, each rounded to a byte. That is much faster than
# Box-Muller and halves the work of the matrix unit. Dividing by their spread makes the variance exactly 1.
_EXACT = np.array([NormalDist().inv_cdf((n + 0.5) / 4096) for n in range(4096)])
_QUANTILES = whole_weights(_EXACT)[0].astype(np.int32)  # only whole words can be gathered into a vector
_SPREAD = _QUANTILES.std()


class Readouts:
    """Room for weights[steps, S, L, size], and the same as a path's rows. A single step serves for all.

    `refresh()` brings them up to date before a rollout.
    """

    def __init__(self, path: Path, shape: tuple[int, int, int], size: int) -> None:
        count, self.path = math.prod(shape), path
        self.shape, self.rows_per_step = shape, (count // shape[0] if shape[0] > 1 else 0)
        self.values, self.rows, self.refresh = (
            aligned((count, padded(size))),
            path.reader.empty_rows(count, size),
            Routine(),
        )
        self.weights = self.values.reshape(*shape, -1)[..., :size]

    @classmethod
    def learned(cls, path: Path, weights: Array) -> "Readouts":
        """The weights[L, size] throughout."""
        readouts = cls(path, (1, 1, len(weights)), weights.shape[1])
        readouts.refresh = _Copier(readouts, weights).copy
        return readouts


class _Copier(Compiled):
    def __init__(self, readouts: Readouts, weights: Array) -> None:
        self.weights, self.values, self.rows, self.set_row = (
            weights,
            readouts.values,
            readouts.rows,
            readouts.path.reader.set_row,
        )

    @routine
    def copy(self) -> None:
        for row in range(len(self.weights)):
            for unit in range(self.weights.shape[1]):
                self.values[row, unit] = self.weights[row, unit]
            self.set_row(self.rows, row, self.values[row])


class WeightSampler(Compiled, doing="the weight samples"):
    """Draws mean + noise_root @ Z @ factor.T, with a new standard normal Z[L, size] each time."""

    def __init__(
        self, readouts: Readouts, random: Stream, readout: Readout, covariance: Array | None
    ) -> None:
        reader, (count, size) = readouts.path.reader, (len(readouts.values), len(readout.factor))
        self.random, self.mean, self.values, self.rows = (
            random,
            readout.weights,
            readouts.values,
            readouts.rows,
        )
        self.noise_root, self.mixing = NoiseRoot(readout.noise, covariance), np.zeros((len(self.mean),) * 2)
        # A factor that is not in Fortran order, as RLS has it, is copied each time.
        self.factor, self.columns = readout.factor, np.ascontiguousarray(readout.factor.T)
        self.is_copy = not readout.factor.flags.f_contiguous
        self.noise, scale = reader.pack(np.full((count, size), WEIGHT_STEPS))
        self.noise_scale, self.workers = (
            float(scale / _SPREAD),
            threads_for(count * size * size // 500, size // 32 + 1),
        )
        self.tiles, self.codes, self.sums = readouts.path.workspace(self.workers, size, count)
        self.colour_tiles, self.set_row = _colour_function(reader), reader.set_row
        self.phases = tuple(in_parallel(part, self.workers) for part in (self.pick, self.colour, self.store))

    @routine
    def draw(self) -> None:
        root = self.noise_root.now()
        for i in range(len(root)):
            for j in range(len(root)):
                self.mixing[i, j] = self.noise_scale * root[i, j]
        for i in range(len(self.columns) if self.is_copy else 0):
            for j in range(len(self.columns)):
                self.columns[i, j] = self.factor[j, i]
        for phase in self.phases:
            phase()
        self.random[1] += np.uint64(self.values.size)

    @routine
    def pick(self, worker: int) -> None:
        size, (first, end) = len(self.columns), share(worker, self.workers, len(self.values))
        stream, bits = scratch(2, np.uint64), scratch((size + 3) // 4, np.uint64)
        picks = bits.view(np.uint16)
        # Each row has its own stretch of the stream, whichever thread draws it.
        stream[0], stream[1] = self.random[0], self.random[1] + np.uint64(first * len(bits))
        for row in self.noise[first:end]:
            fill_bits(stream, bits)
            for unit in range(size):
                row[unit] = _QUANTILES[picks[unit] >> 4]

    @routine
    def colour(self, worker: int) -> None:
        self.colour_tiles(
            worker,
            self.mean,
            self.mixing,
            self.columns,
            self.noise,
            self.values,
            self.tiles,
            self.codes,
            self.sums,
        )

    @routine
    def store(self, worker: int) -> None:
        first, end = share(worker, self.workers, len(self.values))
        for row in range(first, end):
            self.set_row(self.rows, row, self.values[row])


@functools.cache
def _colour_function(reader: Reader) -> Callable[..., None]:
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
