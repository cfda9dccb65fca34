"""Checkpoints of FeedbackESN and RLS at state version 1, whose network had no products.

In their place each output had units for its change and for the inputs' gains. Those are dropped, with the weights
on them. Everything else is moved to where it now lies, and the products are learned from here on.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from blockflow import Context
from blockflow.blocks.identification.network import Array, Indices, Network
from blockflow.blocks.identification.online import constants, hypotheses
from blockflow.blocks.identification.online.feedback_features import FeedbackFeatures
from blockflow.blocks.identification.online.gentle_start import WHOLE_RANGE
from blockflow.blocks.identification.online.regressors import signal_count
from blockflow.blocks.identification.online.sample_weights import BLIND

_CURVE_UNITS, _CURVE_SHAPES, _GAIN_SHAPES = 6, 5, 3
_NOISE_MODELS = np.array([0, 2, 3, 4, 6, 7, 8, 9, 12, 15, 16, 19])  # those of its 21 that remain

# Runs of entries: how many are kept, then how many were dropped after them, and how many are new after them.
Layout = Sequence[tuple[int, int, int]]


def of_reservoir(network: Network, saved: Mapping[str, Array]) -> dict[str, Any]:
    memory = _moved(saved["memory"], [*_features(network), (network.output_count, 0, 0)])
    return {**saved, "memory": memory, "has_begun": 1}


def of_textbook_learner(c: Context, saved: Mapping[str, Array]) -> dict[str, Any]:
    """The least squares without the dropped features follow from the normal equations."""
    old, new = _places(_features(c.features.network))
    information = np.linalg.pinv(saved["root"].T @ saved["root"], hermitian=True)
    covariance, weights = c.root.T @ c.root, np.zeros(c.weights.shape)
    covariance[np.ix_(new, new)] = kept = np.linalg.pinv(information[np.ix_(old, old)], hermitian=True)
    weights[:, new] = (saved["weights"] @ information)[:, old] @ kept
    values, axes = np.linalg.eigh(covariance)
    return {**saved, "weights": weights, "root": np.sqrt(values.clip(0))[:, None] * axes.T}


def of_evidence_learner(c: Context, saved: Mapping[str, Array]) -> dict[str, Any]:
    features: FeedbackFeatures = c.features
    regressors, inputs, outputs = features.regressors, features.network.input_count, len(c.y)
    products = regressors.steps - regressors.products
    columns = [
        (outputs + regressors.shapes, 0, 0),
        *[(_CURVE_SHAPES, _CURVE_SHAPES + _GAIN_SHAPES * inputs, 0)] * outputs,
        (regressors.products - regressors.shapes - _CURVE_SHAPES * outputs, 0, products),
        (regressors.input_lags, 0, 0),
    ]
    tally = saved["tally"].copy()
    tally[BLIND] = 2  # the readout is worked out anew, after one prediction without it
    return {
        **saved,
        "state": _moved(saved["state"], [*_features(features.network), (outputs, 0, 0)]),
        "readout": c.readout,
        "candidates": _candidates(saved["candidates"], inputs, products),
        "products": _moved(_moved(saved["products"][_NOISE_MODELS], columns).mT, columns).mT,
        "filter_state": _moved(saved["filter_state"][_NOISE_MODELS], columns),
        "filter_covariance": saved["filter_covariance"][_NOISE_MODELS],
        "log_variance": saved["log_variance"][_NOISE_MODELS],
        "tally": tally,
        "has_begun": 1,
        "tried": np.outer([-1, 1], np.ones(len(c.need))),
        "reach": np.array([WHOLE_RANGE]),
        "known": constants.CONVINCED * (saved["need"] == 0),
    }


def _candidates(saved: Array, inputs: int, products: int) -> Array:
    """They had two more entries after SLOWNESS, one for an output's effect on itself, and two more groups for each
    output.
    """
    outputs, moved = len(saved), []
    for output, candidates in enumerate(saved):
        general = [
            (hypotheses.SLOWNESS + 1, 2, 0),
            (2 + 3 * inputs + output, 1, 0),
            (outputs - 1 - output, 0, 0),
        ]
        moved.append(
            _moved(candidates, [*general, *[(1, 2, 0)] * outputs, (inputs + 1, 0, products), (2, 0, 0)])
        )
        model = candidates[:, hypotheses.NOISE_MODEL, None]
        moved[-1][:, hypotheses.NOISE_MODEL] = np.abs(model - _NOISE_MODELS).argmin(axis=1)
    return np.array(moved)


def _features(network: Network) -> Layout:
    inputs, outputs = network.input_count, network.output_count
    signals = signal_count(inputs, outputs)
    return [
        *[(_CURVE_UNITS, _CURVE_UNITS * (1 + inputs), 0)] * outputs,
        (network.size - signals - _CURVE_UNITS * outputs, 0, signals + len(network.factors)),
        (network.feature_count - network.first_lag, 0, 0),
    ]


def _places(layout: Layout) -> tuple[Indices, Indices]:
    """Where the kept entries were, and where they go."""
    old = np.concatenate([np.arange(kept + dropped) < kept for kept, dropped, _ in layout])
    new = np.concatenate([np.arange(kept + added) < kept for kept, _, added in layout])
    return np.flatnonzero(old), np.flatnonzero(new)


def _moved(values: Array, layout: Layout) -> Array:
    """Along the last axis, with zeros for what is new."""
    old, new = _places(layout)
    moved = np.zeros((*values.shape[:-1], new[-1] + 1), values.dtype)
    moved[..., new] = values[..., old]
    return moved
