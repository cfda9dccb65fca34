"""Limits on the moves and on the horizon, while the model is young. Sizes: M inputs, L outputs, in the scaled units."""

import math
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants

WHOLE_RANGE = 2.0


class Caution(NamedTuple):
    tried: Array  # [2, M]: the lowest and highest inputs so far
    calm: Array  # [1]: the samples since that range last grew
    first_output: Array  # [L]
    fastest: Array  # [1]: the largest change of an output in one sample that a new input may have caused
    miss: Array  # [1]: the mean square of the recent errors of prediction
    safe_move: Array  # [M]: a step into the unknown that does no harm, given how strongly the plant answers
    confidence: Array  # [M]: how much of what has been tried may be used again, from 0 to 1
    margin: Array  # [M]: how far a move may go beyond that
    leeway: Array  # [1]: added to the limits after an upset, which holding back would prolong
    reach: Array  # [1]: how far a wary controller may take the inputs from where they began


def blank_caution(inputs: int, outputs: int) -> Caution:
    return Caution(
        tried=np.zeros((2, inputs)),
        calm=np.zeros(1),
        first_output=np.zeros(outputs),
        fastest=np.zeros(1),
        miss=np.zeros(1),
        safe_move=np.zeros(inputs),
        confidence=np.zeros(inputs),
        margin=np.zeros(inputs),
        leeway=np.zeros(1),
        reach=np.array([constants.FIRST_REACH]),
    )


def note_input(caution: Caution, count: float, u: Array) -> None:
    """The input that led to the sample before which `count` others came."""
    tried = caution.tried
    caution.calm[0] += 1
    for i in range(tried.shape[1] if count else 0):
        if max(tried[0, i] - u[i], u[i] - tried[1, i]) > constants.NEW_INPUT:
            caution.calm[0] = 0.0
        tried[0, i] = min(tried[0, i], u[i]) if count > 1 else u[i]
        tried[1, i] = max(tried[1, i], u[i]) if count > 1 else u[i]


def note_output(caution: Caution, count: float, y: Array, changes: Array, predicted: Array) -> bool:
    """Returns whether the error of the prediction is an upset: a sudden one that no new input can have caused."""
    is_calm, miss, answer = caution.calm[0] > constants.CALM, 0.0, 0.0
    for output in range(len(y)):
        miss = max(miss, abs(y[output] - predicted[output]))
        answer = max(answer, abs(y[output] - caution.first_output[output]))
        caution.fastest[0] = max(caution.fastest[0], 0.0 if is_calm else abs(changes[output]))
    upset = is_calm * (miss - constants.SUDDEN * math.sqrt(caution.miss[0]))
    caution.leeway[0] = max(constants.LEEWAY_KEPT * caution.leeway[0], constants.LEEWAY * upset)
    caution.miss[0] += constants.MISS_RATE * (miss**2 - caution.miss[0])
    if caution.reach[0] < WHOLE_RANGE:
        caution.reach[0] = _next_reach(caution.reach[0], count, math.sqrt(caution.miss[0]), answer)
    return upset > 0


def _next_reach(reach: float, count: float, miss: float, answer: float) -> float:
    """It grows while the model foresees what the moves do, and shrinks while it does not."""
    success = max(1 - (miss / constants.TOLERATED_MISS) ** 2, -1.0)
    return max(
        reach * math.exp(constants.REACH_GROWTH * success),
        # A plant that drifts off as predicted may be running away, and then needs the whole input.
        constants.ROUSING[0] * (answer - constants.ROUSING[1] * miss),
        constants.LEAST_MOVE + (count / constants.WARY_FOR) ** 2,
    )


def revise(caution: Caution, count: float, need: Array, y: Array, squares: Array, variances: Array) -> None:
    """From each input's `need` of probing, the squares[M, 2] of two measures of its gain, and their variances."""
    inputs, answer, widest = len(need), 0.0, 2 * constants.FIRST_MOVE
    for output in range(len(y)):
        answer += abs(y[output] - caution.first_output[output]) / len(y)
    for i in range(inputs):
        widest = max(widest, (caution.tried[1, i] - caution.tried[0, i]) / 2)
    share = 1 / math.sqrt(inputs)  # since their effects add up
    ramp = share * constants.FIRST_MOVE * math.pow(constants.RAMP, min(count, 1000.0))
    opening = ramp + constants.ANSWER_GAIN * answer

    for i in range(inputs):
        gain = math.sqrt(max(squares[i, 0] + variances[i, 0], squares[i, 1] + variances[i, 1], 1e-18))
        # Until the gain is known, any movement may have been this input's doing.
        gain = max(gain, need[i] * caution.fastest[0] / widest)
        safe = max(share * constants.SAFE_CHANGE / gain, constants.LEAST_MOVE)
        confidence = (1 - need[i]) * count**2 / (count**2 + (constants.YOUTH * inputs) ** 2)
        beyond = constants.EXTRAPOLATION * (caution.tried[1, i] - caution.tried[0, i])
        caution.margin[i] = min(opening, safe) + confidence * min(beyond, safe)
        caution.safe_move[i], caution.confidence[i] = safe, confidence


def restrained(
    caution: Caution, i: int, start: float, move: float, probe: float, is_wary: bool
) -> tuple[float, float]:
    """What is allowed of an input's planned move from where it `start`ed, and of its probing."""
    reach = caution.reach[0] if is_wary and caution.reach[0] < WHOLE_RANGE else math.inf
    below, above = max(start - caution.tried[0, i], 0.0), max(caution.tried[1, i] - start, 0.0)
    margin = caution.margin[i] + caution.leeway[0]
    down, up = margin + caution.confidence[i] * below, margin + caution.confidence[i] * above
    move, probe = min(max(move, -down, -reach), up, reach), min(max(probe, -reach), reach)
    # Even if an input's effect grew with its cube, the output would change by no more than it has room for.
    growth = (constants.ROOM / max(caution.fastest[0], 1e-9)) ** (1 / 3)
    creep = 1 + constants.CREEP / (1 + caution.miss[0] / constants.TOLERATED_MISS**2)
    stride = max(growth, creep) * max(below, above, constants.FIRST_MOVE) + caution.leeway[0]
    return min(max(move, -stride - probe), stride - probe), probe


def held_share(caution: Caution, need: float) -> float:
    """How much of an input's last value is kept, given its `need` of probing.

    While the gain's sign is in doubt, the plan may reverse in every sample. A slow plant does not answer that.
    """
    slowness = 1 / (1 + (caution.fastest[0] / constants.BRISK) ** 4)
    return constants.HOLD * need * slowness / len(caution.margin)  # inputs that all stand are not told apart


def foresight(count: float, dead_time: int) -> float:
    """Far ahead, a young model's errors outgrow its predictions, and a plan would spend its moves on them."""
    return dead_time + constants.FIRST_FORESIGHT * math.exp(min(count / constants.FORESIGHT_TIME, 20.0))
