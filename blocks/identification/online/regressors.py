"""A sparse network for online learning, and the regressors that are formed from its features.

A few samples can only teach a few weights. So the units come in groups that each add one kind of
nonlinearity, and each group is reduced to a few smooth shapes without a linear part, to be turned on or off.
The products of the signals are turned on or off one by one.
"""

import functools
from itertools import combinations_with_replacement
from math import comb
from typing import NamedTuple

import numpy as np

from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import Array, Indices, Network, Scaling, wide_limits
from blockflow.blocks.identification.online import constants

ORDERS = 4  # each output gives its level and three differences


class _Curve(NamedTuple):
    """Units that see one signal alone, with their steep parts spread over its range."""

    units: int
    slope: float
    shapes: int


_OF_OUTPUT, _OF_INPUT = _Curve(*constants.OUTPUT_CURVE), _Curve(*constants.INPUT_CURVE)
_RANGE = np.linspace(-1, 1, 101)


class Settings(NamedTuple):
    """`size`, `spectral_radius`, `input_scale` and `leak` describe the recurrent group."""

    size: int
    spectral_radius: float
    input_scale: float
    leak: float
    input_lags: int


class Regressors(NamedTuple):
    """regressors = basis @ features - origin, in this order, where the integers say where each part starts.

    The differences of each output; the lags of each input; 1; the saved model's prediction of each output;
    the shapes; the products; and, for what happened before the run, steps that are 1 in the first one, two, … samples.
    """

    basis: Array
    origin: Array  # for an input's lags, its value before the run. It is part of a learner's state
    groups: Indices  # of each shape
    saved_reach: Array  # [L, lags]: how much the saved model makes of an input that old
    has_saved: bool
    input_lags: int
    inputs: int
    bias: int
    shapes: int
    products: int
    steps: int


def group_count(inputs: int, outputs: int) -> int:
    return outputs + inputs + 1


def signal_count(inputs: int, outputs: int) -> int:
    return 2 * outputs + inputs


@functools.cache
def monomials(inputs: int, outputs: int) -> Indices:
    """[products, 3]: the signals in each, or -1 for none. The signals are the outputs, the inputs, and then the
    outputs' changes. Where there are many, the less useful kinds of product are left out.
    """
    chosen: list[tuple[int, ...]] = []
    for degree in 2, 3:
        every = [
            (-1, *each)[-3:]
            for each in combinations_with_replacement(range(signal_count(inputs, outputs)), degree)
        ]
        for has_change in False, True:
            kind = [each for each in every if (each[-1] >= outputs + inputs) == has_change]
            chosen += kind * (len(chosen) + len(kind) <= constants.MOST_PRODUCTS)
    return np.array(chosen, np.intp).reshape(-1, 3)


def sizes(inputs: int, outputs: int, settings: Settings, saved: LearnedModel | None) -> tuple[int, int]:
    """The numbers of features and of regressors."""
    (output_lags, input_lags), products = _lags(settings, saved), len(monomials(inputs, outputs))
    units = (
        _OF_OUTPUT.units * outputs + _OF_INPUT.units * inputs + signal_count(inputs, outputs) + settings.size
    )
    shapes = (
        _OF_OUTPUT.shapes * outputs
        + _OF_INPUT.shapes * inputs
        + min(constants.RECURRENT_SHAPES, settings.size)
    )
    lagged = output_lags * outputs + input_lags * inputs
    return (
        units + products + (saved.network.first_lag if saved else 0) + lagged + 1,
        (ORDERS + 1) * outputs + input_lags * (inputs + 1) + 1 + shapes + products,
    )


def design(
    rng: np.random.Generator, u: Scaling, y: Scaling, settings: Settings, saved: LearnedModel | None
) -> tuple[Network, Regressors]:
    inputs, outputs = len(u.center), len(y.center)
    output_lags, input_lags = _lags(settings, saved)
    features, signals = sizes(inputs, outputs, settings, saved)[0], monomials(inputs, outputs)
    factors = np.zeros((len(signals) + (len(saved.network.factors) if saved else 0), 3), np.intp)
    units = features - len(factors) - output_lags * outputs - input_lags * inputs - 1
    network = Network(
        np.zeros((units, features)), np.ones(units), output_lags, input_lags, u, y, wide_limits(y), factors
    )

    builder, pick = _Builder(network, rng), np.eye(features)
    groups = [builder.curve(_OF_OUTPUT, slot) for slot in network.output_slots[0]]
    groups += [builder.curve(_OF_INPUT, slot) for slot in network.input_slots[0]]
    groups += [builder.recurrent(settings)]
    saved_readout = builder.graft(saved) if saved else np.zeros((outputs, features))

    differencing = [[(-1) ** lag * comb(order, lag) for lag in range(ORDERS)] for order in range(ORDERS)]
    parts = [
        np.vstack([differencing @ pick[slots] for slots in network.output_slots[:ORDERS].T]),
        pick[network.input_slots.T.ravel()],
        np.vstack([pick[-1], saved_readout]),
        np.vstack(groups),
        builder.products(signals),
        np.zeros((input_lags, features)),
    ]
    slopes = np.abs(saved_readout + (saved_readout[:, :units] * network.leak) @ network.weights)
    starts = np.cumsum([len(part) for part in parts[:-1]]).tolist()
    return network, Regressors(
        np.vstack(parts),
        np.zeros(sum(map(len, parts))),
        np.repeat(np.arange(len(groups)), [len(shapes) for shapes in groups]),
        np.ascontiguousarray(slopes[:, network.input_slots].sum(axis=2)),
        saved is not None,
        input_lags,
        *starts,
    )


def _lags(settings: Settings, saved: LearnedModel | None) -> tuple[int, int]:
    if saved is None:
        return ORDERS, settings.input_lags
    return max(ORDERS, saved.network.output_lags), max(settings.input_lags, saved.network.input_lags)


class _Builder:
    """Wires the network's units, a group at a time, and returns each group's rows of the basis."""

    def __init__(self, network: Network, rng: np.random.Generator) -> None:
        self._network, self._rng, self._used = network, rng, 0

    def curve(self, curve: _Curve, slot: int) -> Array:
        units = self._take(curve.units)
        self._network.weights[units, slot] = curve.slope
        self._network.weights[units, -1] = (
            curve.slope * constants.CURVE_REACH * np.linspace(-1, 1, curve.units)
        )
        return self._shapes(units, [slot], _RANGE[:, None], curve.shapes)

    def products(self, monomials: Indices) -> Array:
        """A unit for each signal, so gently sloped that it stands for the signal itself, and the units' products."""
        network = self._network
        (now, before), inputs = network.output_slots[:2], network.input_slots[0]
        units = self._take(signal_count(len(inputs), len(now)))
        network.weights[units, [*now, *inputs, *now]] = constants.SIGNAL_SLOPE
        changes = units[-len(now) :]
        network.weights[changes, before] = -constants.SIGNAL_SLOPE
        network.weights[changes] *= constants.CHANGE_GAIN
        network.factors[: len(monomials)] = np.append(units, -1)[monomials]
        sizes = constants.SHAPE_SIZE / constants.SIGNAL_SLOPE ** (monomials >= 0).sum(axis=1)
        return sizes[:, None] * np.eye(len(monomials), network.feature_count, network.size)

    def recurrent(self, settings: Settings) -> Array:
        """Units in a ring, each of which sees a random mixture of the present inputs and outputs."""
        network, rng, units = self._network, self._rng, self._take(settings.size)
        slots = [*network.output_slots[0], *network.input_slots[0]]
        spread = settings.input_scale / np.sqrt(len(slots))
        network.weights[np.ix_(units, slots)] = rng.normal(0, spread, (len(units), len(slots)))
        network.weights[units, -1] = rng.uniform(-1, 1, len(units))
        network.weights[units, np.roll(units, 1)] = settings.spectral_radius * rng.choice([-1, 1], len(units))
        network.leak[units] = settings.leak
        return self._shapes(units, slots, rng.uniform(-1, 1, (500, len(slots))), constants.RECURRENT_SHAPES)

    def graft(self, saved: LearnedModel) -> Array:
        """Copy a saved network in, whatever its ranges were, and return its readout on the new features."""
        new, old = self._network, saved.network
        units = self._take(old.size)
        old_from_new = np.zeros((old.feature_count, new.feature_count))
        old_from_new[np.arange(old.size), units] = old_from_new[-1, -1] = 1
        products = np.arange(-len(old.factors), 0)
        old_from_new[old.first_lag + products, new.first_lag + products] = 1
        new.factors[products] = np.append(units, -1)[old.factors]
        for was, now, old_slots, new_slots in (
            (old.y, new.y, old.output_slots, new.output_slots),
            (old.u, new.u, old.input_slots, new.input_slots),
        ):
            old_from_new[old_slots, new_slots[: len(old_slots)]] = now.half_range / was.half_range
            old_from_new[old_slots, -1] = was.apply(now.center)
        new.weights[units], new.leak[units] = old.weights @ old_from_new, old.leak
        return (old.y.half_range / new.y.half_range)[:, None] * saved.readout @ old_from_new

    def _take(self, count: int) -> Indices:
        self._used += count
        return np.arange(self._used - count, self._used)

    def _shapes(self, units: Indices, slots: list[int], points: Array, most: int) -> Array:
        """The principal components of the units' responses at `points`, once the linear part is taken out."""
        slots, points = [*slots, -1], np.column_stack([points, np.ones(len(points))])
        responses = np.tanh(points @ self._network.weights[units][:, slots].T)
        linear = np.linalg.lstsq(points, responses)[0]
        _, strengths, mixtures = np.linalg.svd(responses - points @ linear, full_matrices=False)
        mixtures = (
            mixtures[:most] * constants.SHAPE_SIZE * np.sqrt(len(points)) / np.linalg.norm(strengths[:most])
        )
        rows = np.zeros((len(mixtures), self._network.feature_count))
        rows[:, units], rows[:, slots] = mixtures, -mixtures @ linear.T
        return rows
