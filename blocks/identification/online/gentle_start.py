"""Probing, and limits on the moves and on the horizon, while the model is young. Sizes: M inputs, L outputs.

Everything is in the scaled units.
"""

import math
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants

WHOLE_RANGE = 2.0


class Caution(NamedTuple):
    first_output: Array  # [L]
    latest_change: Array  # [1]: the largest among the outputs
    fastest: Array  # [1]: the largest of those so far
    tried: Array  # [2, M]: the lowest and highest inputs so far
    pinned: Array  # [M]: the share of recent samples for which each has stayed at one of those
    known: Array  # [M]: the samples for which each input's gain has been known
    probed: Array  # [M]: and those for which it has not
    need: Array  # [M]: for probing, from 0 to 1
    confidence: Array  # [M]: how much of what has been tried may be used again, from 0 to 1
    margin: Array  # [M]: how far a move may go beyond that
    safe_move: Array  # [M]: a step into the unknown that does no harm, given how strongly the plant answers
    calm: Array  # [1]: the samples since the range tried last grew
    leeway: Array  # [1]: added to the margin and the stride after an upset, which holding back would prolong
    miss: Array  # [1]: the mean square of the recent errors of prediction
    stride: Array  # [1]: how far those let an input pass the range tried
    reach: Array  # [1]: how far a wary controller may take the inputs from where they began


def blank_caution(inputs: int, outputs: int) -> Caution:
    return Caution(
        first_output=np.zeros(outputs),
        latest_change=np.zeros(1),
        fastest=np.zeros(1),
        tried=np.zeros((2, inputs)),
        pinned=np.zeros(inputs),
        known=np.zeros(inputs),
        probed=np.zeros(inputs),
        need=np.zeros(inputs),
        confidence=np.zeros(inputs),
        margin=np.zeros(inputs),
        safe_move=np.zeros(inputs),
        calm=np.zeros(1),
        leeway=np.zeros(1),
        miss=np.zeros(1),
        stride=np.array([WHOLE_RANGE]),
        reach=np.array([constants.FIRST_REACH]),
    )


def note_sample(caution: Caution, count: float, is_first: bool, u: Array, y: Array, changes: Array) -> None:
    """`count` samples came before this one. It `is_first` if all of those were missing."""
    caution.latest_change[0] = 0.0
    for output in range(len(y)):
        if is_first:
            caution.first_output[output] = y[output]
        else:
            caution.latest_change[0] = max(caution.latest_change[0], abs(changes[output]))
    caution.fastest[0] = max(caution.fastest[0], caution.latest_change[0])
    caution.calm[0] += 1
    for i in range(len(caution.need) if count else 0):
        if max(caution.tried[0, i] - u[i], u[i] - caution.tried[1, i]) > constants.STRIDE[0] / 2:
            caution.calm[0] = 0.0
        is_at_an_end = min(u[i] - caution.tried[0, i], caution.tried[1, i] - u[i]) < 1e-3
        caution.pinned[i] += constants.PINNED_RATE * (is_at_an_end - caution.pinned[i])
        caution.tried[0, i] = min(caution.tried[0, i], u[i]) if count > 1 else u[i]
        caution.tried[1, i] = max(caution.tried[1, i], u[i]) if count > 1 else u[i]


def note_prediction(caution: Caution, count: float, y: Array, predicted: Array) -> bool:
    """Widen the stride and the reach while the model foresees what the moves do, and narrow them while it does not.

    Returns whether the error is an upset: a sudden one that no new input can have caused.
    """
    miss = answer = 0.0
    for output in range(len(y)):
        miss = max(miss, abs(y[output] - predicted[output]))
        answer = max(answer, abs(y[output] - caution.first_output[output]))
    upset = (caution.calm[0] > constants.CALM) * (miss - constants.SUDDEN * math.sqrt(caution.miss[0]))
    caution.leeway[0] = max(constants.LEEWAY_KEPT * caution.leeway[0], constants.LEEWAY * upset)
    caution.miss[0] += constants.MISS_RATE * (miss**2 - caution.miss[0])
    if count >= constants.FIRST_GUESSES * len(caution.need):
        caution.stride[0] = constants.STRIDE[0] + constants.STRIDE[1] / max(caution.miss[0], miss**2, 1e-12)
    if caution.reach[0] < WHOLE_RANGE:
        success = max(1 - caution.miss[0] / constants.TOLERATED_MISS**2, -1.0)
        caution.reach[0] = max(
            caution.reach[0] * math.exp(constants.REACH_GROWTH * success),
            # A plant that drifts off as predicted may be running away, and then needs the whole input.
            constants.ROUSING[0] * (answer - constants.ROUSING[1] * math.sqrt(caution.miss[0])),
            constants.LEAST_MOVE + (count / constants.WARY_FOR) ** 2,
        )
    return upset > 0


def revise(
    caution: Caution, count: float, settled: float, y: Array, squares: Array, variances: Array
) -> None:
    """From the squares[M, 2] of two measures of each input's gain, and their variances.

    The plant has seemed to be the same for `settled` samples.
    """
    inputs, answer, widest, is_astray = len(caution.need), 0.0, 2 * constants.FIRST_MOVE, False
    for output in range(len(y)):
        answer += abs(y[output] - caution.first_output[output]) / len(y)
        is_astray |= abs(y[output]) > 1
    for i in range(inputs):
        widest = max(widest, (caution.tried[1, i] - caution.tried[0, i]) / 2)
    share = 1 / math.sqrt(inputs)  # since their effects add up
    ramp = share * constants.FIRST_MOVE * math.pow(constants.RAMP, min(count, 1000.0))
    leap = min(caution.latest_change[0] / constants.LEAP, 1.0) ** 2

    for i in range(inputs):
        gain = math.sqrt(max(squares[i, 0] + variances[i, 0], squares[i, 1] + variances[i, 1], 1e-18))
        lasting = _doubt(squares[i, 0], variances[i, 0])
        need = min(lasting, _doubt(squares[i, 1], variances[i, 1]))
        caution.known[i] = min(caution.known[i] + (need == 0), settled)
        # On a bound nothing checks the gain, and an output that stays out of its range suggests a wrong one.
        unchecked = max(lasting * caution.pinned[i] ** 2, is_astray * caution.pinned[i] ** constants.ASTRAY)
        need = max(need / (1 + (caution.known[i] / constants.CONVINCED) ** 4), unchecked)
        caution.need[i] = need / (1 + (caution.probed[i] / constants.PATIENCE) ** 2)
        caution.probed[i] += need

        # Until the gain is known, any movement may have been this input's doing.
        gain = max(gain, caution.need[i] * caution.fastest[0] / widest)
        safe = max(share * constants.SAFE_CHANGE / gain, constants.LEAST_MOVE)
        confidence = (1 - caution.need[i]) * count**2 / (count**2 + (constants.YOUTH * inputs) ** 2)
        opening = ramp + constants.ANSWER_GAIN * answer
        beyond = constants.EXTRAPOLATION * (caution.tried[1, i] - caution.tried[0, i])
        margin = min(opening, safe) + confidence * min(beyond, safe)
        widest_margin = (2 - constants.NARROWING * confidence) * safe
        caution.margin[i] = min(margin, widest_margin) * (1 - confidence * leap)
        caution.safe_move[i], caution.confidence[i] = safe, confidence


def _doubt(square: float, variance: float) -> float:
    """From 0 for a gain that is known, to 1."""
    return min(max(math.sqrt(variance / square) / constants.KNOWN_GAIN - 1, 0.0), 1.0) if square > 0 else 1.0


def restrained(
    caution: Caution, i: int, start: float, move: float, probe: float, is_wary: bool
) -> tuple[float, float]:
    """What is allowed of an input's planned move from where it `start`ed, and of its probing."""
    reach = caution.reach[0] if is_wary and caution.reach[0] < WHOLE_RANGE else math.inf
    below, above = max(start - caution.tried[0, i], 0.0), max(caution.tried[1, i] - start, 0.0)
    margin, stride = caution.margin[i] + caution.leeway[0], caution.stride[0] + caution.leeway[0]
    down, up = margin + caution.confidence[i] * below, margin + caution.confidence[i] * above
    move, probe = min(max(move, -down, -reach), up, reach), min(max(probe, -reach), reach)
    return min(max(move, -below - stride - probe), above + stride - probe), probe


def foresight(count: float, dead_time: int) -> float:
    """Far ahead, a young model's errors outgrow its predictions, and a plan would spend its moves on them."""
    return dead_time + constants.FIRST_FORESIGHT * math.exp(min(count / constants.FORESIGHT_TIME, 20.0))
