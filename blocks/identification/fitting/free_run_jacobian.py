"""Free-run errors of a network and their derivatives in all its weights, by forward differentiation.

The parameters are, in order: the rows of `weights`, the rows of `readout`, and the logit of each leak.
"""

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.network import Array, Network, dot
from blockflow.jit import kernel

# Rows of (start, release, stop): y is measured before `release`, and predicted after.
Windows = NDArray[np.int64]


def free_run_errors(network: Network, readout: Array, u: Array, y: Array, windows: Windows) -> Array:
    """Prediction less measurement, [predicted rows, outputs], on scaled signals."""
    return _evaluate(network, readout, u, y, windows, 0)[0]


def free_run_jacobian(network: Network, readout: Array, u: Array, y: Array, windows: Windows) -> Array:
    """The errors' derivatives, [predicted rows, outputs, parameters]."""
    return _evaluate(network, readout, u, y, windows, network.weights.size + readout.size + network.size)[1]


def _evaluate(
    network: Network, readout: Array, u: Array, y: Array, windows: Windows, parameters: int
) -> tuple[Array, Array]:
    errors = np.empty((int(np.sum(windows[:, 2] - windows[:, 1])), network.output_count))
    jacobian = np.empty((*errors.shape, parameters))
    fed_back = network.size + network.output_slots.size
    # The lagged inputs and the constant do not depend on the parameters.
    loops = [np.ascontiguousarray(matrix[:, :fed_back]) for matrix in (network.weights, readout)]
    _run(network.weights, readout, *loops, network.leak, network.limits, u, y, windows, errors, jacobian)
    return errors, jacobian


@kernel(fastmath=("contract", "reassoc"), doing="the model fit")
def _run(
    weights: Array,
    readout: Array,
    weights_loop: Array,
    readout_loop: Array,
    leak: Array,
    limits: Array,
    u: Array,
    y: Array,
    windows: Windows,
    errors: Array,
    jacobian: Array,
) -> None:
    (size, features), (outputs, fed_back), count = weights.shape, readout_loop.shape, jacobian.shape[2]
    state, target, now = np.empty(features), np.empty(size), np.empty(outputs)
    d_state, d_drive = np.empty((fed_back, count)), np.empty((size, count))
    d_now, d_step = np.empty((outputs, count)), np.empty((outputs, count))
    row = 0
    for window in range(len(windows)):
        start, release, stop = windows[window, 0], windows[window, 1], windows[window, 2]
        _start_cold(state, size, fed_back, u[start], y[start])
        d_state.fill(0.0)
        d_now.fill(0.0)
        for k in range(start, stop - 1):
            if k < release:
                for channel in range(outputs):
                    now[channel] = y[k, channel]
            _push(state, size, fed_back, now)
            _push(state, fed_back, features - 1, u[k])
            for unit in range(size):
                target[unit] = np.tanh(dot(weights[unit], state))
            if count:
                _push(d_state.reshape(-1), size * count, fed_back * count, d_now.reshape(-1))
            if count and size:
                np.dot(weights_loop, d_state, d_drive)
                _differentiate_units(d_state, d_drive, state, target, leak)
            for unit in range(size):
                state[unit] += leak[unit] * (target[unit] - state[unit])
            if k + 1 < release:
                continue
            if count:
                np.dot(readout_loop, d_state, d_step)
            for channel in range(outputs):
                free = now[channel] + dot(readout[channel], state)
                now[channel] = min(max(free, limits[0, channel]), limits[1, channel])
                errors[row, channel] = now[channel] - y[k + 1, channel]
                if count:
                    for slot in range(features):
                        d_step[channel, (size + channel) * features + slot] += state[slot]
                    passes = 1.0 if free == now[channel] else 0.0
                    for p in range(count):
                        d_now[channel, p] = passes * (d_now[channel, p] + d_step[channel, p])
                        jacobian[row, channel, p] = d_now[channel, p]
            row += 1


def _start_cold(state: Array, size: int, fed_back: int, u: Array, y: Array) -> None:
    state.fill(0.0)
    for slot in range(size, fed_back):
        state[slot] = y[(slot - size) % len(y)]
    for slot in range(fed_back, len(state) - 1):
        state[slot] = u[(slot - fed_back) % len(u)]
    state[-1] = 1.0


def _push(lags: Array, start: int, stop: int, newest: Array) -> None:
    """Shift lags[start:stop] along, a whole sample at a time so that the copies vectorise."""
    width = len(newest)
    for at in range(stop - width, start - 1, -width):
        older, newer = lags[at : at + width], newest if at == start else lags[at - width : at]
        for i in range(width):
            older[i] = newer[i]


def _differentiate_units(d_state: Array, d_drive: Array, state: Array, target: Array, leak: Array) -> None:
    """Carry the derivatives through x ← x + leak·(tanh(drive) - x)."""
    size, count = d_drive.shape
    for unit in range(size):
        kept, slope = 1 - leak[unit], leak[unit] * (1 - target[unit] ** 2)
        for p in range(count):
            d_state[unit, p] = kept * d_state[unit, p] + slope * d_drive[unit, p]
        for slot in range(len(state)):
            d_state[unit, unit * len(state) + slot] += slope * state[slot]
        d_state[unit, count - size + unit] += leak[unit] * kept * (target[unit] - state[unit])
