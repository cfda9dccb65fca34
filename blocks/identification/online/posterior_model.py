"""What the learner holds, and the model that follows from its best hypotheses: readouts and draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array, Indices, dot
from blockflow.blocks.identification.online import constants, hypotheses, sample_weights
from blockflow.blocks.identification.online.evidence import Posterior, condition, solve
from blockflow.blocks.identification.online.hypotheses import NOISE_LEVEL, NOISE_MODEL, noise_variance
from blockflow.blocks.identification.online.noise_models import BIAS, STATES, NoiseModels, Sums
from blockflow.blocks.identification.online.regressors import Regressors
from blockflow.blocks.identification.online.sample_weights import SAMPLE_COUNT, SAMPLES
from blockflow.jit import Stream, fill, fill_normal, kernel, scratch

CORRECTIONS = 32  # the steps ahead for which the noise is forecast


class Setup(NamedTuple):
    weights: Array
    leak: Array
    factors: Indices
    output_lags: int
    limits: Array
    first_output: int  # where the latest outputs and inputs are among the features
    first_input: int
    regressors: Regressors
    models: NoiseModels
    choices: NDArray[np.int64]
    forgetting: float
    first_inputs: Array  # the controller's u0, scaled, at which the inputs may have rested
    posterior: Posterior  # working space
    surprises: Array  # and each output's latest squared error, over the noise's variance


class Memory(NamedTuple):
    state: Array  # as NetworkModel has it, with predictions in place of missing samples
    readout: Array
    corrections: Array
    offset: Array  # for each output, the error that the model has lately made at rest
    candidates: NDArray[np.int64]  # [output, candidate, entry], the best first
    tally: Array


def blank_memory(inputs: int, outputs: int, features: int) -> Memory:
    guesses = [
        hypotheses.first_guess(inputs, outputs, 1 + index % 2) for index in range(constants.CANDIDATES)
    ]
    return Memory(
        np.zeros(features + outputs),
        np.zeros((outputs, features)),
        np.zeros((outputs, CORRECTIONS)),
        np.zeros(outputs),
        np.tile(guesses, (outputs, 1, 1)),
        np.zeros(sample_weights.TALLY),
    )


@kernel
def condition_best(setup: Setup, memory: Memory, sums: Sums, output: int, is_linear: bool) -> int:
    """Fill setup.posterior for this output's best hypothesis, or for its linear part.

    Returns the count of regressors.
    """
    best, posterior = memory.candidates[output, 0], setup.posterior
    hypotheses.prior(setup.regressors, best, output, posterior.mean, posterior.sd)
    if is_linear:
        fill(posterior.sd[setup.regressors.shapes : setup.regressors.steps], 0.0)
    variance = noise_variance(best[NOISE_LEVEL])
    return condition(posterior, sums.products[best[NOISE_MODEL]], output, variance, memory.tally[SAMPLES])[0]


@kernel(fastmath=True)
def express(
    setup: Setup, memory: Memory, sums: Sums, output: int, weights: Array, readout: Array, corrections: Array
) -> None:
    """From weights on the regressors: the readout, and the forecast of the error that it leaves."""
    regressors, model = setup.regressors, memory.candidates[output, 0, NOISE_MODEL]
    for slot in range(len(readout)):
        readout[slot] = 0.0
    for term in range(regressors.steps):
        if weights[term] != 0:
            for slot in range(len(readout)):
                readout[slot] += weights[term] * regressors.basis[term, slot]
            readout[-1] -= weights[term] * regressors.origin[term]

    noise, state, mixing = scratch(STATES, np.float64), sums.filter_state[model], setup.models.mixing[model]
    for i in range(STATES):
        noise[i] = state[i, output] - dot(state[i, len(memory.readout) :], weights)
    for ahead in range(len(corrections)):
        corrections[ahead] = noise[BIAS] + memory.offset[output]
        for i in range(1, BIAS - ahead):
            corrections[ahead] += mixing[i + ahead] * noise[i]
        for term in range(regressors.steps + int(memory.tally[SAMPLE_COUNT]) - 1 + ahead, len(weights)):
            corrections[ahead] += weights[term]


def express_best(setup: Setup, memory: Memory, sums: Sums, readout: Array, corrections: Array) -> None:
    """Fill readout[L, F] and corrections[L, C] from the best hypotheses, with all their terms. For Python callers."""
    zeros, weights = np.zeros((2, len(setup.regressors.basis)))
    for output in range(len(readout)):
        solve(setup.posterior, condition_best(setup, memory, sums, output, False), zeros, weights)
        express(setup, memory, sums, output, weights, readout[output], corrections[output])


def latest_inputs(setup: Setup, features: Array) -> Array:
    return features[setup.first_input : setup.first_input + hypotheses.input_count(setup.regressors)]


def present_outputs(memory: Memory) -> Array:
    return memory.state[memory.readout.shape[1] :]


def draw(
    setup: Setup,
    memory: Memory,
    sums: Sums,
    is_linear: bool,
    stream: Stream,
    spread: Array,
    readouts: Array,
    corrections: Array,
) -> None:
    """Fill readouts[S, L, F] and corrections[S, L, C] from the posterior, each output's times `spread`.

    The draws come in opposite pairs, so that even a few of them are centred on the best estimate.
    """
    deviates, weights = (
        scratch(len(setup.regressors.basis), np.float64),
        scratch(len(setup.regressors.basis), np.float64),
    )
    for output in range(len(spread)):
        count = condition_best(setup, memory, sums, output, is_linear)
        for index in range(len(readouts)):
            if index % 2 == 0:
                fill_normal(stream, deviates[:count])
            for a in range(count):
                deviates[a] *= -1.0 if index % 2 else spread[output]
            solve(setup.posterior, count, deviates, weights)
            express(setup, memory, sums, output, weights, readouts[index, output], corrections[index, output])
