"""Input sequences around the plan, drawn a tile at a time. Sizes: H steps, M inputs, K samples."""

import math

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Context, Rollouts
from blockflow.blocks.control.model_based import is_singular
from blockflow.blocks.control.sampling.noise_scale import NoiseScale
from blockflow.blocks.math.padded_matrices import dot
from blockflow.jit import (
    Compiled,
    Routine,
    aligned_zeros,
    copy_into,
    fill,
    fill_normal,
    routine,
    scratch,
    simd,
)

LANES = 64


class InputNoise(Compiled, fastmath={"contract"}, vector_math=True, doing="the sampler"):
    """With a temperature, Gaussian noise of one covariance, and the input cost that importance sampling gives it.

    Without one, mirrored pairs of samples, from rough to smooth, and from the whole input range down to the scale that
    has lately been of use. So one set both searches widely and settles finely, in any units.

    noise[tile, H, M, LANES] is as drawn. `costs` has what each sequence's inputs cost, and is infinite in the padding.
    """

    def __init__(
        self,
        c: Context,
        rollouts: Rollouts,
        slots: Array,
        covariance: Array | None,
        correlation: float | None,
        temperature: float,
    ) -> None:
        self.c, self.inputs, self.samples, self.mirrored = c, rollouts.inputs, c.samples, not temperature
        tiles, self.slots, self.size_up = len(slots), slots, Routine()
        self.noise, self.costs = aligned_zeros((tiles, *c.plan.shape, LANES)), np.full(tiles * LANES, np.inf)
        self.weights = aligned_zeros((tiles * LANES,))
        self.whites = aligned_zeros((len(rollouts.lanes), (c.plan.size + 1) * LANES))
        self.scales, self.depths, self.correlations = np.ones(tiles * LANES), *np.zeros((2, tiles * LANES))
        if temperature:
            if covariance is None:
                covariance = temperature * np.linalg.inv(c.R + c.R_du if is_singular(c.R) else c.R)
            # The noise's own density stands for temperature·Σ⁻¹ of the weight R. This is the rest: none for the default
            # Σ.
            values, axes = np.linalg.eigh(c.R - temperature * np.linalg.inv(covariance))
            self.curvature = np.ascontiguousarray(
                axes * np.where(values > 1e-12 * c.R.max(), values, 0) @ axes.T
            )
        else:
            self.curvature, pair = c.R, _pair_numbers(c.samples)
            self.depths[: c.samples] = (pair + 0.5) / (pair.max() + 1)
            # Correlation times run from under a step to about the horizon, and the golden ratio spreads
            # them evenly over every stretch of the scales.
            self.correlations[: c.samples] = np.exp(
                -1 / (2.0 * len(c.plan)) ** (pair * 0.6180339887 % 1 * 1.1 - 0.2)
            )
        if correlation is not None:
            self.correlations[:] = correlation
        self.fresh, self.is_smooth = np.sqrt(1 - self.correlations**2), bool(self.correlations.any())
        self.root = (
            np.eye(len(c.u)) if covariance is None else np.ascontiguousarray(np.linalg.cholesky(covariance))
        )
        if covariance is None:
            self.size_up = NoiseScale(c, self.root).size_up

    @routine
    def draw(self, tile: int) -> None:
        """Into the rollouts' inputs, in that tile's slot. One wide slot takes all the tiles."""
        c, (horizon, m), first, slot = self.c, self.c.plan.shape, tile * LANES, self.slots[tile]
        lanes, lane_at = min(LANES, self.samples - first), first % self.inputs.shape[3]
        drawn = (lanes + 1) // 2 if self.mirrored else lanes
        white, cost = self._white_noise(tile, slot, drawn), simd.splat(0.0, LANES)
        # For each input: its noise of variance 1, its last value, that one's change, and its departure from the plan.
        rows, mixed = scratch((4, m, LANES), np.float64), scratch(2 * LANES, np.float64)
        for i in range(m):
            fill(rows[1, i], c.previous[i])
        for ahead in range(horizon):
            for i in range(m):
                if ahead < c.moves:
                    latest = simd.load(white, (ahead * m + i) * drawn, LANES)
                    if ahead and self.is_smooth:  # a first-order autoregression along the horizon
                        kept = simd.load(self.correlations, first, LANES) * simd.load(rows, (0, i, 0), LANES)
                        latest = simd.fma(simd.load(self.fresh, first, LANES), latest, kept)
                    simd.store(rows, (0, i, 0), latest)
                e = simd.splat(0.0, LANES)
                for j in range(i + 1):
                    if self.root[i, j]:
                        e = simd.fma(simd.load(rows, (0, j, 0), LANES), self.root[i, j], e)
                if self.mirrored:  # The lanes beyond those drawn are their mirror images.
                    e *= simd.load(self.scales, first, LANES)
                    simd.store(mixed, 0, e)
                    simd.store(mixed, drawn, 0 - e)
                    e = simd.load(mixed, 0, LANES)
                last, planned = simd.load(rows, (1, i, 0), LANES), c.plan[ahead, i]
                u = simd.minimum(simd.maximum(e + planned, last + c.limits[2, i]), last + c.limits[3, i])
                u = simd.minimum(simd.maximum(u, c.limits[0, i]), c.limits[1, i]) if ahead < c.moves else last
                simd.store(self.noise, (tile, ahead, i, 0), e)
                simd.store(self.inputs, (slot, ahead, i, lane_at), u)
                simd.store(rows, (1, i, 0), u)
                simd.store(rows, (2, i, 0), u - last)
                simd.store(rows, (3, i, 0), u - planned if self.mirrored else e)
            for i in range(m):
                for j in range(m):
                    if c.R[j, i] or self.curvature[j, i]:
                        slope = (c.plan[ahead, j] - c.u_ref[j]) * c.R[j, i]
                        factor = simd.fma(simd.load(rows, (3, j, 0), LANES), self.curvature[j, i] / 2, slope)
                        cost = simd.fma(factor, simd.load(rows, (3, i, 0), LANES), cost)
                    if c.R_du[j, i]:
                        factor = simd.load(rows, (2, j, 0), LANES) * (c.R_du[j, i] / 2)
                        cost = simd.fma(factor, simd.load(rows, (2, i, 0), LANES), cost)
        simd.store(mixed, 0, cost)
        copy_into(self.costs[first:], mixed[:lanes])

    @routine
    def prepare(self) -> None:
        finest, scales, depths = math.log(self.c.finest_noise[0]), self.scales, self.depths
        for k in range(len(scales) if self.mirrored else 0):
            scales[k] = math.exp(depths[k] * finest)

    @routine
    def learn(self) -> None:
        """Add the noise under `weights` to the plan. The finest scale then moves, so that the samples which count lie
        four fifths of the way down to it.
        """
        plan, finest, weights = self.c.plan, self.c.finest_noise, self.weights
        for tile in range(len(self.noise)):
            for ahead in range(len(plan)):
                for i in range(plan.shape[1]):
                    plan[ahead, i] += dot(self.noise[tile, ahead, i], weights[tile * LANES :], LANES)
        if self.mirrored:
            power = 1 + 0.3 * (dot(weights, self.depths, len(weights)) - 0.8)
            finest[0] = min(max(math.pow(finest[0], power), 1e-4), 0.1)

    def _white_noise(self, tile: int, slot: int, drawn: int) -> Array:
        """[H, M, drawn], flat. Each tile reads its own stretch of the stream, so the threads' order changes nothing."""
        stream, size = scratch(2, np.uint64), self.c.plan.size
        stream[0], stream[1] = self.c.random[0], self.c.random[1] + np.uint64(tile * size * LANES)
        fill_normal(stream, self.whites[slot, : size * drawn])
        return self.whites[slot]


def _pair_numbers(samples: int) -> NDArray[np.intp]:
    """For each sample, the number of its pair: the second half of each tile mirrors the first."""
    tile, lane = np.divmod(np.arange(samples), LANES)
    half = (np.minimum(samples - tile * LANES, LANES) + 1) // 2
    return tile * (LANES // 2) + lane % half
