"""One sample's work: predict it, add it to the sums, look for a better hypothesis, and update the model."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array, advance, dot, limited
from blockflow.blocks.identification.online import hypotheses, sample_weights
from blockflow.blocks.identification.online.evidence import Posterior, condition, solve, variance_of
from blockflow.blocks.identification.online.hypotheses import (
    NOISE_LEVEL,
    NOISE_MODEL,
    TRUST,
    input_count,
    noise_variance,
)
from blockflow.blocks.identification.online.hypothesis_search import CANDIDATES, Choices, climb
from blockflow.blocks.identification.online.noise_models import (
    BIAS,
    STATES,
    NoiseModels,
    Sums,
    absorb,
    restart_filters,
)
from blockflow.blocks.identification.online.regressors import Regressors
from blockflow.blocks.identification.online.sample_weights import BLIND, GAP, SAMPLE_COUNT, SAMPLES, SETTLED
from blockflow.jit import Stream, fill_normal, kernel

CORRECTIONS = 32  # the steps ahead for which the noise is forecast

_WORTH_A_SEARCH = 0.01  # of a sample's weight
_INPUT_ACTIVITY = 1e-3  # what a squared change of the input counts, beside one of the output
_KNOWN_GAIN = 0.45  # an input is probed until its gain's standard deviation is below this share of the gain
_PATIENCE = 100  # samples of probing after which it has half its size, as the input may simply have no effect


class Setup(NamedTuple):
    weights: Array
    leak: Array
    output_lags: int
    limits: Array
    regressors: Regressors
    models: NoiseModels
    choices: Choices
    forgetting: float
    posterior: Posterior  # working space


class Memory(NamedTuple):
    """All that changes, besides the sums."""

    state: Array  # as NetworkModel has it, with predictions in place of missing samples
    readout: Array
    corrections: Array
    candidates: NDArray[np.int64]  # [output, candidate, entry]
    need: Array  # of each input for probing, from 0 to 1
    probed: Array  # the sum of that so far
    tally: Array


def blank_memory(inputs: int, outputs: int, features: int) -> Memory:
    guesses = [hypotheses.first_guess(inputs, outputs, 1 + index % 2) for index in range(CANDIDATES)]
    return Memory(
        np.zeros(features + outputs),
        np.zeros((outputs, features)),
        np.zeros((outputs, CORRECTIONS)),
        np.tile(guesses, (outputs, 1, 1)),
        np.zeros(inputs),
        np.zeros(inputs),
        np.zeros(sample_weights.TALLY),
    )


@kernel(doing="the online learner")
def learn(
    setup: Setup,
    memory: Memory,
    sums: Sums,
    stream: Stream,
    features: Array,
    is_whole: bool,
    y: Array,
    predicted: Array,
) -> None:
    """Take the scaled measurement y, NaN where missing. The features hold no stale sample if `is_whole`."""
    regressors, tally, (outputs, count) = setup.regressors, memory.tally, memory.readout.shape
    own, present = memory.state[:count], memory.state[count:]
    if is_whole or tally[SAMPLE_COUNT] == 0:
        for slot in range(count):
            own[slot] = features[slot]
    else:
        first_input = len(setup.weights) + setup.output_lags * outputs
        u = features[first_input : first_input + len(memory.need)]
        advance(setup.weights, setup.leak, setup.output_lags, own, u, present)

    sample, is_measured, surprise = np.empty(outputs + len(regressors.basis)), True, 0.0
    for output in range(outputs):
        change = dot(memory.readout[output], own) + memory.corrections[output, 0]
        now = predicted[output] = limited(present[output] + change, setup.limits, output)
        if math.isfinite(y[output]):
            now, variance = y[output], noise_variance(memory.candidates[output, 0, NOISE_LEVEL])
            sample_weights.note_reading(tally, now - present[output], now - predicted[output], variance)
            surprise = max(surprise, (now - predicted[output]) ** 2 / variance)
        else:
            is_measured = False
        sample[output], present[output] = now - present[output], now
    activity = _fill_terms(regressors, own, tally[SAMPLE_COUNT], sample)

    if tally[BLIND]:
        restart_filters(setup.models, sums)
    if not is_measured:
        sample_weights.note_gap(tally)
    weight = (
        sample_weights.weight_of(tally, activity, surprise) if is_measured and tally[SAMPLE_COUNT] else 0.0
    )
    if tally[SAMPLE_COUNT] and not tally[BLIND]:
        kept = sample_weights.count(tally, weight, activity, surprise, setup.forgetting)
        absorb(setup.models, sums, sample, weight, kept)
    for output in range(outputs):
        candidates = memory.candidates[output]
        if weight > _WORTH_A_SEARCH:
            samples = max(tally[SAMPLES], 1.0)
            problem = regressors, setup.models, setup.choices, sums
            climb(*problem, candidates, output, samples, tally[SETTLED], stream, setup.posterior)
        elif regressors.has_saved and not tally[SAMPLES]:
            candidates[0, TRUST] = 2
    tally[SAMPLE_COUNT] += 1
    _adopt_best(setup, memory, sums)


def _fill_terms(regressors: Regressors, features: Array, hits: float, sample: Array) -> float:
    """Put the regressors after the targets. Returns how much the outputs and the remembered inputs have moved."""
    targets, activity = len(sample) - len(regressors.basis), 0.0
    for term in range(len(regressors.basis)):
        is_step = term - regressors.steps >= max(hits - 1, 0)
        sample[targets + term] = 1.0 if is_step else dot(regressors.basis[term], features)
        if regressors.inputs < term < regressors.bias and (term - regressors.inputs) % regressors.input_lags:
            activity += _INPUT_ACTIVITY * (sample[targets + term] - sample[targets + term - 1]) ** 2
    return activity + dot(sample[:targets], sample[:targets])


def _adopt_best(setup: Setup, memory: Memory, sums: Sums) -> None:
    regressors, inputs = setup.regressors, len(memory.need)
    weights, zeros = np.empty(len(regressors.basis)), np.zeros(len(regressors.basis))
    # Two measures of each input's gain: the sum over its lags, and one that favours the early lags,
    # because the plain sum is near zero for an inverse response.
    power, doubt, combination = np.zeros((inputs, 2)), np.zeros((inputs, 2)), zeros.copy()
    leans_on_saved = True
    for output in range(len(memory.readout)):
        count = _condition_best(setup, memory, sums, output)
        solve(setup.posterior, count, zeros, weights)
        _express(setup, memory, sums, output, weights, memory.readout[output], memory.corrections[output])
        leans_on_saved &= memory.candidates[output, 0, TRUST] > 0
        for channel in range(input_count(regressors)):
            for early in range(2):
                for term in range(regressors.inputs, regressors.bias):
                    source, lag = divmod(term - regressors.inputs, regressors.input_lags)
                    combination[term] = 1 - early * lag / regressors.input_lags if source == channel else 0.0
                power[channel, early] += dot(combination, weights) ** 2
                doubt[channel, early] += variance_of(setup.posterior, count, combination)

    for channel in range(inputs):
        share = math.inf
        for early in range(2):
            if power[channel, early] > 0:
                share = min(share, math.sqrt(doubt[channel, early] / power[channel, early]))
        need = 0.0 if leans_on_saved or memory.tally[GAP] else min(max(share / _KNOWN_GAIN - 1, 0.0), 1.0)
        memory.need[channel] = need / (1 + (memory.probed[channel] / _PATIENCE) ** 2)
        memory.probed[channel] += need


@kernel
def _condition_best(setup: Setup, memory: Memory, sums: Sums, output: int) -> int:
    best, posterior = memory.candidates[output, 0], setup.posterior
    hypotheses.prior(setup.regressors, best, output, posterior.mean, posterior.sd)
    variance = noise_variance(best[NOISE_LEVEL])
    return condition(posterior, sums.products[best[NOISE_MODEL]], output, variance, memory.tally[SAMPLES])[0]


@kernel(fastmath=True)
def _express(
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

    noise, state, mixing = np.empty(STATES), sums.filter_state[model], setup.models.mixing[model]
    for i in range(STATES):
        noise[i] = state[i, output] - dot(state[i, len(memory.readout) :], weights)
    for ahead in range(len(corrections)):
        corrections[ahead] = noise[BIAS]
        for i in range(1, BIAS - ahead):
            corrections[ahead] += mixing[i + ahead] * noise[i]
        for term in range(regressors.steps + int(memory.tally[SAMPLE_COUNT]) - 1 + ahead, len(weights)):
            corrections[ahead] += weights[term]


@kernel(doing="the learned model's uncertainty")
def draw(
    setup: Setup,
    memory: Memory,
    sums: Sums,
    stream: Stream,
    spread: Array,
    readouts: Array,
    corrections: Array,
) -> None:
    """Fill readouts[S, L, F] and corrections[S, L, C] from the posterior, each output's times `spread`.

    The draws come in opposite pairs, so that even a few of them are centred on the best estimate.
    """
    deviates, weights = np.empty(len(setup.regressors.basis)), np.empty(len(setup.regressors.basis))
    for output in range(len(spread)):
        count = _condition_best(setup, memory, sums, output)
        for index in range(len(readouts)):
            if index % 2 == 0:
                fill_normal(stream, deviates[:count])
            for a in range(count):
                deviates[a] *= -1.0 if index % 2 else spread[output]
            solve(setup.posterior, count, deviates, weights)
            _express(
                setup, memory, sums, output, weights, readouts[index, output], corrections[index, output]
            )
