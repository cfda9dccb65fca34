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
    fastest: Array  # [2]: the largest change of an output in any one sample, and in the latest
    tried: Array  # [2, M]: the lowest and highest inputs so far
    pinned: Array  # [M]: the share of recent samples for which each has stayed at one of those
    known: Array  # [M]: the samples for which each input's gain has been known
    probed: Array  # [M]: and those for which it has not
    need: Array  # [M]: for probing, from 0 to 1
    confidence: Array  # [M]: how much of what has been tried may be used again, from 0 to 1
    margin: Array  # [M]: how far a move may go beyond that
    safe_move: Array  # [M]: a step into the unknown that does no harm, given how strongly the plant answers
    boldness: Array  # [M]: the share of the margin and of the probing that a wary controller takes


def blank_caution(inputs: int, outputs: int) -> Caution:
    return Caution(np.zeros(outputs), np.zeros(2), np.zeros((2, inputs)), *np.zeros((8, inputs)))


def note_sample(caution: Caution, count: float, is_first: bool, u: Array, y: Array, changes: Array) -> None:
    """`count` samples came before this one. It `is_first` if all of those were missing."""
    caution.fastest[1] = 0.0
    for output in range(len(y)):
        if is_first:
            caution.first_output[output] = y[output]
        else:
            caution.fastest[1] = max(caution.fastest[1], abs(changes[output]))
    caution.fastest[0] = max(caution.fastest[0], caution.fastest[1])
    for i in range(len(caution.need) if count else 0):
        caution.pinned[i] += constants.PINNED_RATE * (is_at_an_end(caution, i, u[i]) - caution.pinned[i])
        caution.tried[0, i] = min(caution.tried[0, i], u[i]) if count > 1 else u[i]
        caution.tried[1, i] = max(caution.tried[1, i], u[i]) if count > 1 else u[i]


def is_at_an_end(caution: Caution, i: int, u: float) -> bool:
    return min(u - caution.tried[0, i], caution.tried[1, i] - u) < 1e-3


def revise(
    caution: Caution, count: float, settled: float, y: Array, squares: Array, variances: Array
) -> None:
    """From the squares[M, 2] of two measures of each input's gain, and their variances.

    The plant has seemed to be the same for `settled` samples.
    """
    inputs, answer, widest = len(caution.need), 0.0, 2 * constants.FIRST_MOVE
    for output in range(len(y)):
        answer += abs(y[output] - caution.first_output[output]) / len(y)
    for i in range(inputs):
        widest = max(widest, (caution.tried[1, i] - caution.tried[0, i]) / 2)
    ramp = constants.FIRST_MOVE * math.pow(constants.RAMP, min(count, 1000.0))
    leap = min(caution.fastest[1] / constants.LEAP, 1.0) ** 2
    roused = min(answer / constants.ROUSED, 1.0) ** 2

    for i in range(inputs):
        gain = math.sqrt(max(squares[i, 0] + variances[i, 0], squares[i, 1] + variances[i, 1], 1e-18))
        lasting = _doubt(squares[i, 0], variances[i, 0])
        need = min(lasting, _doubt(squares[i, 1], variances[i, 1]))
        caution.known[i] = min(caution.known[i] + (need == 0), settled)
        need = max(
            need / (1 + (caution.known[i] / constants.CONVINCED) ** 4), lasting * caution.pinned[i] ** 2
        )
        caution.need[i] = need / (1 + (caution.probed[i] / constants.PATIENCE) ** 2)
        caution.probed[i] += need

        # Until the gain is known, any movement may have been this input's doing.
        gain = max(gain, caution.need[i] * caution.fastest[0] / widest)
        safe = max(constants.SAFE_CHANGE / gain, constants.LEAST_MOVE)
        confidence = (1 - caution.need[i]) * count**2 / (count**2 + (constants.YOUTH * inputs) ** 2)
        opening = ramp + constants.ANSWER_GAIN * answer * (1 - constants.UNSURE * caution.need[i])
        beyond = constants.EXTRAPOLATION * (caution.tried[1, i] - caution.tried[0, i])
        caution.margin[i] = (min(opening, safe) + confidence * min(beyond, safe)) * (1 - confidence * leap)
        caution.safe_move[i], caution.confidence[i] = safe, confidence
        caution.boldness[i] = constants.WARY_SHARE + (1 - constants.WARY_SHARE) * max(confidence, roused)


def _doubt(square: float, variance: float) -> float:
    """From 0 for a gain that is known, to 1."""
    return min(max(math.sqrt(variance / square) / constants.KNOWN_GAIN - 1, 0.0), 1.0) if square > 0 else 1.0


def trust_region(caution: Caution, i: int, start: float, share: float) -> tuple[float, float]:
    """How far an input may go below and above where it `start`ed, with that share of its margin."""
    margin, confidence = share * caution.margin[i], caution.confidence[i]
    return (
        margin + confidence * max(start - caution.tried[0, i], 0.0),
        margin + confidence * max(caution.tried[1, i] - start, 0.0),
    )


def foresight(count: float, dead_time: int) -> float:
    """Far ahead, a young model's errors outgrow its predictions, and a plan would spend its moves on them."""
    return dead_time + constants.FIRST_FORESIGHT * math.exp(min(count / constants.FORESIGHT_TIME, 20.0))
