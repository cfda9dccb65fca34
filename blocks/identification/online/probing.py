"""How much each input needs probing: fully while its gain is unknown, and then not at all. Sizes: M inputs."""

import math
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants


class Probing(NamedTuple):
    need: Array  # [M]: from 0 to 1
    known: Array  # [M]: the samples for which each input's gain has been known
    probed: Array  # [M]: and those for which it has not
    pinned: Array  # [M]: the share of recent samples for which each has stayed at an end of the range tried


def blank_probing(inputs: int) -> Probing:
    return Probing(*np.zeros((len(Probing._fields), inputs)))


def revise(
    probing: Probing, settled: float, tried: Array, u: Array, y: Array, squares: Array, variances: Array
) -> None:
    """From the square of each input's estimated gain, and the variance of that gain.

    The plant has seemed to be the same for `settled` samples. `tried` has the lowest and highest inputs so far.
    """
    is_astray = False
    for output in range(len(y)):
        is_astray |= abs(y[output]) > 1
    for i in range(len(probing.need)):
        is_at_an_end = min(u[i] - tried[0, i], tried[1, i] - u[i]) < 1e-3
        probing.pinned[i] += constants.PINNED_RATE * (is_at_an_end - probing.pinned[i])
        need = _doubt(squares[i], variances[i])
        probing.known[i] = min(probing.known[i] + (need == 0), settled)
        need /= 1 + (probing.known[i] / constants.CONVINCED) ** 4
        # On a bound nothing checks the gain, and an output that stays out of its range suggests a wrong one.
        need = max(need, is_astray * probing.pinned[i] ** constants.ASTRAY)
        probing.need[i] = need / (1 + (probing.probed[i] / constants.PATIENCE) ** 2)
        probing.probed[i] += need


def _doubt(square: float, variance: float) -> float:
    """From 0 for a gain that is known, to 1."""
    return min(max(math.sqrt(variance / square) / constants.KNOWN_GAIN - 1, 0.0), 1.0) if square > 0 else 1.0
