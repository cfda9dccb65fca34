"""A sparse float32 product: each non-zero weight meets all the lanes at once."""

import numpy as np

from blockflow.blocks.identification.esn_kernels import dense, processor
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.jit import simd

LANES = dense.LANES
_CHAINS = 4 if processor.has("avx512f") else 2  # independent sums, which hide the latency of each
encode = dense.encode

Weights = tuple[Array, Array, Array]


def pack(matrix: Array) -> tuple[Weights, float]:
    """Compressed rows, each filled up with zeros to whole rounds of the chains."""
    present = np.pad(matrix != 0, ((0, 0), (0, _CHAINS)))
    present[:, -_CHAINS:] = np.arange(_CHAINS) < -present.sum(axis=1, keepdims=True) % _CHAINS
    starts = np.r_[0, present.sum(axis=1).cumsum()]
    offsets = present.nonzero()[1] % len(matrix) * LANES
    values = np.pad(matrix, ((0, 0), (0, _CHAINS)))[present]
    return (starts, offsets.astype(np.uint32), values.astype(np.float32)), 1.0


def multiply(weights: Weights, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    starts = weights[0]
    for row in range(count):
        a = b = c = d = simd.splat(np.float32(0), LANES)
        for entry in range(starts[row], starts[row + 1], _CHAINS):
            a, b = _add(weights, state, a, entry), _add(weights, state, b, entry + 1)
            if _CHAINS == 4:
                c, d = _add(weights, state, c, entry + 2), _add(weights, state, d, entry + 3)
        simd.store(sums, (row, 0), (a + b) + (c + d))


def _add(weights: Weights, state: Array, total: simd.Lanes, entry: int) -> simd.Lanes:
    x = simd.load(state, (0, weights[1][np.uintp(entry)]), LANES)
    return simd.fma(x, simd.repeat(weights[2], entry, LANES), total)
