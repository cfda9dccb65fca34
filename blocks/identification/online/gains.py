"""Each input's gain on an output at the present state, and how well it is known."""

import numpy as np

from blockflow.blocks.identification.network import Array, advance, dot
from blockflow.blocks.identification.online import hypotheses
from blockflow.blocks.identification.online.evidence import variance_of
from blockflow.blocks.identification.online.gentle_start import Caution
from blockflow.blocks.identification.online.posterior_model import Memory, Setup, latest_inputs
from blockflow.jit import copy_into, kernel, scratch


@kernel(fastmath=True)
def add_gains(
    setup: Setup,
    memory: Memory,
    caution: Caution,
    count: int,
    weights: Array,
    squares: Array,
    variances: Array,
) -> None:
    """Add the square of each input's gain on one output to squares[M], and its variance to variances[M].

    The gain is the sum over the input's lags. A nonlinear term adds its slope over the inputs tried so far.
    """
    regressors, slopes = setup.regressors, scratch(len(weights), np.float64)
    for channel in range(len(squares)):
        _secants(
            setup, memory, channel, caution.tried[0, channel], caution.tried[1, channel], weights, slopes
        )
        for term in range(regressors.inputs, regressors.bias):
            slopes[term] = (term - regressors.inputs) // regressors.input_lags == channel
        squares[channel] += dot(slopes, weights) ** 2
        variances[channel] += variance_of(setup.posterior, count, slopes)


def _secants(
    setup: Setup, memory: Memory, channel: int, low: float, high: float, weights: Array, slopes: Array
) -> None:
    regressors, count, is_curved = setup.regressors, memory.readout.shape[1], False
    for term in range(regressors.shapes, regressors.steps):
        slopes[term] = 0.0
        is_curved |= weights[term] != 0
    state, u = scratch(len(memory.state), np.float64), scratch(hypotheses.input_count(regressors), np.float64)
    for sign in range(-1, 2 if is_curved and high > low else -1, 2):
        copy_into(state, memory.state)
        copy_into(u, latest_inputs(setup, state))
        u[channel] = high if sign > 0 else low
        advance(setup.weights, setup.leak, setup.factors, setup.output_lags, state[:count], u, state[count:])
        for term in range(regressors.shapes, regressors.steps):
            if weights[term] != 0:
                slopes[term] += sign * dot(regressors.basis[term], state) / (high - low)
