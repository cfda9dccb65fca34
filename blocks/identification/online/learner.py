"""One sample's work: predict it, add it to the sums, look for better hypotheses, and update the model."""

import math

import numpy as np

from blockflow.blocks.identification.network import Array, advance, dot, limited
from blockflow.blocks.identification.online import constants, gentle_start, probing, sample_weights
from blockflow.blocks.identification.online.evidence import solve, variance_of
from blockflow.blocks.identification.online.gains import add_gains
from blockflow.blocks.identification.online.gentle_start import Caution
from blockflow.blocks.identification.online.hypotheses import (
    NOISE_LEVEL,
    NOISE_MODEL,
    TRUST,
    USUAL_TRUST,
    input_count,
    noise_variance,
)
from blockflow.blocks.identification.online.noise_models import Sums, absorb, allow_step, restart_filters
from blockflow.blocks.identification.online.posterior_model import (
    Memory,
    Setup,
    condition_best,
    express,
    latest_inputs,
    present_outputs,
)
from blockflow.blocks.identification.online.probing import Probing
from blockflow.blocks.identification.online.regressors import Regressors
from blockflow.blocks.identification.online.sample_weights import BLIND, GAP, SAMPLE_COUNT, SAMPLES, SETTLED
from blockflow.jit import Routine, copy_into, kernel, scratch


def learn(
    setup: Setup,
    memory: Memory,
    sums: Sums,
    caution: Caution,
    search: Routine,
    features: Array,
    begins_episode: bool,
    y: Array,
    predicted: Array,
) -> None:
    """Take the scaled measurement y, NaN where missing. `search(output)` looks for better hypotheses."""
    regressors, tally, (outputs, count) = setup.regressors, memory.tally, memory.readout.shape
    own, present, u = memory.state[:count], memory.state[count:], latest_inputs(setup, features)
    is_first = tally[SAMPLE_COUNT] == 0 or tally[GAP] > tally[SAMPLE_COUNT]
    if begins_episode:
        _begin_episode(setup, memory, features)
    else:
        advance(setup.weights, setup.leak, setup.factors, setup.output_lags, own, u, present)

    sample = scratch(
        outputs + len(regressors.basis), np.float64
    )  # the outputs' changes, and then the regressors
    activity = _fill_terms(regressors, own, tally[SAMPLE_COUNT], sample[outputs:])
    gentle_start.note_input(caution, tally[SAMPLE_COUNT], u)
    may_jump = caution.calm[0] >= constants.UNTRIED_FOR
    is_measured, surprise = _read(setup, memory, sums, y, may_jump, predicted, sample)
    activity += dot(sample[:outputs], sample[:outputs])

    is_upset = False
    if is_first:
        copy_into(caution.first_output, present)
    elif is_measured and not begins_episode:
        is_upset = gentle_start.note_output(caution, tally[SAMPLE_COUNT], y, sample, predicted)

    if tally[BLIND]:
        restart_filters(setup.models, sums)
    # A step in the load comes in a calm, or outlasts a jump. Learned as it is, it would pass for a reversed gain.
    may_be_load = tally[BLIND] == 1 if tally[BLIND] else is_upset
    if may_be_load and is_measured and surprise > constants.STARTLING:
        allow_step(setup.models, sums, surprise)
    weight = 0.0
    if not is_measured:
        sample_weights.note_gap(tally)
    elif tally[SAMPLE_COUNT]:
        weight = sample_weights.weight_of(tally, activity, surprise)
    if tally[SAMPLE_COUNT] and not tally[BLIND]:
        kept = sample_weights.count(tally, weight, activity, surprise, setup.forgetting)
        absorb(setup.models, sums, sample, weight, kept)
        if is_measured:
            _update_offsets(setup, memory, weight, y, predicted)

    for output in range(outputs):
        if weight > constants.WORTH_A_SEARCH:
            search(output)
        elif regressors.has_saved and not tally[SAMPLES]:
            memory.candidates[output, 0, TRUST] = USUAL_TRUST

    tally[SAMPLE_COUNT] += 1


def _begin_episode(setup: Setup, memory: Memory, features: Array) -> None:
    for slot in range(len(features)):
        memory.state[slot] = features[slot]
    for output in range(len(memory.offset)):
        memory.state[len(features) + output] = features[setup.first_output + output]
        memory.offset[output] = 0.0
    sample_weights.note_break(memory.tally)
    _assume_rest(setup, memory, memory.state[: len(features)])


def _assume_rest(setup: Setup, memory: Memory, own: Array) -> None:
    """Put the controller's first inputs in the past. The prior then expects little to happen while they stay."""
    regressors, u = setup.regressors, scratch(input_count(setup.regressors), np.float64)
    copy_into(u, latest_inputs(setup, own))
    y, is_off_centre = present_outputs(memory), False
    for output in range(len(y)):
        is_off_centre |= abs(y[output]) > constants.FAR_FROM_MIDDLE
    for j in range(len(setup.first_inputs)):
        beyond = abs(setup.first_inputs[j]) - 1
        # An end of the range may only be where the controller's default of 0 was clipped to.
        if is_off_centre if abs(beyond) < constants.AT_AN_END else beyond < 0:
            u[j] = setup.first_inputs[j]
    for _ in range(regressors.input_lags):
        advance(setup.weights, setup.leak, setup.factors, setup.output_lags, own, u, y)
    if memory.tally[SAMPLE_COUNT] == 0:  # the sums are bound to one origin
        for term in range(regressors.inputs, regressors.bias):
            regressors.origin[term] = dot(regressors.basis[term], own)


def _update_offsets(setup: Setup, memory: Memory, weight: float, y: Array, predicted: Array) -> None:
    """What the sums leave out of a sample goes here. Of that, the sensor's noise is no error of the model."""
    for output in range(len(y)):
        share = (1 - weight) * math.sqrt(setup.models.white[memory.candidates[output, 0, NOISE_MODEL]])
        error = share * (y[output] - predicted[output]) - weight * memory.offset[output]
        memory.offset[output] += constants.OFFSET_RATE * error


@kernel(fastmath=True)
def _fill_terms(regressors: Regressors, features: Array, count: float, terms: Array) -> float:
    """Returns how much the remembered inputs have moved."""
    activity = 0.0
    for term in range(len(terms)):
        is_step = term - regressors.steps >= max(count - 1, 0)
        terms[term] = 1.0 if is_step else dot(regressors.basis[term], features) - regressors.origin[term]
        if regressors.inputs < term < regressors.bias and (term - regressors.inputs) % regressors.input_lags:
            activity += constants.INPUT_ACTIVITY * (terms[term] - terms[term - 1]) ** 2
    return activity


def _read(
    setup: Setup, memory: Memory, sums: Sums, y: Array, may_jump: bool, predicted: Array, sample: Array
) -> tuple[bool, float]:
    """Predict each output and take it in. Returns whether all were measured, and the largest squared error over its
    expected variance.
    """
    (outputs, count), tally = memory.readout.shape, memory.tally
    own, present, is_measured, surprise = memory.state[:count], memory.state[count:], True, 0.0
    for output in range(outputs):
        expected = dot(memory.readout[output], own) + memory.corrections[output, 0]
        predicted[output] = limited(present[output] + expected, setup.limits, output)
        is_measured &= math.isfinite(y[output])
        now = y[output] if math.isfinite(y[output]) else predicted[output]
        change, error = now - present[output], now - predicted[output]
        variance = noise_variance(memory.candidates[output, 0, NOISE_LEVEL])
        setup.surprises[output] = error**2 / variance
        doubt = 0.0  # An error is no surprise where the model knew that it was guessing.
        if setup.surprises[output] > constants.SURPRISING:
            count_used = condition_best(setup, memory, sums, output, False)
            doubt = variance_of(setup.posterior, count_used, sample[outputs:])
        surprise = max(surprise, error**2 / (variance + constants.IGNORANCE * doubt))
        motion = max(abs(expected), abs(present[output] - own[setup.first_output + outputs + output]))
        if sample_weights.is_saturated(tally, now, predicted[output]):
            sample_weights.note_break(tally)
        elif sample_weights.is_suspect(tally, change, error, motion, math.sqrt(variance + doubt), may_jump):
            sample_weights.turn_away(tally, change)
        sample[output], present[output] = change, now
    return is_measured, surprise


def adopt_best(
    setup: Setup, memory: Memory, sums: Sums, caution: Caution, probes: Probing, is_linear: bool
) -> None:
    outputs, terms, tally = len(memory.readout), len(setup.regressors.basis), memory.tally
    weights, zeros = scratch(terms, np.float64), scratch(terms, np.float64)
    squares, variances = scratch(len(probes.need), np.float64), scratch(len(probes.need), np.float64)
    for output in range(outputs):
        count = condition_best(setup, memory, sums, output, is_linear)
        solve(setup.posterior, count, zeros, weights)
        add_gains(setup, memory, caution, count, weights, squares, variances)
        express(setup, memory, sums, output, weights, memory.readout[output], memory.corrections[output])
    u, y = latest_inputs(setup, memory.state), present_outputs(memory)
    probing.revise(probes, tally[SETTLED], caution.tried, u, y, squares, variances)
    gentle_start.note_gains(caution, probes.need, squares, variances)
