"""One small network, trained from a random reservoir on its free-run error."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import expit, logit

from blockflow.blocks.identification.fitting.free_run_jacobian import (
    Windows,
    free_run_errors,
    free_run_jacobian,
)
from blockflow.blocks.identification.fitting.levenberg_marquardt import mean_squares, minimize
from blockflow.blocks.identification.fitting.training_data import Stretch, TrainingData
from blockflow.blocks.identification.network import Array, Network, wide_limits

_TYPICAL_LEAK = 0.3
_SHORT_RUN = 16  # rows
_LARGEST_JACOBIAN = 12_000_000  # entries

# Units that excite each other more strongly latch, which a short log cannot reveal.
_LARGEST_RECURRENCE = 0.7

Shape = Literal["sharp", "smooth", "gentle", "mild", "switching", "linear"]
SHAPES: tuple[Shape, ...] = ("sharp", "smooth", "gentle", "mild")  # in a row, each like its neighbours


@dataclass(frozen=True)
class Settings:
    size: int  # units in the reservoir
    output_lags: int
    input_lags: int
    shape: Shape
    penalty: float
    integrates: bool = False  # Whether the network sees only the changes of the output, and never its level.

    def feature_count(self, data: TrainingData) -> int:
        return self.size + self.output_lags * data.y.shape[1] + self.input_lags * data.u.shape[1] + 1

    def parameter_count(self, data: TrainingData) -> int:
        return (self.size + data.y.shape[1]) * self.feature_count(data) + self.size

    def rows_in_memory(self, data: TrainingData) -> int:
        """The most rows to train on at once."""
        return _LARGEST_JACOBIAN // (data.y.shape[1] * self.parameter_count(data))


class Member(NamedTuple):
    network: Network
    readout: Array

    def mean_squares(self, data: TrainingData, windows: Windows) -> Array:
        """The free-run error of each scaled output."""
        return mean_squares(free_run_errors(*self, data.u, data.y, windows))


def overall(mean_squares: Array) -> float:
    """One RMSE for all outputs: a geometric mean, so that no noisy output decides alone."""
    return float(np.exp(np.log(mean_squares).mean() / 2))


def train(
    data: TrainingData,
    settings: Settings,
    stretches: list[Stretch],
    rows: int,
    iterations: int,
    rng: np.random.Generator,
) -> Member:
    """Fit short free runs first, whose errors are nearly linear in the weights, and then long ones."""
    coordinates = _Coordinates(data, settings, rng)
    theta, most = coordinates.start, settings.rows_in_memory(data)
    stages = [(max(data.horizon // 12, 1), iterations // 3), (data.horizon, iterations)]
    if (
        data.is_long
    ):  # Runs of middling length are left out: on a log taken under feedback, they favour unstable models.
        stages = [(_SHORT_RUN, iterations // 3), (data.horizon // 3, iterations // 3), stages[1]]
    if settings.shape == "switching":  # A switch's errors are far from linear even over a short run.
        stages.insert(0, (1, iterations // 3))
    for horizon, count in stages:
        windows = data.training_windows(stretches, min(horizon, most), min(max(rows, 4 * horizon), most), rng)
        theta = _refine(data, coordinates, theta, windows, settings.penalty, count)
    return coordinates.member(theta)


def _refine(
    data: TrainingData,
    coordinates: "_Coordinates",
    theta: Array,
    windows: Windows,
    penalty: float,
    iterations: int,
) -> Array:
    def errors(theta: Array) -> Array:
        return free_run_errors(*coordinates.member(theta), data.u, data.y, windows)

    def jacobian(theta: Array) -> Array:
        return coordinates.chained(free_run_jacobian(*coordinates.member(theta), data.u, data.y, windows))

    with np.errstate(all="ignore"):
        return minimize(errors, jacobian, theta, penalty, iterations)


def _spreads(shape: Shape, data: TrainingData) -> tuple[float, float, float]:
    """The expected size of a unit's input weights, of its readout weight, and of a lag's readout weight.

    Sharp units suit kinks and thresholds. Gentle ones act as low-order polynomials, even beyond the data.
    Mild ones are nearly linear, which is all that a few slow steps can support. Switching ones are dry friction.
    """
    step = 2 * data.typical_step
    spreads = {
        "sharp": (3.0, step, step),
        "smooth": (1.0, 1.0, 1.0),
        "gentle": (0.2, 30.0, 1.0),
        "mild": (0.1, 10 * step, step),
        "switching": (3.0, step, step),
        "linear": (1.0, 1.0, 1.0),
    }
    return spreads[shape]


class _Coordinates:
    """Writes a member as a vector θ whose prior is the standard normal."""

    def __init__(self, data: TrainingData, settings: Settings, rng: np.random.Generator) -> None:
        self.record, self.settings = data, settings
        units, outputs, features = settings.size, data.y.shape[1], settings.feature_count(data)
        spread = np.empty((units + outputs, features))
        spread[:units], spread[units:, :units], spread[units:, units:] = _spreads(settings.shape, data)
        # What the weights of the output's lags are made from: themselves, or the weights of its changes.
        self._lags, self._mixing = (
            slice(units, units + outputs * settings.output_lags),
            np.eye(outputs * settings.output_lags),
        )
        if settings.integrates:
            self._mixing = (self._mixing - np.eye(len(self._mixing), k=outputs)) / (2 * data.typical_step)
            self._mixing[-outputs:], spread[units:] = 0, 2 * data.typical_step
        spread[:units, :units] = np.minimum(spread[:units, :units], _LARGEST_RECURRENCE)
        self.spread = np.r_[spread.ravel(), np.ones(units)]
        self.mean = np.r_[np.zeros(spread.size), logit(_TYPICAL_LEAK) + rng.normal(size=units)]

        # The start is a contracting reservoir, under a readout that lets each output decay: a stable model.
        start = np.zeros_like(spread)
        start[:units] = rng.normal(size=(units, features)) * 0.5 / np.sqrt(features - units)
        start[:units, :units] *= 0.3
        start[units:, :units] = rng.normal(size=(outputs, units)) * 1e-3
        start[units:, units : units + outputs] = -_TYPICAL_LEAK * np.eye(outputs)
        if settings.integrates:
            start[units:] *= -2 * data.typical_step
        self.start = np.r_[(start / spread).ravel(), np.zeros(units)]
        if settings.shape == "switching":
            self._make_switches(spread.shape)

    def _make_switches(self, shape: tuple[int, ...]) -> None:
        """Each unit starts as the sign of one output's latest change, steep or less so, and has next to no memory.

        No unit sees the input, which so acts linearly, as a force does, also beyond the range of the log.
        """
        units, outputs = self.settings.size, self.record.y.shape[1]
        spread, start = (values[:-units].reshape(shape)[:units] for values in (self.spread, self.start))
        spread[:, :units] = spread[:, self._lags.stop :] = start[:] = 0
        spread[:, self._lags] *= np.where(np.arange(units) // outputs % 2, 1, 10)[:, None]
        spread[:, -1] = 0.3
        start[np.arange(units), units + np.arange(units) % outputs] = 2
        self.mean[-units:] = logit(0.95)

    def chained(self, derivatives: Array) -> Array:
        """From derivatives in the member's parameters to those in θ, in place."""
        features = self.settings.feature_count(self.record)
        for row in range(self.settings.size + self.record.y.shape[1] if self.settings.integrates else 0):
            lags = derivatives[..., row * features :][..., self._lags]
            lags[:] = (lags.reshape(-1, len(self._mixing)) @ self._mixing.T).reshape(lags.shape)
        derivatives *= self.spread
        return derivatives

    def member(self, theta: Array) -> Member:
        data, settings = self.record, self.settings
        values = self.mean + self.spread * theta
        count = len(values) - settings.size
        rows = values[:count].reshape(-1, settings.feature_count(data))
        rows[:, self._lags] = rows[:, self._lags] @ self._mixing
        network = Network(
            weights=rows[: settings.size],
            leak=expit(values[count:]),
            output_lags=settings.output_lags,
            input_lags=settings.input_lags,
            u=data.u_scaling,
            y=data.y_scaling,
            limits=data.limits if settings.size else wide_limits(data.y_scaling),
        )
        return Member(network, rows[settings.size :])
