"""Recursive least squares in Potter's form: P = rootᵀ root, which rounding cannot make indefinite."""

import math

import numpy as np

from blockflow.blocks.identification.network import Array, dot
from blockflow.jit import kernel, scratch

# Forgetting inflates P wherever the data say nothing. A variance that reaches this multiple of its initial
# value is pulled back by the second factor. Until then the recursion is exact.
CEILING = 1e6
PULL_BACK = 1e-3


@kernel(fastmath=True)
def learn(
    weights: Array,
    root: Array,
    noise: Array,
    count: Array,
    features: Array,
    error: Array,
    forgetting: float,
    P0: float,
) -> None:
    """Absorb one sample, given the `error` of its prediction. A channel whose error is NaN keeps its weights.

    `noise` is the least-squares cost over `count`, the discounted number of samples, for each channel.
    """
    gain = scratch(len(features), np.float64)
    spread = _observe(root, features, forgetting, gain)
    for channel in range(len(error)):
        if math.isfinite(error[channel]):
            for i in range(len(gain)):
                weights[channel, i] += gain[i] * error[channel]
            count[channel] = forgetting * count[channel] + 1
            noise[channel] += (error[channel] ** 2 * forgetting / spread - noise[channel]) / count[channel]
    if forgetting < 1:
        _inflate(root, 1 / math.sqrt(forgetting), CEILING * P0, gain)


def _observe(root: Array, features: Array, variance: float, gain: Array) -> float:
    """P ← P - P x xᵀ P / spread, with spread = variance + xᵀ P x. Sets gain = P x / spread."""
    size = len(features)
    whitened = scratch(size, np.float64)
    for j in range(size):
        gain[j] = 0.0
    for i in range(size):
        whitened[i] = along = dot(root[i], features)
        for j in range(size):
            gain[j] += along * root[i, j]
    spread = variance + dot(whitened, whitened)
    for j in range(size):
        gain[j] /= spread
    shrink = 1 / (1 + math.sqrt(variance / spread))
    for i in range(size):
        step = shrink * whitened[i]
        for j in range(size):
            root[i, j] -= step * gain[j]
    return spread


def _inflate(root: Array, growth: float, ceiling: float, gain: Array) -> None:
    size = len(root)
    variances, alone = scratch(size, np.float64), scratch(size, np.float64)
    for i in range(size):
        for j in range(size):
            root[i, j] *= growth
            variances[j] += root[i, j] ** 2
    for j in range(size):
        # Pulling one variance back lowers those that go with it, so each is measured again.
        if variances[j] > ceiling and dot(root[:, j], root[:, j]) > ceiling:
            # As if this weight had been measured, and found to be what it is.
            alone[j] = 1.0
            _observe(root, alone, PULL_BACK * ceiling, gain)
            alone[j] = 0.0
