"""A linear system with dead times, as equations for controllers and estimators."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Dynamics, Taps
from blockflow.blocks.math.linear_system import System
from blockflow.jit import kernel

Indices = NDArray[np.intp]

_LANES = 128


class Matrices(NamedTuple):
    """x[k+1] = step·[x, taps, d], and y = C x + D u. The model's output is C_model x."""

    step: Array
    C: Array
    D: Array
    C_model: Array


class LinearDynamics(Dynamics):
    """Column j of the system's B and D takes entry `channels[j]` of u, `delays[j]` seconds late.

    The state is the system's own. Where there is a D, it goes on with what the delayed inputs add to the output, and
    then with the last input, which is what a controller sees of an undelayed one just before it acts.
    """

    is_linear = True

    def __init__(
        self,
        system: System,
        dt: float,
        continuous: bool,
        u0: Array,
        *,
        channels: Sequence[int] | None = None,
        delays: Array | None = None,
        E: Array | None = None,
        dead_time: Array | None = None,
    ) -> None:
        n, (outputs, columns) = len(system.A), system.D.shape
        self._system, self._continuous, self._E = system, continuous, np.zeros((n, 0)) if E is None else E
        self._channels = np.arange(columns) if channels is None else np.array(channels)
        delays = np.zeros(columns) if delays is None else delays
        self._whole, self._fractions = Taps.split(delays, dt, continuous)
        self._ceiling = self._whole + (self._fractions > 0)
        self.is_direct = bool(system.D[:, self._ceiling == 0].any())
        self._holds_delayed = bool(system.D[:, self._ceiling > 0].any())
        lags = [*self._whole.tolist(), *self._ceiling.tolist()]
        pairs = [*zip(2 * self._channels.tolist(), lags, strict=True)]
        pairs += [
            (self._channels[j], max(self._ceiling[j] - 1, 0)) for j in np.flatnonzero(system.D.any(axis=0))
        ]
        self._taps = {pair: index for index, pair in enumerate(dict.fromkeys(pairs))}
        delayed = system.D @ (u0[self._channels] * (self._ceiling > 0))
        memory = np.concatenate([np.zeros(n), *[delayed] * self._holds_delayed, *[u0] * self.is_direct])
        self._size = len(memory)
        super().__init__(
            *("The linear model", dt, _advance, _measure),
            memory=memory,
            states=np.arange(len(memory)),
            taps=Taps.of(self._taps),
            u0=u0,
            dead_time=np.tile(delays, (outputs, 1)) if dead_time is None else dead_time,
            disturbances=self._E.shape[1],
        )

    @functools.cached_property
    def matrices(self) -> Matrices:
        (_, B, C, D), n, size = self._system, len(self._system.A), self._size
        step = np.zeros((size, size + len(self._taps) + self.disturbances))
        taps, selected = step[:, size : size + len(self._taps)], np.eye(self.inputs)[self._channels]
        step[:n, :n], whole_period = self._sampled(np.hstack([B, self._E]), 1.0)
        step[:n, size + len(self._taps) :] = whole_period[:, len(selected) :]
        for j, channel in enumerate(self._channels):
            # The newer input acts for the end of the period, and the older for the rest.
            fraction = self._fractions[j]
            newer = self._sampled(B[:, j : j + 1], 1 - fraction)[1][:, 0] if fraction else whole_period[:, j]
            taps[:n, self._taps[channel, self._whole[j]]] += newer
            taps[:n, self._taps[channel, self._ceiling[j]]] += whole_period[:, j] - newer
            if self._ceiling[j] and D[:, j].any():
                taps[n : n + len(C), self._taps[channel, self._ceiling[j] - 1]] += D[:, j]
            elif D[:, j].any():
                taps[size - self.inputs + channel, self._taps[channel, 0]] = 1
        C, direct = (
            np.hstack([C, *[np.eye(len(C))] * self._holds_delayed]),
            D * (self._ceiling == 0) @ selected,
        )
        C_model = np.hstack([C, *[direct] * self.is_direct])
        return Matrices(step, np.pad(C, [(0, 0), (0, size - C.shape[1])]), direct, C_model)

    @property
    def is_stabilizable(self) -> bool:
        """Whether the inputs reach every growing mode, by the Popov–Belevitch–Hautus test."""
        n, (channels, lags) = len(self._system.A), self.taps
        A, taps = self.matrices.step[:n, :n], self.matrices.step[:n, self._size : self._size + len(lags)]
        for pole in (pole for pole in np.linalg.eigvals(A) if abs(pole) > 1 + 1e-6):
            U, values, _ = np.linalg.svd(A - pole * np.eye(n))
            modes = U[:, values <= max(1e-9 * abs(pole), values[-1])].conj().T
            reach = modes @ (taps * pole ** -lags.astype(float)) @ np.eye(self.inputs)[channels]
            if np.linalg.matrix_rank(reach / np.abs(reach).max(axis=0).clip(1e-300), 1e-9) < len(modes):
                return False
        return True

    @property
    def data(self) -> tuple[Array, Array]:
        return self.matrices.step, self.matrices.C_model

    def step_jacobians(self, zs: Array, ws: Array, ts: Array, free: Indices, past_limits: bool) -> Array:
        return self.matrices.step[None].repeat(len(zs), axis=0)

    def output_jacobians(self, zs: Array, ts: Array, free: Indices) -> Array:
        return self.matrices.C_model[None].repeat(len(zs), axis=0)

    def roll_out(self, zs: Array, history: Array, inputs: Array, d: Array, t: float, hold: int) -> Array:
        horizon, _, samples = inputs.shape
        outputs = np.empty((horizon + 1, len(zs), self.outputs, samples))
        roll_out = _roll_out.for_work(horizon * hold * samples * len(zs) * self.matrices.step.size // 20)
        roll_out(
            len(zs) * -(-samples // _LANES), zs, history, inputs, *self.taps, d, hold, *self.data, outputs
        )
        return outputs

    def _sampled(self, B: Array, share: float) -> tuple[Array, Array]:
        """A and B over that share of a period."""
        system = self._system._replace(B=B)
        return (system.zero_order_hold(share * self.dt) if self._continuous else system)[:2]


def _advance(z: Array, w: Array, t: float, data: Any) -> None:
    step, n = data[0], len(data[0])
    following = np.zeros(n)
    for i in range(n):
        for j in range(step.shape[1]):
            following[i] += step[i, j] * (z[j] if j < n else w[j - n])
    for i in range(n):
        z[i] = following[i]


def _measure(z: Array, t: float, data: Any, y: Array) -> None:
    for i in range(len(y)):
        y[i] = 0.0
        for j in range(data[1].shape[1]):
            y[i] += data[1][i, j] * z[j]


@kernel(parallel=True, fastmath={"contract"}, doing="the linear rollouts")
def _roll_out(
    index: int,
    zs: Array,
    history: Array,
    inputs: Array,
    channels: Indices,
    lags: Indices,
    d: Array,
    hold: int,
    step: Array,
    C: Array,
    outputs: Array,
) -> None:
    (horizon, _, samples), draw, first = inputs.shape, index % len(zs), index // len(zs) * _LANES
    n, lanes, z = len(step), min(_LANES, samples - first), zs[draw]
    # Each holds the states, the taps and the disturbances of this tile's samples.
    now, coming = np.empty((step.shape[1], _LANES)), np.empty((step.shape[1], _LANES))
    for i in range(n):
        _fill(now[i], z[i])
    for ahead in range(horizon + 1):
        for i in range(len(C)):
            _combine(C[i], now, outputs[ahead, draw, i, first : first + lanes])
        for tick in range(ahead * hold, min(ahead + 1, horizon) * hold):
            for i in range(len(lags)):
                tap, j, then = now[n + i], channels[i], tick - lags[i]
                _fill(tap, z[n + j] + (history[len(history) + then, j] if then < 0 else 0.0))
                planned = inputs[max(then, 0) // hold, j, first:]
                for lane in range(lanes if then >= 0 else 0):
                    tap[lane] += planned[lane]
            for i in range(d.shape[1]):
                _fill(now[n + len(lags) + i], d[tick, i])
            for i in range(n):
                _combine(step[i], now, coming[i, :lanes])
            now, coming = coming, now


def _fill(row: Array, value: float) -> None:
    for lane in range(len(row)):
        row[lane] = value


def _combine(weights: Array, rows: Array, out: Array) -> None:
    _fill(out, 0.0)
    for j in range(len(weights)):
        weight, row = weights[j], rows[j]
        for lane in range(len(out) if weight else 0):
            out[lane] += weight * row[lane]
