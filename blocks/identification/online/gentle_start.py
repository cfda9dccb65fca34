"""Probing, and limits on the moves and on the horizon, while the model is young. Sizes: M inputs, L outputs.

Everything is in the scaled units.
"""

import math
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants


class Caution(NamedTuple):
    first_output: Array  # [L]
    fastest: Array  # [1]: the largest change of an output in one sample
    tried: Array  # [2, M]: the lowest and highest inputs so far
    known: Array  # [M]: the samples for which each input's gain has been known
    probed: Array  # [M]: and those for which it has not
    need: Array  # [M]: for probing, from 0 to 1
    confidence: Array  # [M]: how much of what has been tried may be used again, from 0 to 1
    margin: Array  # [M]: how far a move may go beyond that
    safe_move: Array  # [M]: the most that the margin may be, given how strongly the plant answers


def blank_caution(inputs: int, outputs: int) -> Caution:
    return Caution(np.zeros(outputs), np.zeros(1), np.zeros((2, inputs)), *np.zeros((6, inputs)))


def note_sample(caution: Caution, count: float, is_first: bool, u: Array, y: Array, changes: Array) -> None:
    """`count` samples came before this one. It `is_first` if all of those were missing."""
    for output in range(len(y)):
        if is_first:
            caution.first_output[output] = y[output]
        else:
            caution.fastest[0] = max(caution.fastest[0], abs(changes[output]))
    for i in range(len(caution.need) if count else 0):
        caution.tried[0, i] = min(caution.tried[0, i], u[i]) if count > 1 else u[i]
        caution.tried[1, i] = max(caution.tried[1, i], u[i]) if count > 1 else u[i]


def revise(
    caution: Caution, count: float, settled: float, y: Array, squares: Array, variances: Array
) -> None:
    """From the squares[M, 2] of two measures of each input's gain, and their variances.

    The plant has seemed to be the same for `settled` samples.
    """
    inputs, answer, tried = len(caution.need), 0.0, 2 * constants.FIRST_MOVE
    for output in range(len(y)):
        answer += abs(y[output] - caution.first_output[output]) / len(y)
    for i in range(inputs):
        tried = max(tried, (caution.tried[1, i] - caution.tried[0, i]) / 2)
    opening = (
        constants.FIRST_MOVE * math.pow(constants.RAMP, min(count, 1000.0)) + constants.ANSWER_GAIN * answer
    )

    for i in range(inputs):
        doubt, gain = math.inf, 1e-9
        for measure in range(2):
            gain = max(gain, math.sqrt(squares[i, measure] + variances[i, measure]))
            if squares[i, measure] > 0:
                doubt = min(doubt, math.sqrt(variances[i, measure] / squares[i, measure]))
        need = min(max(doubt / constants.KNOWN_GAIN - 1, 0.0), 1.0)
        caution.known[i] = min(caution.known[i] + (need == 0), settled)
        need /= 1 + (caution.known[i] / constants.CONVINCED) ** 4
        caution.need[i] = need / (1 + (caution.probed[i] / constants.PATIENCE) ** 2)
        caution.probed[i] += need

        # Until the gain is known, any movement may have been this input's doing.
        gain = max(gain, caution.need[i] * caution.fastest[0] / tried)
        caution.safe_move[i] = max(constants.SAFE_CHANGE / gain, constants.LEAST_MOVE)
        caution.margin[i] = min(opening, caution.safe_move[i])
        caution.confidence[i] = (
            (1 - caution.need[i]) * count**2 / (count**2 + (constants.YOUTH * inputs) ** 2)
        )


def restrain(caution: Caution, center: Array, half_range: Array, first: Array, u: Array) -> None:
    """Hold u within the trust region about the `first` input. These two are in the inputs' own units."""
    for i in range(len(u)):
        start, low, high = (first[i] - center[i]) / half_range[i], caution.tried[0, i], caution.tried[1, i]
        beyond = constants.EXTRAPOLATION * (high - low)
        down = caution.margin[i] + caution.confidence[i] * (max(start - low, 0.0) + beyond)
        up = caution.margin[i] + caution.confidence[i] * (max(high - start, 0.0) + beyond)
        u[i] = min(max(u[i], first[i] - down * half_range[i]), first[i] + up * half_range[i])


def foresight(count: float, dead_time: int) -> float:
    """Far ahead, a young model's errors outgrow its predictions, and a plan would spend its moves on them."""
    return dead_time + constants.FIRST_FORESIGHT * math.exp(min(count / constants.FORESIGHT_TIME, 20.0))
