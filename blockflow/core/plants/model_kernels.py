"""The compiled loops around a plant's `advance` and `measure`. dynamics.py explains their arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.parameters import Array
from blockflow.jit import Kernel, jacobian_of, kernel

Function = Callable[..., None]
Indices = NDArray[np.intp]

LANES = 64


def following_kernel(advance: Function, measure: Function) -> Kernel:
    @kernel(doing="the plant's model")
    def follow(
        free: Indices,
        channels: Indices,
        lags: Indices,
        times: Array,
        d: Array,
        plan: Array,
        gains: Array,
        nominal: Array,
        limits: Array,
        line: Array,
        zs: Array,
        ws: Array,
        states: Array,
        outputs: Array,
        data: Any,
    ) -> None:
        """`line` starts with the past inputs, zs[0] is z, and states[0] ends with the last input. The rest is filled
        in.
        """
        (horizon, m), ticks = plan.shape, len(ws)
        hold, depth, biases = ticks // max(horizon, 1), len(line) - ticks, zs.shape[1] - m - outputs.shape[1]
        for ahead in range(horizon + 1):
            first, state = ahead * hold, states[ahead]
            measure(zs[first], times[first], data, outputs[ahead])
            for i in range(outputs.shape[1]):
                outputs[ahead, i] += zs[first, biases + m + i]
            for i in range(len(free)):
                state[i] = zs[first, free[i]]
            for i in range(depth * m):
                state[len(free) + i] = line[first + i // m, i % m]
            if ahead == horizon:
                break
            if len(gains):
                _feed_back(plan[ahead], gains[ahead], state, nominal[ahead], limits[ahead])
            for j in range(m):
                states[ahead + 1, len(state) - m + j] = plan[ahead, j]
            for tick in range(first, first + hold):
                for j in range(m):
                    line[depth + tick, j] = plan[ahead, j]
                for i in range(len(lags)):
                    ws[tick, i] = line[depth + tick - lags[i], channels[i]] + zs[0, biases + channels[i]]
                for i in range(d.shape[1]):
                    ws[tick, len(lags) + i] = d[tick, i]
                for i in range(zs.shape[1]):
                    zs[tick + 1, i] = zs[tick, i]
                advance(zs[tick + 1], ws[tick], times[tick], data)

    return follow


def _feed_back(u: Array, gain: Array, state: Array, nominal: Array, limits: Array) -> None:
    for j in range(len(u)):
        wanted, last = u[j], state[len(state) - len(u) + j]
        for i in range(len(state)):
            wanted += gain[j, i] * (state[i] - nominal[i])
        u[j] = min(max(wanted, limits[0, j], last + limits[2, j]), limits[1, j], last + limits[3, j])


def read_tap(
    history: Array, inputs: Array, channel: int, tick: int, hold: int, first: int, bias: float, out: Array
) -> None:
    """One input at a tick, which is negative for the past, for len(out) sequences from `first` on."""
    if tick < 0:
        for lane in range(len(out)):
            out[lane] = history[len(history) + tick, channel] + bias
    else:
        planned = inputs[tick // hold, channel, first:]
        for lane in range(len(out)):
            out[lane] = planned[lane] + bias


def rollout_kernel(advance: Function, measure: Function) -> Kernel:
    """One sequence after another. Plants that can put them side by side in vector lanes have kernels of their own."""

    @kernel(parallel=True, doing="the plant's rollouts")
    def roll_out(
        index: int,
        zs: Array,
        history: Array,
        inputs: Array,
        channels: Indices,
        lags: Indices,
        d: Array,
        t: float,
        dt: float,
        hold: int,
        data: Any,
        outputs: Array,
    ) -> None:
        (horizon, m, samples), draw, first = inputs.shape, index % len(zs), index // len(zs) * LANES
        z, w, y = np.empty(zs.shape[1]), np.empty(len(lags) + d.shape[1]), np.empty(outputs.shape[2])
        bias = zs[draw, len(z) - m - len(y) :]
        for sample in range(first, min(first + LANES, samples)):
            for i in range(len(z)):
                z[i] = zs[draw, i]
            for ahead in range(horizon + 1):
                measure(z, t + ahead * hold * dt, data, y)
                for i in range(len(y)):
                    outputs[ahead, draw, i, sample] = y[i]
                for tick in range(ahead * hold, min(ahead + 1, horizon) * hold):
                    for i in range(len(lags)):
                        j = channels[i]
                        read_tap(history, inputs, j, tick - lags[i], hold, sample, bias[j], w[i : i + 1])
                    for i in range(d.shape[1]):
                        w[len(lags) + i] = d[tick, i]
                    advance(z, w, t + tick * dt, data)

    return roll_out


def differencing_kernels(advance: Function, measure: Function) -> tuple[Kernel, Kernel]:
    """For the Jacobians of the step and of the output."""

    def stepped(v: Array, rest: Any, out: Array) -> None:
        t, free, z, data = rest
        for i in range(len(z)):
            z[i] = v[i]
        advance(z, v[len(z) :], t, data)
        for i in range(len(free)):
            out[i] = z[free[i]]

    def measured(v: Array, rest: Any, out: Array) -> None:
        measure(v, rest[0], rest[1], out)

    step_jacobian, output_jacobian = jacobian_of(stepped), jacobian_of(measured)

    @kernel(doing="the plant's derivatives")
    def of_steps(zs: Array, ws: Array, ts: Array, free: Indices, data: Any, out: Array) -> None:
        size = zs.shape[1]
        v, z, columns = np.empty(size + ws.shape[1]), np.empty(size), np.empty(out.shape[2], np.intp)
        for i in range(len(columns)):
            columns[i] = free[i] if i < len(free) else size + i - len(free)
        for row in range(len(zs)):
            for i in range(len(v)):
                v[i] = zs[row, i] if i < size else ws[row, i - size]
            step_jacobian(v, columns, (ts[row], free, z, data), out[row])

    @kernel(doing="the plant's derivatives")
    def of_outputs(zs: Array, ts: Array, free: Indices, data: Any, out: Array) -> None:
        for row in range(len(zs)):
            output_jacobian(zs[row], free, (ts[row], data), out[row])

    return of_steps, of_outputs


@kernel(fastmath={"contract"}, doing="the linearised model")
def predict(
    steps: Array,
    readings: Array,
    xs: Array,
    ws: Array,
    ys: Array,
    x: Array,
    actual: Array,
    channels: Indices,
    lags: Indices,
    outputs: Array,
    slopes: Array,
) -> None:
    """Run the Jacobians `steps` and `readings` from the state x, under the taps and disturbances `actual`.

    They were taken at the points xs, ws and ys, and are used again and again if they are too few for the horizon.
    slopes[H + 1, L, H·M] gets the outputs' sensitivity to the plan.
    """
    horizon, n = len(outputs) - 1, len(x)
    hold, m = len(actual) // horizon, slopes.shape[2] // horizon
    # Column 0 is the state's departure from its point, and the others are its slopes.
    now, coming = np.zeros((n, 1 + slopes.shape[2])), np.zeros((n, 1 + slopes.shape[2]))
    for i in range(n):
        now[i, 0] = x[i] - xs[0, i]
    for tick in range(len(actual) + 1):
        at, reached = tick % len(steps), min(tick // hold + 1, horizon) * m
        if tick % hold == 0:
            ahead, point = tick // hold, tick // hold % len(readings)
            for i in range(outputs.shape[1]):
                outputs[ahead, i] = ys[point, i]
                for j in range(n):
                    weight = readings[point, i, j]
                    if weight != 0:
                        outputs[ahead, i] += weight * now[j, 0]
                        for column in range(reached):
                            slopes[ahead, i, column] += weight * now[j, 1 + column]
        if tick == len(actual):
            break
        for i in range(n):
            row = coming[i]
            for column in range(1 + reached):
                row[column] = 0.0
            for j in range(n):
                weight = steps[at, i, j]
                if weight != 0:
                    for column in range(1 + reached):
                        row[column] += weight * now[j, column]
            for j in range(actual.shape[1]):
                row[0] += steps[at, i, n + j] * (actual[tick, j] - ws[at, j])
                if j < len(lags) and tick >= lags[j]:
                    row[1 + (tick - lags[j]) // hold * m + channels[j]] += steps[at, i, n + j]
            if at + 1 == len(steps) and len(readings) == 1:  # back to the first point
                row[0] += xs[at + 1, i] - xs[0, i]
        now, coming = coming, now
