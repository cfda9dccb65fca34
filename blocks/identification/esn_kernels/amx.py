"""An 8-bit product on Intel's matrix unit. It also serves as a readout.

A 16-bit state is two digits of base 256, multiplied one after the other. So is a row of the readout.
`code` holds the state's high digits, then its low digits, then four tiles of sums.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from blockflow.blocks.identification.esn_kernels import tiles
from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned, padded, padded_copy
from blockflow.blocks.identification.esn_kernels.fixed_point import (
    ROUNDER,
    STATE_STEPS,
    rounded,
    whole_weights,
)
from blockflow.jit import simd

LANES = 16
ROW_STEPS = 127 * 256  # both digits of a readout's weight are signed

Rows = tuple[Array, Array]


def pack(matrix: Array) -> tuple[Array, float]:
    whole, step = whole_weights(matrix)
    return padded_copy(whole, np.int8), step / STATE_STEPS


def encode(state: Array, code: Array, size: int) -> None:
    for group in range((size + 3) // 4):
        high, low = _digits(rounded(simd.load(state, (4 * group, 0), 64)))
        simd.store(code, (group, 0), high)
        simd.store(code, (padded(size) // 4 + group, 0), low)


def multiply(weights: Array, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    tiles.configure()
    for first in range(0, count, 32):
        now = min(32, count - first)
        at = _multiply_block(weights, first, now, code, size)
        for row in range(now):
            simd.store(sums, (first + row, 0), _sum(code, at + row))
    tiles.release()


def empty_rows(count: int, size: int) -> Rows:
    """Each row's high digits followed by its low ones, and its scale."""
    return aligned((2 * count + 15, padded(size)), np.int8), aligned((count,))


def set_row(rows: Rows, row: int, values: Array) -> None:
    digits, scales = rows
    peak = simd.splat(np.float32(1e-30), 64)
    for unit in range(0, len(values), 64):
        weight = simd.load(values, unit, 64)
        peak = simd.maximum(simd.maximum(weight, 0 - weight), peak)
    step = simd.largest(peak) / np.float32(ROW_STEPS)
    scales[row] = step / STATE_STEPS
    for unit in range(0, len(values), 64):
        high, low = _signed_digits(simd.fma(simd.load(values, unit, 64), 1 / step, ROUNDER + 128))
        simd.store(digits, (2 * row, unit), high)
        simd.store(digits, (2 * row + 1, unit), low)


def read(rows: Rows, first: int, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    digits, scales = rows
    tiles.configure()
    for done in range(0, count, 16):
        now = min(16, count - done)
        at = _multiply_block(digits, 2 * (first + done), 2 * now, code, size)
        for row in range(now):
            total = simd.fma(_sum(code, at + 2 * row), 256, _sum(code, at + 2 * row + 1))
            simd.store(sums, (done + row, 0), total * simd.repeat(scales, first + done + row, LANES))
    tiles.release()


def _multiply_block(matrix: Array, first: int, count: int, code: Array, size: int) -> int:
    """Multiply up to 32 rows by both digits of the state. Returns where in `code` the sums start."""
    groups = padded(size) // 4
    tiles.zero(0)
    tiles.zero(1)
    tiles.zero(2)
    tiles.zero(3)
    for group in range(0, groups, 16):
        tiles.stream(4, matrix, (first, 4 * group))
        tiles.load(6, code, (group, 0))
        tiles.add_signed(0, 4, 6)
        tiles.load(7, code, (groups + group, 0))
        tiles.add_unsigned(2, 4, 7)
        if count > 16:
            tiles.stream(5, matrix, (first + 16, 4 * group))
            tiles.add_signed(1, 5, 6)
            tiles.add_unsigned(3, 5, 7)
    tiles.store(0, code, (2 * groups, 0))
    tiles.store(2, code, (2 * groups + 32, 0))
    if count > 16:
        tiles.store(1, code, (2 * groups + 16, 0))
        tiles.store(3, code, (2 * groups + 48, 0))
    return 2 * groups


def _sum(code: Array, at: int) -> simd.Lanes:
    high, low = simd.load(code, (at, 0), LANES), simd.load(code, (at + 32, 0), LANES)
    return simd.fma(simd.convert(high, np.float32), 256, simd.convert(low, np.float32))


def _split(builder: Any, vector: Any, order: list[int]) -> Any:
    """Emit the second and the first byte of 64 lanes, in `order`. Two rounds take the fewest shuffles."""
    octets = builder.bitcast(vector, ir.VectorType(ir.IntType(8), 256))
    low_words = [4 * lane + byte for lane in range(64) for byte in (0, 1)]
    words = simd.shuffle(builder, octets, octets, low_words)
    return [simd.shuffle(builder, words, words, [2 * lane + byte for lane in order]) for byte in (1, 0)]


@intrinsic
def _digits(_: Any, four_units: Any) -> simd.Lowering:
    """The high and low digits, with the four units of each sample in one lane."""
    digit = simd.Vector(types.int32, LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [unit * LANES + sample for sample in range(LANES) for unit in range(4)]
        both = [
            builder.bitcast(part, context.get_value_type(digit)) for part in _split(builder, values[0], order)
        ]
        return context.make_tuple(builder, signature.return_type, both)

    return types.UniTuple(digit, 2)(four_units), generate


@intrinsic
def _signed_digits(_: Any, raised: Any) -> simd.Lowering:
    """The high and low digits, both signed, of whole numbers that were raised by 128."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        high, low = _split(builder, values[0], list(range(64)))
        return context.make_tuple(
            builder, signature.return_type, [high, builder.sub(low, low.type([-128] * 64))]
        )

    return types.UniTuple(simd.Vector(types.int8, 64), 2)(raised), generate
