"""Notice a loop that has run past its reference and stays there. Sizes: L outputs, in the scaled units.

Beyond the data, a polynomial can reverse an input's gain. The loop then pushes the wrong way until it rests, where it
learns nothing more. A linear model extrapolates more soberly, so it is given a turn.
"""

from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants


class Stranding(NamedTuple):
    reference: Array  # [L]: as the controller last gave it, or NaN
    covered: Array  # [2, L]: the lowest and highest outputs so far
    stranded: Array  # [2, L]: the samples in a row for which each has been stranded: now, and at most


def blank_stranding(outputs: int) -> Stranding:
    return Stranding(
        np.full(outputs, np.nan), np.outer([np.inf, -np.inf], np.ones(outputs)), np.zeros((2, outputs))
    )


def note_outputs(stranding: Stranding, y: Array) -> None:
    """A reference that the output has never got to may be out of reach, and does not count."""
    covered, stranded, (far, near) = stranding.covered, stranding.stranded, constants.STRANDED
    for i in range(len(y)):
        low, high, wanted = min(covered[0, i], y[i]), max(covered[1, i], y[i]), stranding.reference[i]
        is_above = low < wanted < y[i] - far and y[i] > high - near
        is_below = high > wanted > y[i] + far and y[i] < low + near
        covered[0, i], covered[1, i] = low, high
        stranded[0, i] = stranded[0, i] + 1 if is_above or is_below else 0
        stranded[1, i] = max(stranded[1, i], stranded[0, i])


def calls_for_linear(stranding: Stranding) -> bool:
    """Only for a while, since a load or a bound may be the cause."""
    is_due = False
    for samples in stranding.stranded[0]:
        is_due |= constants.LINEAR_TURN[0] <= samples < constants.LINEAR_TURN[1]
    return is_due


def warnings(stranded: Array) -> list[str]:
    return [
        f"for {samples:.0f} samples in a row, y[{i}] stayed far from a reference that it had got to before. Unless a "
        "load, a bound or the weight R explains that, the model's gain is wrong there. Start from a model that was "
        "fitted to data from that region."
        for i, samples in enumerate(stranded[1])
        if samples >= constants.LONG_STRANDED
    ]
