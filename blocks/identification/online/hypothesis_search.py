"""The hunt for the most probable hypothesis. A few candidates, the best first, climb by random changes.

One climber alone would stay on the first hill it found, such as a short delay with loud noise. So a
candidate that falls behind, or merely repeats a better one, starts again with another order, delay and
noise model.
"""

import math

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.online import constants
from blockflow.blocks.identification.online.evidence import Posterior, condition, worth_of
from blockflow.blocks.identification.online.hypotheses import (
    AGE,
    DELAY,
    GAIN,
    INPUTS,
    LEVELS_PER_E,
    LOUDEST,
    NOISE_LEVEL,
    NOISE_MODEL,
    ORDER,
    SLOWNESS,
    SPREAD,
    START,
    Hypothesis,
    count_of,
    entry_of_product,
    input_count,
    noise_penalty,
    noise_variance,
    prior,
    quietest_level,
    usual_gain,
)
from blockflow.blocks.identification.online.noise_models import MODEL_COUNT, NoiseModels, Sums
from blockflow.blocks.identification.online.regressors import ORDERS, Regressors
from blockflow.jit import Stream, copy_into, fill, kernel, random_below, scratch

Choices = NDArray[np.int64]

# The ways to vary a hypothesis: the first four concern its products, and all from _CHANGE on are plain changes.
_DROP, _SWAP, _ADD, _CHANGE_AND_ADD, _CHANGE = range(5)


@kernel
def climb(
    regressors: Regressors,
    models: NoiseModels,
    choices: Choices,
    sums: Sums,
    candidates: NDArray[np.int64],
    output: int,
    samples: float,
    settled: float,
    surprise: float,
    stream: Stream,
    posterior: Posterior,
) -> None:
    extra = constants.FIRST_TRIES / (1 + settled / 10) * min(1.0, constants.THOROUGH_FOR / settled)
    extra = max(extra, constants.TRIES_ON_SURPRISE * min((surprise / constants.SURPRISING - 1) / 4, 1.0))
    tries = input_count(regressors) * int(constants.FEWEST_TRIES + extra)
    visits = max(2, min(constants.CANDIDATES, tries // constants.TRIES_PER_VISIT))
    scores, trial = scratch(constants.CANDIDATES, np.float64), scratch(candidates.shape[1], np.int64)
    fill(scores, np.inf)
    quietest = quietest_level(sums.products[0], output, samples, len(posterior.mean))
    best, turn = 0, random_below(stream, constants.CANDIDATES - 1)
    for visit in range(visits):
        index = 1 + (turn + visit) % (constants.CANDIDATES - 1) if visit else 0
        for attempt in range(tries // visits):
            copy_into(trial, candidates[index])
            if attempt:
                way = _vary(trial, choices, models, input_count(regressors), samples, tries // visits, stream)
                if _SWAP <= way <= _CHANGE_AND_ADD:
                    _add_product(regressors, sums, trial, output, stream, posterior)
            score = _score(
                regressors, models, sums, trial, output, samples, quietest, scores[index], posterior
            )
            if attempt and score < scores[index] - constants.PROGRESS:
                trial[AGE] = 0
            if score < scores[index]:
                scores[index] = score
                copy_into(candidates[index], trial)
            candidates[index, AGE] += 1
        best = index if scores[index] < scores[best] else best

    copy_into(trial, candidates[best])
    copy_into(candidates[best], candidates[0])
    copy_into(candidates[0], trial)
    scores[0], scores[best] = scores[best], scores[0]
    for index in range(1, constants.CANDIDATES):
        if scores[index] < np.inf and candidates[index, AGE] >= constants.GRACE:
            is_spent = scores[index] > scores[0] + constants.HOPELESS
            for other in range(constants.CANDIDATES):
                if other != index and scores[other] <= scores[index]:
                    is_spent |= _alike(candidates[index], candidates[other], models, input_count(regressors))
            if is_spent:
                copy_into(candidates[index], candidates[0])
                _start_again(candidates[index], choices, models, input_count(regressors), samples, stream)


def _score(
    regressors: Regressors,
    models: NoiseModels,
    sums: Sums,
    trial: Hypothesis,
    output: int,
    samples: float,
    quietest: int,
    to_beat: float,
    posterior: Posterior,
) -> float:
    """The negative log probability. Where another noise level could make the trial win, it gets that one."""
    trial[NOISE_LEVEL] = min(trial[NOISE_LEVEL], quietest)
    model, level = trial[NOISE_MODEL], trial[NOISE_LEVEL]
    fixed = prior(regressors, trial, output, posterior.mean, posterior.sd) + sums.log_variance[model] / 2
    count, misfit, cost = condition(posterior, sums.products[model], output, noise_variance(level), samples)
    score = fixed + cost + noise_penalty(models, trial, level, samples)
    excess = math.log(misfit / samples)
    promised = score - misfit / 2 + samples * (1 + excess) / 2 - (2.0 if excess < 0 else count * excess / 2)
    if samples > 3 and abs(excess) > 0.05 and promised < to_beat:
        level = min(max(level - round(LEVELS_PER_E * excess), LOUDEST), quietest)
        cost = condition(posterior, sums.products[model], output, noise_variance(level), samples)[2]
        refitted = fixed + cost + noise_penalty(models, trial, level, samples)
        if refitted < score:
            trial[NOISE_LEVEL] = level
            return refitted
    return score


def _vary(
    trial: Hypothesis,
    choices: Choices,
    models: NoiseModels,
    inputs: int,
    samples: float,
    tries: int,
    stream: Stream,
) -> int:
    """All but the adding of a product. That is slow, so of a visit's `tries` only a few do it."""
    way = _CHANGE
    if samples >= constants.SAMPLES_FOR_PRODUCTS:
        way = random_below(stream, max(constants.FEWEST_WAYS, tries))
    if way <= _SWAP:
        _drop_product(trial, len(choices), stream)
    if way >= _CHANGE_AND_ADD:
        for _ in range(1 + random_below(stream, 2) + (random_below(stream, 4) == 0)):
            _change(trial, choices, models, inputs, stream)
    return way


@kernel
def _change(trial: Hypothesis, choices: Choices, models: NoiseModels, inputs: int, stream: Stream) -> None:
    strengths = INPUTS + 3 * inputs  # where the optional effects begin
    move, step = random_below(stream, strengths + 7), 2 * random_below(stream, 2) - 1
    if move < strengths:
        if random_below(stream, 3):
            _nudge(trial, choices, move, step)
        else:
            trial[move] = random_below(stream, choices[move])
    elif move < strengths + 3:
        entry = strengths + random_below(stream, len(choices) - strengths)
        if trial[entry] == 0:
            trial[entry] = 1 + random_below(stream, choices[entry] - 1)
        else:
            _nudge(trial, choices, entry, step if random_below(stream, 3) else -trial[entry])
    elif move < strengths + 5:
        level = trial[NOISE_LEVEL] + step * random_below(stream, 7 * LEVELS_PER_E)
        trial[NOISE_LEVEL] = max(level, LOUDEST)
    elif move < strengths + 6:
        trial[NOISE_MODEL] = _noise_model(models, trial[ORDER] + 1, stream)
    else:
        entry, other = INPUTS + 3 * random_below(stream, inputs), INPUTS + 3 * random_below(stream, inputs)
        if entry == other:  # move the first lag and keep the last
            _nudge(trial, choices, entry + DELAY, step)
            _nudge(trial, choices, entry + SPREAD, -step)
        else:
            copy_into(trial[entry : entry + 3], trial[other : other + 3])


def _drop_product(trial: Hypothesis, first: int, stream: Stream) -> None:
    chosen, seen = 0, 0
    for entry in range(first, len(trial) + NOISE_LEVEL):
        if trial[entry]:
            seen += 1
            chosen = chosen if random_below(stream, seen) else entry
    if seen:
        trial[chosen] = 0


@kernel
def _add_product(
    regressors: Regressors, sums: Sums, trial: Hypothesis, output: int, stream: Stream, posterior: Posterior
) -> None:
    """There are too many to try by chance, so take the one that best explains the errors that are left."""
    products, variance = sums.products[trial[NOISE_MODEL]], noise_variance(trial[NOISE_LEVEL])
    prior(regressors, trial, output, posterior.mean, posterior.sd)
    count = condition(posterior, products, output, variance, 1.0)[0]
    best, most, best_sd, work = 0, constants.PRODUCT_PENALTY / 2, 0.0, scratch(count, np.float64)
    for term in range(regressors.products, regressors.steps):
        if posterior.sd[term] == 0:
            worth, sd = worth_of(posterior, count, products, output, variance, term, work)
            if worth > most and random_below(stream, 4):
                best, most, best_sd = term, worth, sd
    if best:
        trial[entry_of_product(regressors, best)] = count_of(best_sd)


@kernel
def _start_again(
    trial: Hypothesis, choices: Choices, models: NoiseModels, inputs: int, samples: float, stream: Stream
) -> None:
    trial[AGE], trial[START] = 0, random_below(stream, 2)
    trial[ORDER] = min(random_below(stream, ORDERS), random_below(stream, ORDERS + 1))
    _nudge(trial, choices, SLOWNESS, random_below(stream, 5) - 2)
    is_fresh = random_below(stream, 2) == 0
    is_noisy = random_below(stream, 4) < (3 if models.order[trial[NOISE_MODEL]] else 1)
    trial[NOISE_MODEL] = _noise_model(models, trial[ORDER] + 1 if is_noisy else 0, stream)
    delay = random_below(stream, min(choices[INPUTS + DELAY], int(samples) + 1))
    delay *= random_below(stream, 3) > 0  # many plants have none
    for entry in range(INPUTS, INPUTS + 3 * inputs, 3):
        trial[entry + DELAY], trial[entry + SPREAD] = delay, trial[ORDER]
        trial[entry + GAIN] = trial[entry + GAIN] or trial[INPUTS + 3 * random_below(stream, inputs) + GAIN]
        if is_fresh:
            trial[entry + GAIN] = usual_gain(trial)
            _nudge(trial, choices, entry + GAIN, random_below(stream, 3) - 1)
    if random_below(stream, 2):
        for entry in range(INPUTS + 3 * inputs, len(trial) + NOISE_LEVEL):
            trial[entry] = 0


def _alike(one: Hypothesis, other: Hypothesis, models: NoiseModels, inputs: int) -> bool:
    for entry in range(INPUTS + DELAY, INPUTS + 3 * inputs, 3):
        if one[entry] != other[entry]:
            return False
    both_or_neither_noisy = (models.order[one[NOISE_MODEL]] > 0) == (models.order[other[NOISE_MODEL]] > 0)
    return one[ORDER] == other[ORDER] and both_or_neither_noisy


def _noise_model(models: NoiseModels, order: int, stream: Stream) -> int:
    while True:
        model = random_below(stream, MODEL_COUNT)
        if models.order[model] == order:
            return model


def _nudge(trial: Hypothesis, choices: Choices, entry: int, step: int) -> None:
    trial[entry] = min(max(trial[entry] + step, 0), choices[entry] - 1)
