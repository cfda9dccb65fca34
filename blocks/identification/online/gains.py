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
    """Add the square of each input's gain on one output to squares[M, 2], and its variance to variances[M, 2].

    The first measure is the sum over the input's lags. The second favours the early lags, because the plain sum is
    near zero for an inverse response. A nonlinear term adds its slope over the inputs tried so far.
    """
    regressors, slopes = setup.regressors, scratch(len(weights), np.float64)
    for channel in range(len(squares)):
        low, high = caution.tried[0, channel], caution.tried[1, channel]
        _secants(setup, memory, channel, low, high, weights, slopes)
        for early in range(1, -1, -1):
            for term in range(regressors.inputs, regressors.bias):
                source, lag = divmod(term - regressors.inputs, regressors.input_lags)
                slopes[term] = 1 - early * lag / regressors.input_lags if source == channel else 0.0
            squares[channel, early] += dot(slopes, weights) ** 2
            variances[channel, early] += variance_of(setup.posterior, count, slopes)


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
