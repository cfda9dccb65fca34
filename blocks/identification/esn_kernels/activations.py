"""The activation functions. Kernels take one by its number, so that one compilation serves them all."""

from typing import Any

import numpy as np

from blockflow.jit import simd

NAMES = ("tanh", "sigmoid", "tanhshrink", "relu", "identity")
TANH, SIGMOID, TANHSHRINK, RELU, IDENTITY = range(len(NAMES))
# These keep the state within ±1.
BOUNDED = (TANH, SIGMOID)


def value(activation: int, z: Any) -> Any:
    if activation == TANH:
        return np.tanh(z)
    if activation == SIGMOID:
        return 0.5 + 0.5 * np.tanh(z / 2)
    if activation == TANHSHRINK:
        return z - np.tanh(z)
    return np.maximum(z, 0.0) if activation == RELU else z


def slope(activation: int, z: Any) -> Any:
    if activation == TANH:
        return 1 - np.tanh(z) ** 2
    if activation == SIGMOID:
        return 0.25 - 0.25 * np.tanh(z / 2) ** 2
    if activation == TANHSHRINK:
        return np.tanh(z) ** 2
    # A half at relu's kink, or a reservoir at rest would seem deaf to its input.
    return 0.5 + 0.5 * np.sign(z) if activation == RELU else 1 + 0 * z


def on_lanes(activation: int, z: simd.Lanes) -> simd.Lanes:
    """The value in float32, to within 1e-6."""
    if activation == TANH:
        return simd.tanh(z)
    if activation == SIGMOID:
        return simd.fma(simd.tanh(z * 0.5), 0.5, 0.5)
    if activation == TANHSHRINK:
        return z - simd.tanh(z)
    return simd.maximum(z, 0) if activation == RELU else z
