"""Notice a loop that has run past its reference and stays there. Sizes: L outputs, in the scaled units.

Beyond the data, a polynomial can reverse an input's gain. The loop then pushes the wrong way until it rests, where it
learns nothing more. A linear model extrapolates more soberly, so it takes over if it would push the other way.
"""

from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.network import Array
from blockflow.blocks.identification.online import constants
from blockflow.blocks.identification.online.evidence import solve
from blockflow.blocks.identification.online.noise_models import Sums
from blockflow.blocks.identification.online.posterior_model import (
    Memory,
    Setup,
    condition_best,
    latest_inputs,
)
from blockflow.jit import scratch


class Stranding(NamedTuple):
    reference: Array  # [L]: as the controller last gave it, or NaN
    covered: Array  # [2, L]: the lowest and highest outputs so far
    stranded: Array  # [L]: the samples in a row for which each has been stranded
    onset: Array  # [L]: where it was before those
    longest: Array  # [L]: the most such samples that brought it no nearer, as they do on a plant that is merely slow
    is_linear: Array  # [1]: whether the nonlinear terms are set aside


def blank_stranding(outputs: int) -> Stranding:
    return Stranding(
        np.full(outputs, np.nan),
        np.outer([np.inf, -np.inf], np.ones(outputs)),
        np.zeros(outputs),
        np.zeros(outputs),
        np.zeros(outputs),
        np.zeros(1),
    )


def review(stranding: Stranding, setup: Setup, memory: Memory, sums: Sums, tried: Array) -> None:
    """After a sample. `tried` has the lowest and highest inputs so far."""
    y, is_stranded = memory.state[memory.readout.shape[1] :], False
    for i in range(len(y)):
        _count(stranding, i, y[i])
        is_stranded |= stranding.stranded[i] > 0
        if stranding.stranded[i] >= constants.STRANDED_FOR and not stranding.is_linear[0]:
            stranding.is_linear[0] = (
                _push(setup, memory, sums, i, tried) * (y[i] - stranding.reference[i]) > 0
            )
    stranding.is_linear[0] *= is_stranded


def _count(stranding: Stranding, i: int, y: float) -> None:
    """A reference that the output has never got to may be out of reach, and does not count."""
    covered, stranded, (far, near) = stranding.covered, stranding.stranded, constants.STRANDED
    low, high, wanted = min(covered[0, i], y), max(covered[1, i], y), stranding.reference[i]
    is_above = low < wanted < y - far and y > high - near
    is_below = high > wanted > y + far and y < low + near
    covered[0, i], covered[1, i] = low, high
    stranded[i] = stranded[i] + 1 if is_above or is_below else 0
    if not stranded[i]:
        stranding.onset[i] = y
    elif abs(y - wanted) > abs(stranding.onset[i] - wanted) - constants.LEAST_PROGRESS:
        stranding.longest[i] = max(stranding.longest[i], stranded[i])


def _push(setup: Setup, memory: Memory, sums: Sums, output: int, tried: Array) -> float:
    """What the present inputs do to an output by the linear model, beside the middle of those tried."""
    regressors, u, push = setup.regressors, latest_inputs(setup, memory.state), 0.0
    zeros, weights = scratch(len(regressors.basis), np.float64), scratch(len(regressors.basis), np.float64)
    solve(setup.posterior, condition_best(setup, memory, sums, output, True), zeros, weights)
    for term in range(tried.shape[1] * regressors.input_lags):
        j = term // regressors.input_lags
        push += weights[regressors.inputs + term] * (u[j] - (tried[0, j] + tried[1, j]) / 2)
    return push


def warnings(longest: Array) -> list[str]:
    return [
        f"for {samples:.0f} samples in a row, y[{i}] stayed far from a reference that it had got to before. Unless a "
        "load, a bound or the weight R explains that, the model's gain is wrong there. Start from a model that was "
        "fitted to data from that region."
        for i, samples in enumerate(longest)
        if samples >= constants.LONG_STRANDED
    ]
