"""Recursive least squares on a factor of P (Potter's form), which rounding cannot make indefinite."""

import math

import numpy as np

from blockflow.jit import kernel
from blockflow.learning.network import Array, dot

# Forgetting inflates P wherever the data say nothing. A variance that reaches this multiple of its initial
# value is pulled back by the second factor. Until then the recursion is exact.
CEILING = 1e6
PULL_BACK = 1e-3


@kernel(fastmath=True, doing="recursive least squares")
def learn(
    weights: Array,
    factor: Array,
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
    gain = np.empty(len(features))
    spread = _observe(factor, features, forgetting, gain)
    for channel in range(len(error)):
        if math.isfinite(error[channel]):
            for i in range(len(gain)):
                weights[channel, i] += gain[i] * error[channel]
            count[channel] = forgetting * count[channel] + 1
            noise[channel] += (error[channel] ** 2 * forgetting / spread - noise[channel]) / count[channel]
    if forgetting < 1:
        _inflate(factor, 1 / math.sqrt(forgetting), CEILING * P0, gain)


def _observe(factor: Array, features: Array, variance: float, gain: Array) -> float:
    """P ← P - P x xᵀ P / spread, with spread = variance + xᵀ P x. Sets gain = P x / spread."""
    size = len(features)
    whitened = np.zeros(size)
    for i in range(size):
        for j in range(size):
            whitened[j] += factor[i, j] * features[i]
    spread = variance + dot(whitened, whitened)
    shrink = 1 / (1 + math.sqrt(variance / spread))
    for i in range(size):
        gain[i] = dot(factor[i], whitened) / spread
        step = shrink * gain[i]
        for j in range(size):
            factor[i, j] -= step * whitened[j]
    return spread


def _inflate(factor: Array, growth: float, ceiling: float, scratch: Array) -> None:
    size = len(factor)
    for i in range(size):
        for j in range(size):
            factor[i, j] *= growth
    for i in range(size):
        if dot(factor[i], factor[i]) > ceiling:
            # As if this weight had been measured, and found to be what it is.
            alone = np.zeros(size)
            alone[i] = 1.0
            _observe(factor, alone, PULL_BACK * ceiling, scratch)
