"""What may be assumed of how one output comes about, and how likely each assumption is beforehand.

A hypothesis is a row of small integers. It stands for a Gaussian prior on the weights of the regressors, and a
noise model. All sizes are in the scaled units, where the ranges are ±1. The penalties are negative log
probabilities.
"""

import math

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants
from blockflow.blocks.identification.online.noise_models import MODEL_COUNT, NoiseModels
from blockflow.blocks.identification.online.regressors import ORDERS, Regressors, group_count, monomials
from blockflow.jit import kernel

Hypothesis = NDArray[np.int64]

# The entries of a hypothesis:
NOISE_MODEL = 0
ORDER = 1  # less one
SLOWNESS = 2  # the poles lie near 1 - bandwidth, and each count halves the bandwidth
START = 3  # before the run: 0 rest at the origin, 1 at another input, 2 in motion
TRUST = 4  # 0 ignores the saved model, and each further count expects less correction of it
INPUTS = 5  # from here, three entries for each input:
GAIN, DELAY, SPREAD = 0, 1, 2
# Then a strength for each other output's effect on this one, for each group of shapes, and for each product. Last come:
NOISE_LEVEL = -2
AGE = -1  # how many changes have been tried on it since it last made progress

STRENGTHS = 13  # 0 is off; then √10, 1, 1/√10, …
LEVELS_PER_E = 64  # the noise's variance is exp(-level / this)
LOUDEST, QUIETEST = 2 * LEVELS_PER_E, 29 * LEVELS_PER_E
USUAL_TRUST = 2


def length(inputs: int, outputs: int) -> int:
    return (
        INPUTS + 3 * inputs + outputs - 1 + group_count(inputs, outputs) + len(monomials(inputs, outputs)) + 2
    )


def choices(regressors: Regressors, inputs: int, outputs: int) -> NDArray[np.int64]:
    """How many values each entry can take, up to the products."""
    general = [MODEL_COUNT, ORDERS, 8, 3, 4 if regressors.has_saved else 1]
    each_input = [STRENGTHS, regressors.input_lags, len(constants.SPREADS)]
    effects = [STRENGTHS] * (outputs - 1 + group_count(inputs, outputs))
    return np.array(general + each_input * inputs + effects)


def first_guess(inputs: int, outputs: int, order: int) -> Hypothesis:
    guess = np.zeros(length(inputs, outputs), np.int64)
    guess[[ORDER, SLOWNESS, NOISE_LEVEL]] = order - 1, 2, -constants.USUAL_NOISE[0] * LEVELS_PER_E
    guess[INPUTS + GAIN : INPUTS + 3 * inputs : 3] = 4
    return guess


def input_count(regressors: Regressors) -> int:
    return (regressors.bias - regressors.inputs) // regressors.input_lags


def entry_of_product(regressors: Regressors, term: int) -> int:
    return NOISE_LEVEL + term - regressors.steps


def count_of(strength: float) -> int:
    return min(max(round(2 - 2 * math.log10(strength)), 1), STRENGTHS - 1)


def noise_variance(level: int) -> float:
    return math.exp(-level / LEVELS_PER_E)


def quietest_level(products: Array, output: int, samples: float, terms: int) -> int:
    """From the sums of the samples as they came. The movement is the output's change, or its second difference."""
    change = len(products) - terms + output * ORDERS + 1
    squares = products[output, output] + min(products[change, change] - 2 * products[change, output], 0.0)
    variance = max(constants.MISFIT**2 * squares / samples, noise_variance(QUIETEST))
    return max(round(-LEVELS_PER_E * math.log(variance)), LOUDEST)


def noise_penalty(models: NoiseModels, hypothesis: Hypothesis, level: int, samples: float) -> float:
    model = hypothesis[NOISE_MODEL]
    usual = constants.USUAL_NOISE[1] if models.order[model] else constants.USUAL_NOISE[0]
    penalty = _unlike(noise_variance(level), (math.exp(usual), constants.USUAL_NOISE[2]))
    if models.drift[model] > 0:
        penalty += constants.DRIFT_PENALTY[0] + constants.DRIFT_PENALTY[1] * samples
    if models.order[model] == 0:
        return penalty + constants.EXACT_SENSOR_PENALTY
    return penalty + constants.NOISE_ORDER_PENALTY * (models.order[model] != hypothesis[ORDER] + 1)


def usual_gain(hypothesis: Hypothesis) -> int:
    """The count of the strength that suits the hypothesis's order and bandwidth."""
    stiffness = math.pow(_bandwidth(hypothesis), hypothesis[ORDER] + 1)
    return count_of(constants.USUAL_STATIC_GAIN[0] * stiffness)


@kernel
def prior(regressors: Regressors, hypothesis: Hypothesis, output: int, mean: Array, sd: Array) -> float:
    """Set the mean and standard deviation of each term's weight, and return the hypothesis's penalty."""
    for term in range(len(mean)):
        mean[term] = sd[term] = 0.0
    order, bandwidth = hypothesis[ORDER] + 1, _bandwidth(hypothesis)
    penalty = constants.ORDER_PENALTIES[order - 1] + _unlike(bandwidth, constants.USUAL_BANDWIDTH)

    # The weights that all poles at 1 - bandwidth would give set the scale of each difference's.
    stiffness, departure, binomial, own = math.pow(bandwidth, order), 0.0, 1.0, output * ORDERS
    for i in range(order):
        departure += binomial * stiffness * math.pow(1 / bandwidth - 1, i)
        binomial *= (order - i) / (i + 1)
        mean[own + i], sd[own + i] = (
            1 - departure * constants.DYNAMICS_MEAN,
            constants.DYNAMICS_SD * departure,
        )
    mean[own], sd[own] = 0.0, constants.PULL_SD * stiffness

    input_penalty, drive = _inputs(regressors, hypothesis, output, stiffness, mean, sd)
    sd[regressors.bias] += drive * constants.BIAS_SD
    if hypothesis[START] > 1:
        for i in range(min(order, regressors.input_lags)):
            sd[regressors.steps + i] += constants.EARLIER_MOTION_SD * drive
    penalty += input_penalty + constants.START_PENALTY * hypothesis[START]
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
            kind = 0 if input_count(regressors) == 1 else 1 if channel == output else 2
            penalty += constants.NO_EFFECT_PENALTIES[kind] + 0.1 * delay  # so that an idle delay returns to 0
            continue
        penalty += _unlike(gain / stiffness, constants.USUAL_STATIC_GAIN)
        penalty += min(delay, constants.DELAY_PENALTY[0] + constants.DELAY_PENALTY[1] * delay)
        penalty += constants.SPREAD_PENALTY * abs(hypothesis[entry + SPREAD] - hypothesis[ORDER])
        power += gain * gain
        if hypothesis[START]:  # then the middle of the range may be what holds the plant
            sd[regressors.bias] += gain * abs(regressors.origin[first])
        spread = constants.SPREADS[hypothesis[entry + SPREAD]]
        for lag in range(delay, min(delay + spread, regressors.input_lags)):
            mean[first + lag] = constants.EXPECTED_GAIN * gain / spread if channel == output else 0.0
            sd[first + lag] = gain / math.sqrt(spread)
            if lag and hypothesis[START]:
                sd[regressors.steps + lag - 1] += constants.EARLIER_INPUT_SD * sd[first + lag]
    return penalty, math.sqrt(power)


def _couplings(
    regressors: Regressors, hypothesis: Hypothesis, output: int, bandwidth: float, stiffness: float, sd: Array
) -> float:
    penalty, order = 0.0, hypothesis[ORDER] + 1
    for other in range(regressors.inputs // ORDERS - 1):
        strength = _strength(hypothesis[INPUTS + 3 * input_count(regressors) + other])
        if strength:
            penalty += constants.COUPLING_PENALTY + _unlike(strength, (stiffness, constants.STRENGTH_SPREAD))
            first = (other + (other >= output)) * ORDERS
            for i in range(order):
                sd[first + i] = min(strength / math.pow(bandwidth, i), constants.MOST_COUPLING)
    return penalty


def _shapes(regressors: Regressors, hypothesis: Hypothesis, drive: float, sd: Array) -> float:
    penalty, strength = 0.0, 0.0
    first = INPUTS + 3 * input_count(regressors) + regressors.inputs // ORDERS - 1
    for shape in range(len(regressors.groups)):
        if shape == 0 or regressors.groups[shape] != regressors.groups[shape - 1]:
            strength = _strength(hypothesis[first + regressors.groups[shape]])
            penalty += (
                constants.GROUP_PENALTY + _unlike(strength, (drive, constants.STRENGTH_SPREAD))
                if strength
                else 0.0
            )
        sd[regressors.shapes + shape] = strength
    for term in range(regressors.products, regressors.steps):
        count = hypothesis[entry_of_product(regressors, term)]
        if count:
            sd[term] = _strength(count)
            penalty += constants.PRODUCT_PENALTY + _unlike(sd[term], (drive, constants.STRENGTH_SPREAD))
    return penalty


def _lean_on_saved(
    regressors: Regressors, hypothesis: Hypothesis, output: int, mean: Array, sd: Array
) -> float:
    """Make the other regressors a correction to the saved model's prediction, unless that is to be ignored."""
    if hypothesis[TRUST] == 0:
        return constants.IGNORE_SAVED_PENALTY
    doubt = constants.SAVED_ERROR_SD * math.pow(0.1, hypothesis[TRUST])
    for term in range(regressors.steps):
        mean[term] = 0.0
        sd[term] *= doubt
    mean[regressors.bias + 1 + output], sd[regressors.bias + 1 + output] = 1.0, 1e-6
    for lag in range(1, regressors.input_lags if hypothesis[START] else 0):
        sd[regressors.steps + lag - 1] += constants.EARLIER_INPUT_SD * regressors.saved_reach[output, lag]
    return constants.TRUST_PENALTY * abs(hypothesis[TRUST] - USUAL_TRUST)


def _bandwidth(hypothesis: Hypothesis) -> float:
    return constants.FASTEST_BANDWIDTH / (1 << hypothesis[SLOWNESS])


def _strength(count: int) -> float:
    return math.pow(10.0, 1 - count / 2) if count else 0.0


def _unlike(value: float, usual: tuple[float, float]) -> float:
    """Student's t on the logarithm, whose heavy tails let a few samples overrule what is usual."""
    score, freedom = math.log(value / usual[0]) / usual[1], constants.DEGREES_OF_FREEDOM
    return (freedom + 1) / 2 * math.log(1 + score**2 / freedom)
