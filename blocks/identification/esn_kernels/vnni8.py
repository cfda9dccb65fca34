"""A dense product with an 8-bit state, for processors that multiply and add four bytes per lane at once.

Each sample's state is scaled by its own largest unit, so a weakly driven reservoir loses no more than a saturated one.
The instruction wants one factor unsigned, so the state is raised by 128, and each sum starts from what undoes that.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from blockflow.blocks.identification.esn_kernels import dense, processor
from blockflow.blocks.identification.esn_kernels.arrays import Array, padded_copy
from blockflow.blocks.identification.esn_kernels.fixed_point import ROUNDER, whole_weights
from blockflow.jit import simd

LANES = dense.LANES
STEPS, _RAISE = 127, 128
# The lanes of a register, and as many as leave four rows of sums in registers.
_REGISTER, _WIDTH = (16, 64) if processor.has("avx512vnni") else (8, 16)

# Four weights to a word, and where each row's sum starts.
Words = tuple[Array, Array]


def pack(matrix: Array) -> tuple[Words, float]:
    whole, step = whole_weights(matrix)
    rows = padded_copy(whole, np.int8)
    return (rows.view(np.int32), -_RAISE * rows.sum(axis=1, dtype=np.int32)), step / STEPS


def multiply(weights: Words, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    words, starts = weights
    for lane in range(0, LANES, _WIDTH):
        peak = _round(state, lane, size, code)
        for row in range(0, count, 4):
            a, b = simd.repeat(starts, row, _WIDTH), simd.repeat(starts, row + 1, _WIDTH)
            c, d = simd.repeat(starts, row + 2, _WIDTH), simd.repeat(starts, row + 3, _WIDTH)
            for four in range((size + 3) // 4):
                x = simd.load(code, (four, lane), _WIDTH)
                a = _add_products(x, simd.repeat(words, (row, four), _WIDTH), a)
                b = _add_products(x, simd.repeat(words, (row + 1, four), _WIDTH), b)
                c = _add_products(x, simd.repeat(words, (row + 2, four), _WIDTH), c)
                d = _add_products(x, simd.repeat(words, (row + 3, four), _WIDTH), d)
            simd.store(sums, (row, lane), simd.convert(a, np.float32) * peak)
            simd.store(sums, (row + 1, lane), simd.convert(b, np.float32) * peak)
            simd.store(sums, (row + 2, lane), simd.convert(c, np.float32) * peak)
            simd.store(sums, (row + 3, lane), simd.convert(d, np.float32) * peak)


def _round(state: Array, lane: int, size: int, code: Array) -> simd.Lanes:
    """Put four units into each word of the `code`, and return each sample's largest."""
    peak = simd.splat(np.float32(1e-30), _WIDTH)
    for unit in range(size):
        x = simd.load(state, (unit, lane), _WIDTH)
        peak = simd.maximum(simd.maximum(x, 0 - x), peak)
    scale = STEPS / peak
    for four in range((size + 3) // 4):
        word = simd.splat(np.int32(0), _WIDTH)
        for unit in range(4):
            x = simd.load(state, (4 * four + 3 - unit, lane), _WIDTH)
            word = _push_byte(word, simd.fma(x, scale, ROUNDER + _RAISE))
        simd.store(code, (four, lane), word)
    return peak


@intrinsic
def _push_byte(_: Any, word: Any, rounded: Any) -> simd.Lowering:
    """Move each lane up by a byte, and put the lowest byte of `rounded` below it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        lowest = builder.and_(builder.bitcast(values[1], kind), kind([255] * word.lanes))
        return builder.or_(builder.shl(values[0], kind([8] * word.lanes)), lowest)

    return word(word, rounded), generate


@intrinsic
def _add_products(_: Any, x: Any, weights: Any, total: Any) -> simd.Lowering:
    """total + x₀·w₀ + … + x₃·w₃ in each lane. LLVM makes `vpdpbusd` of no portable code, so it is called by name."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, register = (
            f"llvm.x86.avx512.vpdpbusd.{32 * _REGISTER}",
            ir.VectorType(ir.IntType(32), _REGISTER),
        )
        parts = []
        for first in range(0, total.lanes, _REGISTER):
            lanes = range(first, first + _REGISTER)
            operands = [simd.shuffle(builder, values[i], values[i], lanes) for i in (2, 0, 1)]
            parts.append(simd.call(builder, name, register, operands))
        while len(parts) > 1:
            lanes = range(2 * parts[0].type.count)
            parts = [
                simd.shuffle(builder, low, high, lanes)
                for low, high in zip(parts[::2], parts[1::2], strict=True)
            ]
        return parts[0]

    return total(x, weights, total), generate
