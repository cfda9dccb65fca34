"""What may be assumed of how one output comes about, and how likely each assumption is beforehand.

A hypothesis is a row of small integers. It stands for a Gaussian prior on the weights of the regressors, and a
noise model. All sizes are in the scaled units, where the ranges are ±1. The penalties are negative log
probabilities.
"""

import math

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online.noise_models import MODEL_COUNT, NoiseModels
from blockflow.blocks.identification.online.regressors import ORDERS, Regressors, group_count
from blockflow.jit import kernel

Hypothesis = NDArray[np.int64]

# The entries of a hypothesis:
NOISE_MODEL = 0
ORDER = 1  # less one
SLOWNESS = 2  # the poles lie near 1 - bandwidth, and each count halves the bandwidth
INTEGRATION = 3  # each count makes the pull of the output's level a tenth as strong
CENTERED = 4  # 1 if the middle of the input's range holds the middle of the output's
START = 5  # before the run: 0 rest at the middle input, 1 at another one, 2 some motion, 3 much motion
TRUST = 6  # 0 ignores the saved model, and each further count expects less correction of it
INPUTS = 7  # from here, three entries for each input:
GAIN, DELAY, SPREAD = 0, 1, 2
# Then a strength for each output's effect on this one, and for each group of shapes. Last come:
NOISE_LEVEL = -2
AGE = -1  # how many changes have been tried on it

STRENGTHS = 13  # 0 is off; then √10, 1, 1/√10, …
LEVELS_PER_E = 64  # the noise's variance is exp(-level / this)
LOUDEST, QUIETEST = 2 * LEVELS_PER_E, 23 * LEVELS_PER_E
_SPREADS = (1, 2, 3, 4, 8)  # the lags over which an input acts

_ORDER_PENALTIES = (1.0, 0.0, 1.7, 3.4)
# A plant more often follows its input than opposes it, so the first move is a guess that way.
_EXPECTED_GAIN = 0.45
# Ranges are usually chosen so that the input can drive the output over its own, with some to spare.
_USUAL_STATIC_GAIN = 3.0


def length(inputs: int, outputs: int) -> int:
    return INPUTS + 3 * inputs + outputs + group_count(inputs, outputs) + 2


def choices(regressors: Regressors, inputs: int, outputs: int) -> NDArray[np.int64]:
    """How many values each entry can take, but for the last two."""
    general = [MODEL_COUNT, ORDERS, 8, 3, 2, 4, 4 if regressors.has_saved else 1]
    each_input = [STRENGTHS, regressors.input_lags, len(_SPREADS)]
    return np.array(general + each_input * inputs + [STRENGTHS] * (outputs + group_count(inputs, outputs)))


def first_guess(inputs: int, outputs: int, order: int) -> Hypothesis:
    guess = np.zeros(length(inputs, outputs), np.int64)
    guess[[ORDER, SLOWNESS, NOISE_LEVEL]] = order - 1, 2, 12 * LEVELS_PER_E
    guess[INPUTS + GAIN : INPUTS + 3 * inputs : 3] = 4
    return guess


def input_count(regressors: Regressors) -> int:
    return (regressors.bias - regressors.inputs) // regressors.input_lags


def noise_variance(level: int) -> float:
    return math.exp(-level / LEVELS_PER_E)


def noise_penalty(models: NoiseModels, model: int, level: int) -> float:
    unusual = _unlike(noise_variance(level), noise_variance(usual_level(models, model)), 3.0)
    return 1.0 * (models.drift[model] > 0) + unusual


def usual_level(models: NoiseModels, model: int) -> int:
    """A standard deviation of 1% of the range where the sensor is noisy, and else of 0.1%."""
    return (8 if models.order[model] else 12) * LEVELS_PER_E


def usual_gain(hypothesis: Hypothesis) -> int:
    """The count of the strength that suits the hypothesis's order and bandwidth."""
    stiffness = math.pow(_bandwidth(hypothesis), hypothesis[ORDER] + 1)
    return round(2 - 2 * math.log10(_USUAL_STATIC_GAIN * stiffness))


@kernel
def prior(regressors: Regressors, hypothesis: Hypothesis, output: int, mean: Array, sd: Array) -> float:
    """Set the mean and standard deviation of each term's weight, and return the hypothesis's penalty."""
    for term in range(len(mean)):
        mean[term] = sd[term] = 0.0
    order, bandwidth = hypothesis[ORDER] + 1, _bandwidth(hypothesis)
    penalty = _ORDER_PENALTIES[order - 1] + _unlike(bandwidth, 0.18, 1.0)

    # The weights that all poles at 1 - bandwidth would give set the scale of each difference's.
    stiffness, departure, binomial, own = math.pow(bandwidth, order), 0.0, 1.0, output * ORDERS
    for i in range(order):
        departure += binomial * stiffness * math.pow(1 / bandwidth - 1, i)
        binomial *= (order - i) / (i + 1)
        mean[own + i], sd[own + i] = 1 - departure / 2, 0.8 * departure
    pull = stiffness * math.pow(0.1, hypothesis[INTEGRATION])
    mean[own], sd[own] = -pull / 2, 2.5 * pull
    penalty += 0.35 * hypothesis[INTEGRATION]

    input_penalty, drive = _inputs(regressors, hypothesis, output, stiffness, mean, sd)
    sd[regressors.bias] = drive * (0.0125 if hypothesis[CENTERED] else 0.25)
    if hypothesis[START] > 1:
        for i in range(min(order, regressors.input_lags)):
            sd[regressors.steps + i] += drive / 2 if hypothesis[START] == 2 else bandwidth
    penalty += input_penalty + 0.3 * hypothesis[CENTERED] + 0.6 * hypothesis[START]
    penalty += _couplings(regressors, hypothesis, output, bandwidth, stiffness, sd)
    penalty += _shapes(regressors, hypothesis, drive, sd)
    return penalty + (
        _lean_on_saved(regressors, hypothesis, output, mean, sd) if regressors.has_saved else 0.0
    )


def _inputs(
    regressors: Regressors, hypothesis: Hypothesis, output: int, stiffness: float, mean: Array, sd: Array
) -> tuple[float, float]:
    """The penalty, and the size of all that drives the output."""
    penalty, power = 0.0, stiffness * stiffness
    for channel in range(input_count(regressors)):
        entry, first = INPUTS + 3 * channel, regressors.inputs + channel * regressors.input_lags
        gain, delay = _strength(hypothesis[entry + GAIN]), hypothesis[entry + DELAY]
        if gain == 0:
            penalty += (8.0 if channel == output or input_count(regressors) == 1 else 1.5) + 0.1 * delay
            continue
        penalty += _unlike(gain, _USUAL_STATIC_GAIN * stiffness, 0.65) + _unlike(gain, 0.08, 2.0)
        penalty += min(delay, 1.6 + 0.35 * delay) + 0.45 * abs(hypothesis[entry + SPREAD] - hypothesis[ORDER])
        power += gain * gain
        spread = _SPREADS[hypothesis[entry + SPREAD]]
        for lag in range(delay, min(delay + spread, regressors.input_lags)):
            mean[first + lag] = _EXPECTED_GAIN * gain / spread if channel == output else 0.0
            sd[first + lag] = gain / math.sqrt(spread)
            if lag and hypothesis[START]:
                sd[regressors.steps + lag - 1] += 0.6 * sd[first + lag]
    return penalty, math.sqrt(power)


def _couplings(
    regressors: Regressors, hypothesis: Hypothesis, output: int, bandwidth: float, stiffness: float, sd: Array
) -> float:
    """The other outputs' effect. An output's own entry stands for its differences beyond the order."""
    penalty, order = 0.0, hypothesis[ORDER] + 1
    for source in range(regressors.inputs // ORDERS):
        strength = _strength(hypothesis[INPUTS + 3 * input_count(regressors) + source])
        if strength and source == output:
            penalty += 2.0
            for i in range(order, ORDERS):
                sd[source * ORDERS + i] = strength / 10
        elif strength:
            penalty += 1.0 + _unlike(strength, stiffness, 2.0)
            for i in range(order):
                sd[source * ORDERS + i] = min(strength / math.pow(bandwidth, i), 3.0)
    return penalty


def _shapes(regressors: Regressors, hypothesis: Hypothesis, drive: float, sd: Array) -> float:
    penalty, strength = 0.0, 0.0
    first = INPUTS + 3 * input_count(regressors) + regressors.inputs // ORDERS
    for shape in range(len(regressors.groups)):
        if shape == 0 or regressors.groups[shape] != regressors.groups[shape - 1]:
            strength = _strength(hypothesis[first + regressors.groups[shape]])
            penalty += 3.5 + _unlike(strength, drive, 2.0) if strength else 0.0
        sd[regressors.shapes + shape] = strength
    return penalty


def _lean_on_saved(
    regressors: Regressors, hypothesis: Hypothesis, output: int, mean: Array, sd: Array
) -> float:
    """Make the other regressors a correction to the saved model's prediction, unless that is to be ignored."""
    if hypothesis[TRUST] == 0:
        return 8.0
    doubt = 3 * math.pow(0.1, hypothesis[TRUST])
    for term in range(regressors.steps):
        mean[term] = 0.0
        sd[term] *= doubt
    mean[regressors.bias + 1 + output], sd[regressors.bias + 1 + output] = 1.0, 1e-6
    for lag in range(1, regressors.input_lags if hypothesis[START] else 0):
        sd[regressors.steps + lag - 1] += 0.6 * regressors.saved_reach[output, lag]
    return 1.0 * abs(hypothesis[TRUST] - 2)


def _bandwidth(hypothesis: Hypothesis) -> float:
    return 0.8 / (1 << hypothesis[SLOWNESS])


def _strength(count: int) -> float:
    return math.pow(10.0, 1 - count / 2) if count else 0.0


def _unlike(value: float, usual: float, log_spread: float) -> float:
    """Student's t on the logarithm, whose heavy tails let a few samples overrule what is usual."""
    return 3 * math.log(1 + (math.log(value / usual) / log_spread) ** 2 / 5)
