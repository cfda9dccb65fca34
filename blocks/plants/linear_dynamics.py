"""A linear system with dead times, as equations for controllers and estimators."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from blockflow import Array, Dynamics, Taps
from blockflow.blocks.math.linear_system import System
from blockflow.jit import copy_into, fill, kernel, scratch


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
        return self.matrices.step, np.ascontiguousarray(self.matrices.C_model)

    @property
    def users_code(self) -> str:
        return ""

    @property
    def effort(self) -> float:
        return self.matrices.step.size / 20

    @functools.cached_property
    def rollout_function(self) -> Callable[..., None]:
        return _roll_out

    @functools.cached_property
    def slope_functions(self) -> tuple[Callable[..., None], Callable[..., None]]:
        return _of_steps, _of_outputs

    def _sampled(self, B: Array, share: float) -> tuple[Array, Array]:
        """A and B over that share of a period."""
        system = self._system._replace(B=B)
        return (system.zero_order_hold(share * self.dt) if self._continuous else system)[:2]


def _advance(z: Array, w: Array, t: float, data: Any) -> None:
    step, n = data[0], len(data[0])
    following = scratch(n, np.float64)
    for i in range(n):
        for j in range(step.shape[1]):
            following[i] += step[i, j] * (z[j] if j < n else w[j - n])
    copy_into(z, following)


def _measure(z: Array, t: float, data: Any, y: Array) -> None:
    for i in range(len(y)):
        y[i] = 0.0
        for j in range(data[1].shape[1]):
            y[i] += data[1][i, j] * z[j]


def _of_steps(follower: Any, past_limits: bool) -> None:
    for tick in range(len(follower.raw_steps)):
        copy_into(follower.raw_steps[tick], follower.data[0])


def _of_outputs(follower: Any) -> None:
    for ahead in range(len(follower.raw_readings)):
        copy_into(follower.raw_readings[ahead], follower.data[1])


@kernel(fastmath={"contract"})
def _roll_out(roller: Any, slot: int, draw: int) -> None:
    outputs, (step, C), hold, taps = roller.rollouts.outputs[slot], roller.data, roller.hold, len(roller.lags)
    # Each holds the states, the taps and the disturbances of this tile's samples.
    n, both = len(step), scratch((2, step.shape[1], outputs.shape[3]), np.float64)
    now, coming = both[0], both[1]
    for i in range(n):
        fill(now[i], roller.zs[draw, i])
    for ahead in range(len(outputs)):
        for i in range(len(C)):
            _combine(C[i], now, outputs[ahead, draw, i])
        for tick in range(ahead * hold, min(ahead + 1, len(outputs) - 1) * hold):
            for tap in range(taps):
                roller.read_tap(slot, draw, tick, tap, 0, now[n + tap])
            for i in range(n + taps, len(now)):
                fill(now[i], roller.outset.d[tick, i - n - taps])
            for i in range(n):
                _combine(step[i], now, coming[i])
            now, coming = coming, now


def _combine(weights: Array, rows: Array, out: Array) -> None:
    fill(out, 0.0)
    for j in range(len(weights)):
        weight, row = weights[j], rows[j]
        for lane in range(len(out) if weight else 0):
            out[lane] += weight * row[lane]
