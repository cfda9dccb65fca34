"""The output-feedback reservoir that online learning and offline fitting share.

With u and y scaled to about ±1, one tick is

    d = [y[k], …, y[k-output_lags+1], u[k], …, u[k-input_lags+1]]
    x ← (1 - leak)·x + leak·tanh(W x + W_in d + b)
    p = products of two or three of the units x, of which there may be none
    y[k+1] = y[k] + readout · [x, p, d, 1]

The vector [x, p, d, 1] is both the network's whole state and the features that a readout sees.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from blockflow.jit import compiled_apart, kernel, scratch

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

# By default a fed-back prediction is held within this many half ranges of the centre, so that a poor
# readout gives a poor rollout and not an infinite one.
FEEDBACK_LIMIT = 30.0


@dataclass(frozen=True)
class Scaling:
    """Maps each channel's range onto -1 … 1."""

    center: Array
    half_range: Array

    @classmethod
    def of(cls, ranges: ArrayLike) -> Scaling:
        """The scaling for one [low, high] pair per channel."""
        low, high = np.asarray(ranges, dtype=float).reshape(-1, 2).T
        return cls((low + high) / 2, (high - low) / 2)

    def apply(self, values: ArrayLike) -> Array:
        return (np.asarray(values, dtype=float) - self.center) / self.half_range

    def undo(self, scaled: Array) -> Array:
        return scaled * self.half_range + self.center


@dataclass(frozen=True)
class Network:
    """The fixed part of a model: all but its readout, an array [outputs, features]."""

    weights: Array  # [W, W_in, b]: a row per unit, a column per feature
    leak: Array  # for each unit
    output_lags: int
    input_lags: int
    u: Scaling
    y: Scaling
    limits: Array  # [2, outputs]: the lowest and highest scaled prediction
    # [products, 3]: the units that each product multiplies. -1, the feature that is always 1, stands for none.
    factors: Indices = field(default_factory=lambda: np.empty((0, 3), np.intp))

    @classmethod
    def random(
        cls,
        rng: np.random.Generator,
        u: Scaling,
        y: Scaling,
        *,
        size: int = 50,
        output_lags: int = 2,
        input_lags: int = 2,
        leak: ArrayLike = 1.0,
        spectral_radius: float = 0.5,
        input_scale: float = 0.5,
        bias_scale: float = 0.5,
    ) -> Network:
        """A dense network with uniformly drawn weights."""
        lagged = output_lags * len(y.center) + input_lags * len(u.center)
        weights = np.hstack(
            [
                with_spectral_radius(rng.uniform(-1, 1, (size, size)), spectral_radius),
                rng.uniform(-input_scale, input_scale, (size, lagged)),
                rng.uniform(-bias_scale, bias_scale, (size, 1)),
            ]
        )
        return cls(weights, np.full(size, leak, dtype=float), output_lags, input_lags, u, y, wide_limits(y))

    @property
    def size(self) -> int:
        return self.weights.shape[0]

    @property
    def first_lag(self) -> int:
        return self.size + len(self.factors)

    @property
    def wiring(self) -> tuple[Array, Array, Indices, int]:
        """The first arguments of `advance`."""
        return self.weights, self.leak, self.factors, self.output_lags

    @property
    def feature_count(self) -> int:
        return self.weights.shape[1]

    @property
    def input_count(self) -> int:
        return len(self.u.center)

    @property
    def output_count(self) -> int:
        return len(self.y.center)

    @property
    def output_slots(self) -> Indices:
        """Where each past output sits among the features: [lag, channel]."""
        slots = np.arange(self.output_lags * self.output_count)
        return self.first_lag + slots.reshape(self.output_lags, -1)

    @property
    def input_slots(self) -> Indices:
        """Where each past input sits among the features: [lag, channel]."""
        slots = np.arange(self.input_lags * self.input_count)
        return self.first_lag + self.output_slots.size + slots.reshape(self.input_lags, -1)

    def features(self, u: ArrayLike, y: ArrayLike, state: Array) -> Array:
        """Run over a record [ticks, channels], advancing `state`. Row k predicts y[k+1] - y[k]."""
        inputs, outputs = self.u.apply(u), self.y.apply(y)
        rows = np.empty((len(inputs), self.feature_count))
        _record(*self.wiring, state, inputs, outputs, rows)
        return rows

    def free_run(self, readout: Array, u: ArrayLike, y0: ArrayLike, state: Array) -> Array:
        """Outputs y[0] = y0, …, y[ticks] on the model's own predictions, advancing `state`."""
        inputs = self.u.apply(u)
        outputs = np.empty((len(inputs) + 1, self.output_count))
        outputs[0] = self.y.apply(y0)
        _free_run(*self.wiring, self.limits, readout, state, inputs, outputs)
        return self.y.undo(outputs)


def wide_limits(y: Scaling) -> Array:
    return np.outer([-FEEDBACK_LIMIT, FEEDBACK_LIMIT], np.ones(len(y.center)))


def with_spectral_radius(matrix: Array, radius: float) -> Array:
    largest = np.abs(np.linalg.eigvals(matrix)).max(initial=0.0)
    return matrix * (radius / largest) if largest > 0 else matrix


@compiled_apart
def advance(
    weights: Array, leak: Array, factors: Indices, output_lags: int, state: Array, u: Array, y: Array
) -> None:
    """One tick in place, on scaled u[k] and y[k]. For use inside kernels."""
    size = len(weights)
    push_lags(state, size + len(factors), output_lags, u, y)
    drive = scratch(size, np.float64)
    for unit in range(size):
        drive[unit] = dot(weights[unit], state)
    for unit in range(size):
        state[unit] += leak[unit] * (np.tanh(drive[unit]) - state[unit])
    for j in range(len(factors)):
        state[size + j] = state[factors[j, 0]] * state[factors[j, 1]] * state[factors[j, 2]]


def scale_inputs(scaling: Array, u: Array, d: Array, scaled: Array) -> None:
    """The inputs and then as many disturbances as there is room for. `scaling` has the centres and the half ranges."""
    for i in range(len(scaled)):
        scaled[i] = ((u[i] if i < len(u) else d[i - len(u)]) - scaling[0, i]) / scaling[1, i]


def push_lags(state: Array, first_lag: int, output_lags: int, u: Array, y: Array) -> None:
    first_input = first_lag + output_lags * len(y)
    _push(state, first_lag, first_input, y)
    _push(state, first_input, len(state) - 1, u)
    state[-1] = 1.0


def dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def limited(prediction: float, limits: Array, channel: int) -> float:
    return min(max(prediction, limits[0, channel]), limits[1, channel])


def _push(state: Array, start: int, stop: int, newest: Array) -> None:
    for slot in range(stop - 1, start + len(newest) - 1, -1):
        state[slot] = state[slot - len(newest)]
    for channel in range(len(newest)):
        state[start + channel] = newest[channel]


@kernel
def _record(
    weights: Array,
    leak: Array,
    factors: Indices,
    output_lags: int,
    state: Array,
    u: Array,
    y: Array,
    rows: Array,
) -> None:
    for k in range(len(u)):
        advance(weights, leak, factors, output_lags, state, u[k], y[k])
        for slot in range(len(state)):
            rows[k, slot] = state[slot]


@kernel
def _free_run(
    weights: Array,
    leak: Array,
    factors: Indices,
    output_lags: int,
    limits: Array,
    readout: Array,
    state: Array,
    u: Array,
    y: Array,
) -> None:
    for k in range(len(u)):
        advance(weights, leak, factors, output_lags, state, u[k], y[k])
        for channel in range(y.shape[1]):
            y[k + 1, channel] = limited(y[k, channel] + dot(readout[channel], state), limits, channel)
