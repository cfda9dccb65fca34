"""Input sequences around the plan, drawn a tile at a time. Sizes: H steps, M inputs, K samples."""

import math

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Context, Rollouts
from blockflow.blocks.control.model_based import admissible, is_singular
from blockflow.blocks.control.sampling.noise_scale import NoiseScale
from blockflow.blocks.math.padded_matrices import dot
from blockflow.jit import Compiled, Routine, aligned_zeros, fill, fill_normal, routine, scratch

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
        covariance: Array | None,
        correlation: float | None,
        temperature: float,
    ) -> None:
        self.c, self.inputs, self.samples, self.mirrored = c, rollouts.inputs, c.samples, not temperature
        tiles, self.size_up = -(-c.samples // LANES), Routine()
        self.noise, self.costs = aligned_zeros((tiles, *c.plan.shape, LANES)), np.full(tiles * LANES, np.inf)
        self.weights = aligned_zeros((tiles * LANES,))
        self.whites = aligned_zeros((len(rollouts.lanes), c.plan.size * LANES))
        self.scales, self.depths, self.correlations = np.ones(tiles * LANES), *np.zeros((2, tiles * LANES))
        if temperature:
            if covariance is None:
                covariance = temperature * np.linalg.inv(c.R + c.R_du if is_singular(c.R) else c.R)
            # The noise's own density stands for temperature·Σ⁻¹ of the weight R. This is the rest: none for the default Σ.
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
        self.fresh = np.sqrt(1 - self.correlations**2)
        self.root = (
            np.eye(len(c.u)) if covariance is None else np.ascontiguousarray(np.linalg.cholesky(covariance))
        )
        if covariance is None:
            self.size_up = NoiseScale(c, self.root).size_up

    @routine
    def draw(self, tile: int) -> None:
        """Into the rollouts' inputs. The threads' slots take the tiles in turn, and one wide slot takes them all."""
        c, (horizon, m), first, slot = self.c, self.c.plan.shape, tile * LANES, tile % len(self.inputs)
        lanes, lane_at = min(LANES, self.samples - first), first % self.inputs.shape[3]
        drawn = (lanes + 1) // 2 if self.mirrored else lanes
        white = self._white_noise(tile, slot, drawn)
        work, cost = scratch((3, m, LANES), np.float64), scratch(LANES, np.float64)
        last, move, change = work[0], work[1], work[2]
        for i in range(m):
            fill(last[i], c.previous[i])
        for ahead in range(horizon):
            is_free = ahead < c.moves
            for i in range(m):
                e, v, planned = (
                    self.noise[tile, ahead, i],
                    self.inputs[slot, ahead, i, lane_at:],
                    c.plan[ahead, i],
                )
                self._mix(i, white[min(ahead, c.moves - 1) * m * drawn :], first, drawn, e[:lanes])
                low, high = c.limits[0, i], c.limits[1, i]
                fall, rise = (c.limits[2, i], c.limits[3, i]) if is_free else (0.0, 0.0)
                for lane in range(LANES):
                    u = admissible(planned + e[lane], last[i, lane], low, high, fall, rise)
                    change[i, lane] = u - planned if self.mirrored else e[lane]
                    v[lane], move[i, lane], last[i, lane] = u, u - last[i, lane], u
            for i in range(m):
                for j in range(m):
                    slope, bend = (c.plan[ahead, j] - c.u_ref[j]) * c.R[j, i], self.curvature[j, i] / 2
                    for lane in range(LANES if slope or bend else 0):
                        cost[lane] += (slope + bend * change[j, lane]) * change[i, lane]
                    half = c.R_du[j, i] / 2
                    for lane in range(LANES if half else 0):
                        cost[lane] += half * move[j, lane] * move[i, lane]
        for lane in range(lanes):
            self.costs[first + lane] = cost[lane]

    @routine
    def prepare(self) -> None:
        finest, scales, depths = math.log(self.c.finest_noise[0]), self.scales, self.depths
        for k in range(len(scales) if self.mirrored else 0):
            scales[k] = math.exp(depths[k] * finest)

    @routine
    def learn(self) -> None:
        """Add the noise under `weights` to the plan. The finest scale then moves, so that the samples which count lie four
        fifths of the way down to it.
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
        """[H, M, drawn], flat. Each tile reads a stretch of the stream of its own, so the threads' order changes nothing.

        Each lane is a first-order autoregression along the horizon, with its variance still 1.
        """
        plan, stream = self.c.plan, scratch(2, np.uint64)
        stream[0], stream[1] = self.c.random[0], self.c.random[1] + np.uint64(tile * plan.size * LANES)
        white, kept, fresh = (
            self.whites[slot, : plan.size * drawn],
            self.correlations[tile * LANES :],
            self.fresh[tile * LANES :],
        )
        fill_normal(stream, white)
        for row in range(plan.shape[1], plan.size if kept[0] else 0):
            now, before = white[row * drawn :], white[(row - plan.shape[1]) * drawn :]
            for lane in range(drawn):
                now[lane] = kept[lane] * before[lane] + fresh[lane] * now[lane]
        return white

    def _mix(self, i: int, white: Array, first: int, drawn: int, e: Array) -> None:
        """One input's noise from the white noise of all. Lanes beyond those drawn are their mirror images."""
        scales, images = self.scales[first:], e[drawn:]
        fill(e, 0.0)
        for j in range(i + 1):
            weight, source = self.root[i, j], white[j * drawn :]
            for lane in range(drawn if weight else 0):
                e[lane] += weight * scales[lane] * source[lane]
        for lane in range(len(images)):
            images[lane] = -e[lane]


def _pair_numbers(samples: int) -> NDArray[np.intp]:
    """For each sample, the number of its pair: the second half of each tile mirrors the first."""
    tile, lane = np.divmod(np.arange(samples), LANES)
    half = (np.minimum(samples - tile * LANES, LANES) + 1) // 2
    return tile * (LANES // 2) + lane % half
