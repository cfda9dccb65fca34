"""The activation functions, each in the three forms that the reservoir needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from blockflow.jit import simd


class Activation(NamedTuple):
    """value and slope are exact, on numbers or arrays. `lanes` is the value on a vector, within 1e-6."""

    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    lanes: Callable[[Any], Any]
    bounded: bool = False


ACTIVATIONS = {
    "tanh": Activation(
        lambda z: np.tanh(z),
        lambda z: 1 - np.tanh(z) ** 2,
        lambda z: simd.tanh(z),
        bounded=True,
    ),
    "sigmoid": Activation(
        lambda z: 0.5 + 0.5 * np.tanh(z / 2),
        lambda z: 0.25 - 0.25 * np.tanh(z / 2) ** 2,
        lambda z: simd.fma(simd.tanh(z * 0.5), 0.5, 0.5),
        bounded=True,
    ),
    "tanhshrink": Activation(lambda z: z - np.tanh(z), lambda z: np.tanh(z) ** 2, lambda z: z - simd.tanh(z)),
    # The slope at the kink is taken as a half, or a reservoir at rest would seem deaf to its input.
    "relu": Activation(
        lambda z: np.maximum(z, 0), lambda z: 0.5 + 0.5 * np.sign(z), lambda z: simd.maximum(z, 0)
    ),
    "identity": Activation(lambda z: z, lambda z: 1 + 0 * z, lambda z: z),
}
