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
    leeway: Array  # [1]: added to the limits after an upset, which holding back would prolong
    reach: Array  # [1]: how far a wary controller may take the inputs from where they began
    safe_move: Array  # [M]: a step into the unknown that does no harm, even if all inputs take one


class Progress(NamedTuple):
    age: float  # the samples before this one
    answer: float  # the outputs' mean distance from where they began
    spare_room: float  # toward the references, beyond the half range that a start in the middle leaves
    is_on_course: bool  # whether each output lies between where it began and its reference


def blank_caution(inputs: int, outputs: int) -> Caution:
    return Caution(
        tried=np.zeros((2, inputs)),
        calm=np.zeros(1),
        first_output=np.zeros(outputs),
        fastest=np.zeros(1),
        miss=np.zeros(1),
        leeway=np.zeros(1),
        reach=np.array([constants.FIRST_REACH]),
        safe_move=np.full(inputs, constants.LEAST_MOVE),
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


def note_gains(caution: Caution, need: Array, squares: Array, variances: Array) -> None:
    """From each input's `need` of probing, the square of its estimated gain, and the variance of that gain."""
    widest = 2 * constants.FIRST_MOVE
    for i in range(len(need)):
        widest = max(widest, (caution.tried[1, i] - caution.tried[0, i]) / 2)
    for i in range(len(need)):
        # Until the gain is known, any movement may have been this input's doing.
        gain = max(math.sqrt(squares[i] + variances[i]), need[i] * caution.fastest[0] / widest, 1e-9)
        caution.safe_move[i] = max(
            constants.SAFE_CHANGE / (math.sqrt(len(need)) * gain), constants.LEAST_MOVE
        )


def progress_of(caution: Caution, age: float, y: Array, reference: Array) -> Progress:
    """An output whose reference is NaN is never on course, and has no room to spare."""
    answer, spare_room, is_on_course = 0.0, 1.0, True
    for output in range(len(y)):
        first, wanted = caution.first_output[output], reference[output]
        answer += abs(y[output] - first) / len(y)
        spare_room = min(spare_room, abs(first) if first * (wanted - first) < 0 else 0.0)
        is_on_course &= (y[output] - first) * (wanted - y[output]) > 0
    return Progress(age, answer, spare_room, is_on_course)


def retreat(progress: Progress, start: float, planned: float) -> float:
    """The part of a planned move toward the middle of the range that no limit applies to.

    An output that moves off course may be doing so because the input at the `start` does not hold the plant.
    """
    most = 0.0 if progress.is_on_course else min(constants.ANSWER_GAIN * progress.answer, abs(start))
    return min(max(planned, -most * (start > 0)), most * (start < 0))


def restrained(
    caution: Caution,
    progress: Progress,
    i: int,
    need: float,
    start: float,
    planned: float,
    probe: float,
    is_wary: bool,
) -> tuple[float, float]:
    """What is allowed of an input's planned move from where it `start`ed, and of its probing."""
    youth = constants.YOUTH * len(caution.safe_move)
    confidence = (1 - need) * progress.age**2 / (progress.age**2 + youth**2)
    below, above = max(start - caution.tried[0, i], 0.0), max(caution.tried[1, i] - start, 0.0)
    margin = _margin(caution, progress, i, confidence, is_wary) + caution.leeway[0]
    move = min(max(planned, -margin - confidence * below), margin + confidence * above)

    reach = caution.reach[0] if is_wary and caution.reach[0] < WHOLE_RANGE else math.inf
    move, probe = min(max(move, -reach), reach), min(max(probe, -reach), reach)
    # Probing that cancelled the first move would teach nothing, and the second would waste a good start.
    is_pressing = progress.age == 0 or (progress.age == 1 and progress.is_on_course and move != planned)
    if is_pressing and move * probe < 0:
        probe = -probe

    room = constants.ROOM * (1 + confidence * progress.spare_room)
    stride = _growth(caution, room) * max(below, above, constants.FIRST_MOVE) + caution.leeway[0]
    return min(max(move, -stride - probe), stride - probe), probe


def _margin(caution: Caution, progress: Progress, i: int, confidence: float, is_wary: bool) -> float:
    """How far a move may go beyond the share `confidence` of the range tried."""
    ramp = math.pow(constants.RAMP, min(progress.age, 1000.0)) + progress.is_on_course
    inputs, safe = len(caution.safe_move), caution.safe_move[i]
    opening = constants.FIRST_MOVE * ramp / math.sqrt(inputs) + constants.ANSWER_GAIN * progress.answer
    beyond = constants.EXTRAPOLATION * (caution.tried[1, i] - caution.tried[0, i])
    margin = min(opening, safe) + confidence * min(beyond, safe)
    return margin * (1 - is_wary * confidence * (1 - constants.WARY_MARGIN))


def _growth(caution: Caution, room: float) -> float:
    """Of the largest move so far. Even if an input's effect grew with its cube, an output would have `room` for it."""
    creep = 1 + constants.CREEP / (1 + caution.miss[0] / constants.TOLERATED_MISS**2)
    return max((room / max(caution.fastest[0], 1e-9)) ** (1 / 3), creep)


def held_share(caution: Caution, need: float) -> float:
    """How much of an input's last value is kept, given its `need` of probing.

    While the gain's sign is in doubt, the plan may reverse in every sample. A slow plant does not answer that.
    """
    slowness = 1 / (1 + (caution.fastest[0] / constants.BRISK) ** 4)
    return constants.HOLD * need * slowness / len(caution.safe_move)  # standing inputs are not told apart


def foresight(count: float, dead_time: int) -> float:
    """Far ahead, a young model's errors outgrow its predictions, and a plan would spend its moves on them."""
    return dead_time + constants.FIRST_FORESIGHT * math.exp(min(count / constants.FORESIGHT_TIME, 20.0))
