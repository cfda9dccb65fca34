"""Noise models, and the running sums of squares of the samples as each model whitens them.

Measured outputs are regressors too, so sensor noise n reaches the error of a prediction through the plant's
own dynamics, and plain least squares would be biased. For a plant of order m, sampled fairly fast, that
error is near

    Δᵐ n + white noise + a drifting bias

A Kalman filter for such an error, applied alike to each term and each target, turns the regression into one
with white errors. Its state is the last five values of n, then the bias.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array, dot
from blockflow.blocks.identification.online import constants
from blockflow.jit import kernel, scratch

STATES = 6
BIAS = STATES - 1

MODEL_COUNT = len(constants.NOISE_MODELS)
_NEGLIGIBLE = 1e-15  # a filtered value that dies away is cut off, before it becomes a slow subnormal number


class NoiseModels(NamedTuple):
    """A row for each model. Its three variances are scaled so that a prediction's error has variance 1."""

    order: NDArray[np.intp]
    mixing: Array  # error = mixing @ state + white noise
    white: Array
    sensor: Array
    drift: Array


class Sums(NamedTuple):
    """A row for each model. A sample's columns are its targets, then its regressors."""

    products: Array  # [model, column, column], the lower triangle
    log_variance: Array  # the sum of the logarithms of what each sample was divided by
    filter_state: Array  # [model, state, column]
    filter_covariance: Array  # [model, state, state]


@functools.cache
def noise_models() -> NoiseModels:
    order, corner, drift = (np.array(column) for column in zip(*constants.NOISE_MODELS, strict=True))
    mixing = np.array([[(-1.0) ** lag * math.comb(m, lag) for lag in range(BIAS)] + [1.0] for m in order])
    white = corner ** (2 * order)
    variances = np.array([white, order > 0, white * (drift * corner) ** 2])
    # Kolmogorov: the variance of the best prediction's error is the geometric mean of the spectrum.
    difference = 4 * np.sin((np.arange(2000)[:, None] + 0.5) * np.pi / 4000) ** 2
    spectrum = variances[0] + variances[1] * difference**order + variances[2] / difference
    return NoiseModels(order, mixing, *variances / np.exp(np.log(spectrum).mean(axis=0)))


def empty_sums(columns: int) -> Sums:
    models = noise_models()
    covariance = np.zeros((MODEL_COUNT, STATES, STATES))
    covariance[:, 1:BIAS, 1:BIAS] = models.sensor[
        :, None, None
    ]  # at first, every lag holds the one measurement
    covariance[:, 0, 0], covariance[:, BIAS, BIAS] = models.sensor, models.drift
    products = np.zeros((MODEL_COUNT, columns, columns))
    return Sums(products, np.zeros(MODEL_COUNT), np.zeros((MODEL_COUNT, STATES, columns)), covariance)


@kernel(fastmath=True)
def absorb(models: NoiseModels, sums: Sums, sample: Array, weight: float, forgetting: float) -> None:
    """Pass a sample through each filter, and add it to the sums with this weight."""
    whitened, gain = scratch(len(sample), np.float64), scratch(STATES, np.float64)
    for model in range(MODEL_COUNT):
        mixing, state, products = models.mixing[model], sums.filter_state[model], sums.products[model]
        variance = _advance_covariance(models, model, sums.filter_covariance[model], gain)
        for column in range(len(sample)):
            error = sample[column]
            for i in range(1, STATES):
                error -= mixing[i] * state[i, column]
            whitened[column] = error if abs(error) > _NEGLIGIBLE else 0.0
        for i in range(BIAS, 0, -1):
            source = i if i == BIAS else i - 1
            for column in range(len(sample)):
                state[i, column] = state[source, column] + gain[source] * whitened[column]

        sums.log_variance[model] = forgetting * sums.log_variance[model] + weight * math.log(variance)
        for row in range(len(sample)):
            scaled = whitened[row] * weight / variance
            if scaled != 0 or forgetting < 1:
                for column in range(row + 1):
                    total = forgetting * products[row, column] + scaled * whitened[column]
                    products[row, column] = total if abs(total) > _NEGLIGIBLE**4 else 0.0


@kernel
def restart_filters(models: NoiseModels, sums: Sums) -> None:
    """After a break in the samples, assume nothing of the noise before it. The bias may have drifted far."""
    for model in range(MODEL_COUNT):
        bias_variance = max(sums.filter_covariance[model, BIAS, BIAS], 1e4 * models.drift[model])
        for i in range(STATES):
            for column in range(sums.filter_state.shape[2] if i < BIAS else 0):
                sums.filter_state[model, i, column] = 0.0
            for j in range(STATES):
                sums.filter_covariance[model, i, j] = models.sensor[model] if i == j else 0.0
        sums.filter_covariance[model, BIAS, BIAS] = bias_variance


def allow_step(models: NoiseModels, sums: Sums, variance: float) -> None:
    """Let the bias jump by so much, in units of the errors' variance, less the part that is the sensor's."""
    for model in range(MODEL_COUNT):
        sums.filter_covariance[model, BIAS, BIAS] += variance * (
            models.white[model] if models.order[model] else 1.0
        )


def _advance_covariance(models: NoiseModels, model: int, covariance: Array, gain: Array) -> float:
    """One step of the Riccati equation. Sets the Kalman gain, and returns the variance of the innovation."""
    mixing = models.mixing[model]
    for i in range(STATES):
        gain[i] = dot(covariance[i], mixing)
    variance = models.white[model] + dot(mixing, gain)
    for i in range(BIAS, 0, -1):
        for j in range(BIAS, 0, -1):
            row, column = i - (i < BIAS), j - (j < BIAS)
            covariance[i, j] = covariance[row, column] - gain[row] * gain[column] / variance
    covariance[BIAS, BIAS] += models.drift[model]
    for i in range(STATES):
        gain[i] /= variance
    return variance
