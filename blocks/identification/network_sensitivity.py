"""A network's prediction under a plan, with its derivatives carried forward beside it."""

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array, Indices, dot, limited, push_lags
from blockflow.blocks.identification.network_rollout import in_use
from blockflow.jit import kernel


@kernel(fastmath=True, doing="the learned model's derivatives")
def predict(
    weights: Array,
    leak: Array,
    factors: Indices,
    output_lags: int,
    starts: Indices,
    columns: Indices,
    feeds_others: NDArray[np.bool_],
    limits: Array,
    u_half_range: Array,
    y_half_range: Array,
    readout: Array,
    corrections: Array,
    state: Array,
    plan: Array,
    along: bool,
    outputs: Array,
    slopes: Array,
) -> None:
    """From the scaled plan[H, M], fill the scaled outputs[H + 1, L] and the unscaled slopes[H + 1, L, H·M].

    Unless `along`, each tanh and each product is replaced by its tangent at the first step, which makes the model
    affine.
    """
    size, count = weights.shape
    horizon, inputs = plan.shape
    channels = len(readout)
    first_lag = size + len(factors)
    first_input = first_lag + output_lags * channels
    features, used = state[:count].copy(), in_use(feeds_others, factors, readout)
    effect, unit_effect = np.zeros((count, horizon * inputs)), np.zeros((size, horizon * inputs))
    drive, anchor, response = np.empty(size), np.empty(size), np.empty(size)
    partials = np.empty((len(factors), 4))  # in each factor, and then the tangent's value at zero
    for channel in range(channels):
        outputs[0, channel] = state[count + channel]

    for ahead in range(horizon):
        known = (ahead + 1) * inputs  # later inputs have had no effect yet
        push_lags(features, first_lag, output_lags, plan[ahead], outputs[ahead])
        for slot in range(count - 2, first_lag - 1, -1):
            older = slot - (channels if slot < first_input else inputs)
            if older >= (first_lag if slot < first_input else first_input):
                _blend(effect[slot], 0.0, effect[older], 1.0, known)
            elif slot < first_input:
                _blend(
                    effect[slot],
                    0.0,
                    slopes[ahead, slot - first_lag],
                    1 / y_half_range[slot - first_lag],
                    known,
                )
            else:
                _blend(effect[slot], 0.0, effect[slot], 0.0, known)
                effect[slot, known - inputs + slot - first_input] = 1 / u_half_range[slot - first_input]

        for unit in range(size):
            if used[unit]:
                drive[unit] = 0.0
                for entry in range(starts[unit], starts[unit + 1]):
                    weight, is_later = weights[unit, columns[entry]], entry > starts[unit]
                    drive[unit] += weight * features[columns[entry]]
                    _blend(unit_effect[unit], 1.0 * is_later, effect[columns[entry]], weight, known)
        for unit in range(size):
            if used[unit]:
                if along or ahead == 0:
                    anchor[unit], response[unit] = drive[unit], np.tanh(drive[unit])
                slope = 1 - response[unit] ** 2
                activity = response[unit] + slope * (drive[unit] - anchor[unit])
                features[unit] += leak[unit] * (activity - features[unit])
                _blend(effect[unit], 1 - leak[unit], unit_effect[unit], leak[unit] * slope, known)
        for j in range(len(factors)):
            if used[size + j]:
                if along or ahead == 0:
                    a, b, c = features[factors[j, 0]], features[factors[j, 1]], features[factors[j, 2]]
                    partials[j, 0], partials[j, 1], partials[j, 2], partials[j, 3] = (
                        b * c,
                        a * c,
                        a * b,
                        -2 * a * b * c,
                    )
                features[size + j] = partials[j, 3]
                for i in range(3):
                    features[size + j] += partials[j, i] * features[factors[j, i]]
                    _blend(effect[size + j], 1.0 * (i > 0), effect[factors[j, i]], partials[j, i], known)

        for channel in range(channels):
            correction = corrections[channel, min(ahead, corrections.shape[1] - 1)]
            y = outputs[ahead, channel] + dot(readout[channel], features) + correction
            outputs[ahead + 1, channel] = limited(y, limits, channel) if along else y
            _blend(slopes[ahead + 1, channel], 0.0, slopes[ahead, channel], 1.0, known)
            _combine(slopes[ahead + 1, channel], 1.0, readout[channel], y_half_range[channel], effect, known)


def _blend(target: Array, kept: float, source: Array, weight: float, length: int) -> None:
    for i in range(length):
        target[i] = kept * target[i] + weight * source[i]


def _combine(target: Array, kept: float, weights: Array, scale: float, rows: Array, length: int) -> None:
    """target ← kept·target + scale·(weights @ rows), skipping the weights that are zero."""
    for i in range(length):
        target[i] *= kept
    for row in range(len(weights)):
        if weights[row] != 0:
            weight = scale * weights[row]
            for i in range(length):
                target[i] += weight * rows[row, i]
