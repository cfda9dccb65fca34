"""A sparse network for online learning, and the regressors that are formed from its features.

A few samples can only teach a few weights. So the units come in groups that each add one kind of
nonlinearity, and each group is reduced to a few smooth shapes without a linear part, to be turned on or off.
"""

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import Array, Network, Scaling, wide_limits

ORDERS = 4  # each output gives its level and three differences


class _Curve(NamedTuple):
    """Units that see one signal alone, with their steep parts spread over its range."""

    units: int
    slope: float
    shapes: int


_OF_OUTPUT, _OF_INPUT = _Curve(6, 1.5, 5), _Curve(4, 1.0, 3)
_RANGE = np.linspace(-1, 1, 101)
_RECURRENT_SHAPES = 8
# How an input's gain may vary with an output: 1, y, y² and y³ mixed so as to average zero over the range.
_GAIN_POLYNOMIALS = np.array([[0, 1, 0, 0], [-0.7 / 3, 0, 0.7, 0], [0, -0.42, 0, 0.7]])
_TILT = 0.1  # a weight small enough for a unit to respond in proportion
_SHAPE_SIZE = 0.3  # the root mean square of a group's shapes together, over the ranges
_CHANGE_GAIN = 5.0  # the change of a shape over one step is small beside the shape


class Settings(NamedTuple):
    """`size`, `spectral_radius`, `input_scale` and `leak` describe the recurrent group."""

    size: int
    spectral_radius: float
    input_scale: float
    leak: float
    input_lags: int


class Regressors(NamedTuple):
    """regressors = basis @ features, in this order, where the integers say where each part starts.

    The differences of each output; the lags of each input; 1; the saved model's prediction of each output;
    the shapes; and, for what happened before the run, steps that are 1 in the first one, two, … samples.
    """

    basis: Array
    groups: NDArray[np.intp]  # of each shape
    saved_reach: Array  # [L, lags]: how much the saved model makes of an input that old
    has_saved: bool
    input_lags: int
    inputs: int
    bias: int
    shapes: int
    steps: int


def group_count(inputs: int, outputs: int) -> int:
    return 3 * outputs + inputs + 1


def sizes(inputs: int, outputs: int, settings: Settings, saved: LearnedModel | None) -> tuple[int, int]:
    """The numbers of features and of regressors."""
    output_lags, input_lags = _lags(settings, saved)
    units = (2 + inputs) * _OF_OUTPUT.units * outputs + _OF_INPUT.units * inputs + settings.size
    shapes = (2 * _OF_OUTPUT.shapes + len(_GAIN_POLYNOMIALS) * inputs) * outputs + _OF_INPUT.shapes * inputs
    shapes += min(_RECURRENT_SHAPES, settings.size)
    return (
        units + (saved.network.size if saved else 0) + output_lags * outputs + input_lags * inputs + 1,
        (ORDERS + 1) * outputs + input_lags * (inputs + 1) + 1 + shapes,
    )


def design(
    rng: np.random.Generator, u: Scaling, y: Scaling, settings: Settings, saved: LearnedModel | None
) -> tuple[Network, Regressors]:
    inputs, outputs = len(u.center), len(y.center)
    output_lags, input_lags = _lags(settings, saved)
    features = sizes(inputs, outputs, settings, saved)[0]
    units = features - output_lags * outputs - input_lags * inputs - 1
    network = Network(
        np.zeros((units, features)), np.ones(units), output_lags, input_lags, u, y, wide_limits(y)
    )

    builder, pick = _Builder(network, rng), np.eye(features)
    groups = []
    for now, before in network.output_slots[:2].T:
        curve, shapes = builder.curve(_OF_OUTPUT, now)
        gains = np.vstack([builder.gains(curve, now, slot) for slot in network.input_slots[0]])
        groups += [shapes, _CHANGE_GAIN * (shapes - builder.curve(_OF_OUTPUT, before)[1]), gains]
    groups += [builder.curve(_OF_INPUT, slot)[1] for slot in network.input_slots[0]]
    groups += [builder.recurrent(settings)]
    saved_readout = builder.graft(saved) if saved else np.zeros((outputs, features))

    differencing = [[(-1) ** lag * comb(order, lag) for lag in range(ORDERS)] for order in range(ORDERS)]
    parts = [
        np.vstack([differencing @ pick[slots] for slots in network.output_slots[:ORDERS].T]),
        pick[network.input_slots.T.ravel()],
        np.vstack([pick[-1], saved_readout]),
        np.vstack(groups),
        np.zeros((input_lags, features)),
    ]
    slopes = np.abs(saved_readout + (saved_readout[:, :units] * network.leak) @ network.weights)
    return network, Regressors(
        np.vstack(parts),
        np.repeat(np.arange(len(groups)), [len(shapes) for shapes in groups]),
        np.ascontiguousarray(slopes[:, network.input_slots].sum(axis=2)),
        saved is not None,
        input_lags,
        *np.cumsum([len(part) for part in parts[:-1]]).tolist(),
    )


def _lags(settings: Settings, saved: LearnedModel | None) -> tuple[int, int]:
    if saved is None:
        return ORDERS, settings.input_lags
    return max(ORDERS, saved.network.output_lags), max(settings.input_lags, saved.network.input_lags)


class _Builder:
    """Wires the network's units, a group at a time, and returns each group's rows of the basis."""

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        self._network, self._rng, self._used = network, rng, 0

    def curve(self, curve: _Curve, slot: int) -> tuple[NDArray[np.intp], Array]:
        """The units, and their shapes."""
        units = self._take(curve.units)
        self._network.weights[units, slot] = curve.slope
        self._network.weights[units, -1] = curve.slope * np.linspace(-1.2, 1.2, curve.units)
        return units, self._shapes(units, [slot], _RANGE[:, None], curve.shapes)

    def gains(self, curve: NDArray[np.intp], output_slot: int, input_slot: int) -> Array:
        """Twins of a curve's units that also see a little of an input. Each differs by u times its slope."""
        weights, twins = self._network.weights, self._take(len(curve))
        weights[twins] = weights[curve]
        weights[twins, input_slot] = _TILT
        slopes = _TILT / np.cosh(np.outer(_RANGE, weights[curve, output_slot]) + weights[curve, -1]) ** 2
        wanted = np.vander(_RANGE, 4, increasing=True) @ _GAIN_POLYNOMIALS.T
        mixtures = np.linalg.lstsq(slopes - slopes.mean(axis=0), wanted, rcond=1e-2)[0].T
        rows = np.zeros((len(mixtures), self._network.feature_count))
        rows[:, twins], rows[:, curve], rows[:, input_slot] = (
            mixtures,
            -mixtures,
            -mixtures @ slopes.mean(axis=0),
        )
        return rows

    def recurrent(self, settings: Settings) -> Array:
        """Units in a ring, each of which sees a random mixture of the present inputs and outputs."""
        network, rng, units = self._network, self._rng, self._take(settings.size)
        slots = [*network.output_slots[0], *network.input_slots[0]]
        spread = settings.input_scale / np.sqrt(len(slots))
        network.weights[np.ix_(units, slots)] = rng.normal(0, spread, (len(units), len(slots)))
        network.weights[units, -1] = rng.uniform(-1, 1, len(units))
        network.weights[units, np.roll(units, 1)] = settings.spectral_radius * rng.choice([-1, 1], len(units))
        network.leak[units] = settings.leak
        return self._shapes(units, slots, rng.uniform(-1, 1, (500, len(slots))), _RECURRENT_SHAPES)

    def graft(self, saved: LearnedModel) -> Array:
        """Copy a saved network in, whatever its ranges were, and return its readout on the new features."""
        new, old = self._network, saved.network
        units = self._take(old.size)
        old_from_new = np.zeros((old.feature_count, new.feature_count))
        old_from_new[np.arange(old.size), units] = old_from_new[-1, -1] = 1
        for was, now, old_slots, new_slots in (
            (old.y, new.y, old.output_slots, new.output_slots),
            (old.u, new.u, old.input_slots, new.input_slots),
        ):
            old_from_new[old_slots, new_slots[: len(old_slots)]] = now.half_range / was.half_range
            old_from_new[old_slots, -1] = was.apply(now.center)
        new.weights[units], new.leak[units] = old.weights @ old_from_new, old.leak
        return (old.y.half_range / new.y.half_range)[:, None] * saved.readout @ old_from_new

    def _take(self, count: int) -> NDArray[np.intp]:
        self._used += count
        return np.arange(self._used - count, self._used)

    def _shapes(self, units: NDArray[np.intp], slots: list[int], points: Array, most: int) -> Array:
        """The principal components of the units' responses at `points`, once the linear part is taken out."""
        slots, points = [*slots, -1], np.column_stack([points, np.ones(len(points))])
        responses = np.tanh(points @ self._network.weights[units][:, slots].T)
        linear = np.linalg.lstsq(points, responses)[0]
        _, strengths, mixtures = np.linalg.svd(responses - points @ linear, full_matrices=False)
        mixtures = mixtures[:most] * _SHAPE_SIZE * np.sqrt(len(points)) / np.linalg.norm(strengths[:most])
        rows = np.zeros((len(mixtures), self._network.feature_count))
        rows[:, units], rows[:, slots] = mixtures, -mixtures @ linear.T
        return rows
