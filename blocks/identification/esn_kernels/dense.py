"""A dense float32 product that keeps four rows of sums in registers. It also serves as a readout."""

import numpy as np

from blockflow.blocks.identification.esn_kernels import processor
from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned, padded, padded_copy
from blockflow.jit import simd

LANES = 64 if processor.has("avx512f") else 32  # four registers
_WIDTH = LANES // 2  # as many lanes as leave the sums in registers


def pack(matrix: Array) -> tuple[Array, float]:
    return padded_copy(matrix, np.float32), 1.0


def encode(state: Array, code: Array, size: int) -> None:
    """The state is used as it is."""


def multiply(weights: Array, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    read(weights, 0, count, state, code, size, sums)


def empty_rows(count: int, size: int) -> Array:
    return aligned((count + 3, padded(size)))


def set_row(rows: Array, row: int, values: Array) -> None:
    for unit in range(len(values)):
        rows[row, unit] = values[unit]


def read(rows: Array, first: int, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    for row in range(0, count, 4):
        for lane in range(0, LANES, _WIDTH):
            a = b = c = d = simd.splat(np.float32(0), _WIDTH)
            for unit in range(size):
                x = simd.load(state, (unit, lane), _WIDTH)
                a = simd.fma(x, simd.repeat(rows, (first + row, unit), _WIDTH), a)
                b = simd.fma(x, simd.repeat(rows, (first + row + 1, unit), _WIDTH), b)
                c = simd.fma(x, simd.repeat(rows, (first + row + 2, unit), _WIDTH), c)
                d = simd.fma(x, simd.repeat(rows, (first + row + 3, unit), _WIDTH), d)
            simd.store(sums, (row, lane), a)
            simd.store(sums, (row + 1, lane), b)
            simd.store(sums, (row + 2, lane), c)
            simd.store(sums, (row + 3, lane), d)
