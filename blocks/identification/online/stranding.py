"""Notice an output that is far from its reference and gets no nearer. Sizes: L outputs, in the scaled units.

Beyond the data, a polynomial can cancel or reverse an input's gain. The loop then comes to rest in the wrong place,
where it learns nothing more. A linear model extrapolates more soberly, so it is given a turn.
"""

import math
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants
from blockflow.blocks.identification.online.hypotheses import NOISE_LEVEL, noise_variance
from blockflow.blocks.identification.online.posterior_model import Memory, Setup, present_outputs


class Stranding(NamedTuple):
    reference: Array  # [L]: as the controller last gave it, or NaN
    covered: Array  # [2, L]: the lowest and highest outputs so far
    stranded: Array  # [L]: the samples since each was near its reference, came nearer, or got another one
    farthest: Array  # [L]: its greatest distance from it in those
    sought: Array  # [L]: the reference when the output was last near it, or when it had last moved far
    had_turn: Array  # [L]: whether the linear model has been tried since then
    longest: Array  # [L]: the most such samples, far from the nearest that it has been to its reference
    is_linear: Array  # [1]: whether the nonlinear terms are set aside


def blank_stranding(outputs: int) -> Stranding:
    return Stranding(
        reference=np.full(outputs, np.nan),
        covered=np.outer([np.inf, -np.inf], np.ones(outputs)),
        stranded=np.zeros(outputs),
        farthest=np.zeros(outputs),
        sought=np.zeros(outputs),
        had_turn=np.zeros(outputs),
        longest=np.zeros(outputs),
        is_linear=np.zeros(1),
    )


def review(stranding: Stranding, setup: Setup, memory: Memory) -> None:
    """After a sample. The linear model's turn ends when the outputs are back, or when it does no better.

    It gets no second turn for the same reference, since the plant may be at a true extremum.
    """
    y, begins, goes_on = present_outputs(memory), False, False
    for i in range(len(y)):
        noise = math.sqrt(noise_variance(memory.candidates[i, 0, NOISE_LEVEL]))
        is_far = _count(stranding, i, y[i], memory.state[setup.first_output + i], noise)
        if stranding.stranded[i] == constants.LINEAR_TURN[0] and not stranding.had_turn[i]:
            stranding.had_turn[i], begins = 1.0, True
        goes_on |= is_far and stranding.stranded[i] < constants.LINEAR_TURN[1]
    stranding.is_linear[0] = begins or (goes_on and stranding.is_linear[0] != 0)


def _count(stranding: Stranding, i: int, y: float, y_before: float, noise: float) -> bool:
    """Returns whether the output is far from its reference."""
    covered, stranded, wanted = stranding.covered, stranding.stranded, stranding.reference[i]
    is_far = abs(y - wanted) > constants.FAR
    distance = max(abs(y - wanted), abs(y_before - wanted))  # or a zigzag would pass for progress
    progress = constants.LEAST_PROGRESS[0] + constants.LEAST_PROGRESS[1] * noise
    is_same_pursuit = is_far and abs(wanted - stranding.sought[i]) < constants.FAR
    if not is_same_pursuit:
        stranding.sought[i], stranding.had_turn[i] = wanted, 0.0
    if is_same_pursuit and distance > stranding.farthest[i] - progress:
        stranded[i], stranding.farthest[i] = stranded[i] + 1, max(stranding.farthest[i], distance)
    else:
        stranded[i], stranding.farthest[i] = 0.0, distance
    covered[0, i], covered[1, i] = min(covered[0, i], y), max(covered[1, i], y)
    nearest = min(max(wanted, covered[0, i]), covered[1, i])
    # A reference that was never reached may be out of reach, and the nearest reading may have been the noise's.
    if nearest == wanted or abs(y - nearest) > constants.FAR + progress:
        stranding.longest[i] = max(stranding.longest[i], stranded[i])
    return is_far


def warnings(longest: Array) -> list[str]:
    return [
        f"for {samples:.0f} samples in a row, y[{i}] stayed far from its reference, though it had been nearer. "
        "Unless a load, a bound or the weight R explains that, the model's gain is wrong there. Start from a model "
        "that was fitted to data from that region."
        for i, samples in enumerate(longest)
        if samples >= constants.LONG_STRANDED
    ]
