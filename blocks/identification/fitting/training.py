"""One small network, trained from a random reservoir on its free-run error."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from scipy.special import expit, logit

from blockflow.blocks.identification.fitting.free_run_jacobian import (
    Windows,
    free_run_errors,
    free_run_jacobian,
)
from blockflow.blocks.identification.fitting.levenberg_marquardt import mean_squares, minimize
from blockflow.blocks.identification.fitting.training_data import Stretch, TrainingData
from blockflow.blocks.identification.network import Array, Network

_TYPICAL_LEAK = 0.3
_LARGEST_JACOBIAN = 12_000_000  # entries

# Units that excite each other more strongly latch, which a short log cannot reveal.
_LARGEST_RECURRENCE = 0.7

Shape = Literal["sharp", "smooth", "gentle", "mild"]
SHAPES: tuple[Shape, ...] = get_args(Shape)


@dataclass(frozen=True)
class Settings:
    size: int  # units in the reservoir
    output_lags: int
    input_lags: int
    shape: Shape
    penalty: float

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
    theta, rows = coordinates.start, min(rows, settings.rows_in_memory(data))
    for horizon, count in ((max(data.horizon // 12, 1), iterations // 3), (data.horizon, iterations)):
        windows = data.training_windows(stretches, horizon, rows, rng)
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
        derivatives = free_run_jacobian(*coordinates.member(theta), data.u, data.y, windows)
        derivatives *= coordinates.spread
        return derivatives

    with np.errstate(all="ignore"):
        return minimize(errors, jacobian, theta, penalty, iterations)


def _spreads(shape: Shape, data: TrainingData) -> tuple[float, float, float]:
    """The expected size of a unit's input weights, of its readout weight, and of a lag's readout weight.

    Sharp units suit kinks and thresholds. Gentle ones act as low-order polynomials, even beyond the data.
    Mild ones are nearly linear, which is all that a few slow steps can support.
    """
    step = 2 * float(np.diff(data.y, axis=0).std())
    spreads = {
        "sharp": (3.0, step, step),
        "smooth": (1.0, 1.0, 1.0),
        "gentle": (0.2, 30.0, 1.0),
        "mild": (0.1, 10 * step, step),
    }
    return spreads[shape]


class _Coordinates:
    """Writes a member as a vector θ whose prior is the standard normal."""

    def __init__(self, data: TrainingData, settings: Settings, rng: np.random.Generator) -> None:
        self.record, self.settings = data, settings
        units, outputs, features = settings.size, data.y.shape[1], settings.feature_count(data)
        spread = np.empty((units + outputs, features))
        spread[:units], spread[units:, :units], spread[units:, units:] = _spreads(settings.shape, data)
        spread[:units, :units] = np.minimum(spread[:units, :units], _LARGEST_RECURRENCE)
        self.spread = np.r_[spread.ravel(), np.ones(units)]
        self.mean = np.r_[np.zeros(spread.size), logit(_TYPICAL_LEAK) + rng.normal(size=units)]

        # The start is a contracting reservoir, under a readout that lets each output decay: a stable model.
        start = np.zeros_like(spread)
        start[:units] = rng.normal(size=(units, features)) * 0.5 / np.sqrt(features - units)
        start[:units, :units] *= 0.3
        start[units:, :units] = rng.normal(size=(outputs, units)) * 1e-3
        start[units:, units : units + outputs] = -_TYPICAL_LEAK * np.eye(outputs)
        self.start = np.r_[(start / spread).ravel(), np.zeros(units)]

    def member(self, theta: Array) -> Member:
        data, settings = self.record, self.settings
        values = self.mean + self.spread * theta
        rows = values[: -settings.size].reshape(-1, settings.feature_count(data))
        network = Network(
            weights=rows[: settings.size],
            leak=expit(values[-settings.size :]),
            output_lags=settings.output_lags,
            input_lags=settings.input_lags,
            u=data.u_scaling,
            y=data.y_scaling,
            limits=data.limits,
        )
        return Member(network, rows[settings.size :])
