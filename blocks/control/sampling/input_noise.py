"""Input sequences around the plan. Sizes: H steps, M inputs, K samples."""

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Context
from blockflow.blocks.control.model_based import admissible, is_singular
from blockflow.blocks.control.sampling import noise_scale
from blockflow.jit import fill_normal, kernel

_LANES = 64


class FixedNoise:
    """Gaussian noise of one covariance, and the input cost that importance sampling gives it."""

    mirrored = False

    def __init__(
        self, c: Context, samples: int, covariance: Array | None, correlation: float, temperature: float
    ) -> None:
        if covariance is None:
            covariance = temperature * np.linalg.inv(c.R + c.R_du if is_singular(c.R) else c.R)
        # The noise's own density stands for temperature·Σ⁻¹ of the weight R. This is the rest: none for the default Σ.
        values, axes = np.linalg.eigh(c.R - temperature * np.linalg.inv(covariance))
        self._curvature = np.ascontiguousarray(
            axes * np.where(values > 1e-12 * c.R.max(), values, 0) @ axes.T
        )
        self._allocate(c, samples, covariance)
        self._correlations[:] = correlation

    def draw(self) -> tuple[Array, Array, Array]:
        """noise[H·M, K], the admissible inputs[H, M, K] that it leads to, and what each sequence costs."""
        c, (horizon, inputs, samples) = self._c, self._inputs.shape
        tiles = -(-samples // _LANES)
        shape = self._root, self._scales, self._correlations, self.mirrored
        weights = c.u_ref, c.R, c.R_du, self._curvature
        _draw.for_work(self._inputs.size)(
            tiles,
            c.random,
            c.plan,
            c.moves,
            c.previous,
            c.limits,
            *shape,
            *weights,
            self._noise,
            self._inputs,
            self._costs,
        )
        c.random[1] += tiles * horizon * inputs * _LANES
        return self._noise.reshape(-1, samples), self._inputs, self._costs

    def aim(self, references: Array) -> None:
        """Take note of what this step is to reach."""

    def learn(self, weights: Array) -> None:
        """Take note of which samples did well."""

    def _allocate(self, c: Context, samples: int, covariance: Array) -> None:
        self._c, self._root = c, np.linalg.cholesky(covariance)
        self._scales, self._correlations = np.ones(samples), np.zeros(samples)
        self._noise, self._inputs = np.empty((2, *c.plan.shape, samples))
        self._costs = np.empty(samples)


class MultiscaleNoise(FixedNoise):
    """Mirrored pairs of samples, from rough to smooth, and from the whole input range down to the scale that has
    lately been of use. So one set both searches widely and settles finely, in any units.
    """

    mirrored = True

    def __init__(self, c: Context, samples: int, covariance: Array | None, correlation: float | None) -> None:
        self._curvature = c.R
        self._allocate(c, samples, np.eye(len(c.u)) if covariance is None else covariance)
        self._scale = noise_scale.NoiseScale(c) if covariance is None else None
        pair = _pair_numbers(samples)
        self._depths = (pair + 0.5) / (pair.max() + 1)
        # Correlation times run from under a step to about the horizon, and the golden ratio spreads
        # them evenly over every stretch of the scales.
        memory = (2.0 * len(c.plan)) ** (pair * 0.6180339887 % 1 * 1.1 - 0.2)
        self._correlations[:] = np.exp(-1 / memory) if correlation is None else correlation

    def aim(self, references: Array) -> None:
        if self._scale is not None:
            np.fill_diagonal(self._root, self._scale.widest(references))

    def draw(self) -> tuple[Array, Array, Array]:
        np.exp(self._depths * np.log(self._c.finest_noise[0]), out=self._scales)
        return super().draw()

    def learn(self, weights: Array) -> None:
        """Move the finest scale, so that the samples which count lie four fifths of the way down to it."""
        finest = self._c.finest_noise
        finest[0] = min(max(finest[0] ** (1 + 0.3 * (weights @ self._depths - 0.8)), 1e-4), 0.1)


def _pair_numbers(samples: int) -> NDArray[np.intp]:
    """For each sample, the number of its pair: the second half of each tile mirrors the first."""
    tile, lane = np.divmod(np.arange(samples), _LANES)
    half = (np.minimum(samples - tile * _LANES, _LANES) + 1) // 2
    return tile * (_LANES // 2) + lane % half


@kernel(parallel=True, fastmath={"contract"}, doing="the sampler")
def _draw(
    tile: int,
    stream: NDArray[np.uint64],
    plan: Array,
    moves: int,
    previous: Array,
    limits: Array,
    root: Array,
    scales: Array,
    correlations: Array,
    mirrored: bool,
    u_ref: Array,
    R: Array,
    R_du: Array,
    curvature: Array,
    noise: Array,
    inputs: Array,
    costs: Array,
) -> None:
    horizon, m = plan.shape
    first = tile * _LANES
    lanes = min(_LANES, len(costs) - first)
    drawn = (lanes + 1) // 2 if mirrored else lanes
    white = _white_noise(stream, tile * horizon * m * _LANES, horizon, m, drawn)
    _correlate(white, correlations[first:])
    scale, cost, change = scales[first:], costs[first:], np.empty((m, _LANES))
    last, move = np.empty((m, _LANES)), np.empty((m, _LANES))
    for lane in range(lanes):
        cost[lane] = 0.0
        for i in range(m):
            last[i, lane] = previous[i]
    for ahead in range(horizon):
        for i in range(m):
            e, v = noise[ahead, i, first:], inputs[ahead, i, first:]
            _mix(e, root[i], white[min(ahead, moves - 1)], scale, lanes)
            planned, low, high, fall, rise = (
                plan[ahead, i],
                limits[0, i],
                limits[1, i],
                limits[2, i] if ahead < moves else 0.0,
                limits[3, i] if ahead < moves else 0.0,
            )
            for lane in range(lanes):
                v[lane] = admissible(planned + e[lane], last[i, lane], low, high, fall, rise)
                move[i, lane], last[i, lane] = v[lane] - last[i, lane], v[lane]
                change[i, lane] = v[lane] - planned if mirrored else e[lane]
        for i in range(m):
            for j in range(m):
                slope, bend = (plan[ahead, j] - u_ref[j]) * R[j, i], curvature[j, i] / 2
                for lane in range(lanes):
                    cost[lane] += (slope + bend * change[j, lane]) * change[i, lane]
                for lane in range(lanes if R_du[j, i] else 0):
                    cost[lane] += R_du[j, i] / 2 * move[j, lane] * move[i, lane]


def _white_noise(stream: NDArray[np.uint64], skip: int, horizon: int, m: int, count: int) -> Array:
    """Each tile reads a stretch of the stream of its own, so the threads' order changes nothing."""
    own, white = np.empty(2, np.uint64), np.empty((horizon, m, count))
    own[0], own[1] = stream[0], stream[1] + np.uint64(skip)
    fill_normal(own, white)
    return white


def _correlate(white: Array, correlations: Array) -> None:
    """Make each column a first-order autoregression along the horizon, with its variance still 1."""
    fresh = np.empty(white.shape[2])
    for lane in range(len(fresh)):
        fresh[lane] = np.sqrt(1 - correlations[lane] ** 2)
    for ahead in range(1, len(white)):
        for i in range(white.shape[1]):
            now, before = white[ahead, i], white[ahead - 1, i]
            for lane in range(len(fresh)):
                now[lane] = correlations[lane] * before[lane] + fresh[lane] * now[lane]


def _mix(e: Array, root_row: Array, white: Array, scale: Array, lanes: int) -> None:
    """One input's noise from the white noise of all. Lanes beyond those drawn are their mirror images."""
    drawn = white.shape[1]
    for lane in range(drawn):
        e[lane] = 0.0
    for j in range(len(white)):
        for lane in range(drawn):
            e[lane] += root_row[j] * scale[lane] * white[j, lane]
    images = e[drawn:]
    for lane in range(lanes - drawn):
        images[lane] = -e[lane]
