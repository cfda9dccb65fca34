"""The whole numbers that the integer products work on.

A state in [-1, 1] is rounded to a 16-bit multiple of 1/32767. The weights lose nothing: these paths
are only for a matrix whose entries are already 8-bit multiples of one step, as a random reservoir's are.
"""

import numpy as np

from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.jit import simd

STATE_STEPS = 32767
WEIGHT_STEPS = 127

# Adding this leaves the nearest whole number in the low bits of a float32.
ROUNDER = 1.5 * 2**23


def whole_weights(matrix: Array) -> tuple[Array, float]:
    """8-bit weights, and the step that turns them into the nearest thing to `matrix`."""
    step = abs(matrix).max() / WEIGHT_STEPS or 1.0
    return np.rint(matrix / step).astype(np.int8), step


def fits_in_bytes(matrix: Array) -> bool:
    """Whether `whole_weights` loses nothing."""
    whole, step = whole_weights(matrix)
    return bool(abs(whole * step - matrix).max() <= 1e-12 * step)


def rounded(x: simd.Lanes) -> simd.Lanes:
    """Floats whose low 16 bits are the state in whole steps."""
    return simd.fma(x, STATE_STEPS, ROUNDER)
