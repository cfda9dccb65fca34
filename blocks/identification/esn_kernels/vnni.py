"""A 16-bit product for processors that multiply and add two pairs per lane in one instruction."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from blockflow.blocks.identification.esn_kernels import dense, processor
from blockflow.blocks.identification.esn_kernels.arrays import Array, padded_copy
from blockflow.blocks.identification.esn_kernels.fixed_point import STATE_STEPS, rounded, whole_weights
from blockflow.jit import simd

LANES = dense.LANES
_WIDTH = 32 if processor.has("avx512f") else 16


def pack(matrix: Array) -> tuple[Array, float]:
    whole, step = whole_weights(matrix)
    return padded_copy(whole, np.int16).view(np.int32), step / STATE_STEPS


def encode(state: Array, code: Array, size: int) -> None:
    for pair in range((size + 1) // 2):
        even, odd = simd.load(state, (2 * pair, 0), LANES), simd.load(state, (2 * pair + 1, 0), LANES)
        simd.store(code, (pair, 0), _pair_up(rounded(even), rounded(odd)))


def multiply(weights: Array, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    for row in range(0, count, 4):
        for lane in range(0, LANES, _WIDTH):
            a = b = c = d = simd.splat(np.int32(0), _WIDTH)
            for pair in range((size + 1) // 2):
                x = simd.load(code, (pair, lane), _WIDTH)
                a = _add_products(x, simd.repeat(weights, (row, pair), _WIDTH), a)
                b = _add_products(x, simd.repeat(weights, (row + 1, pair), _WIDTH), b)
                c = _add_products(x, simd.repeat(weights, (row + 2, pair), _WIDTH), c)
                d = _add_products(x, simd.repeat(weights, (row + 3, pair), _WIDTH), d)
            simd.store(sums, (row, lane), simd.convert(a, np.float32))
            simd.store(sums, (row + 1, lane), simd.convert(b, np.float32))
            simd.store(sums, (row + 2, lane), simd.convert(c, np.float32))
            simd.store(sums, (row + 3, lane), simd.convert(d, np.float32))


def _halves(builder: Any, vector: Any) -> Any:
    return builder.bitcast(vector, ir.VectorType(ir.IntType(16), 2 * vector.type.count))


@intrinsic
def _pair_up(_: Any, even: Any, odd: Any) -> simd.Lowering:
    """The low 16 bits of both, side by side in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = [2 * lane + start for lane in range(even.lanes) for start in (0, 2 * even.lanes)]
        paired = simd.shuffle(builder, _halves(builder, values[0]), _halves(builder, values[1]), order)
        return builder.bitcast(paired, context.get_value_type(signature.return_type))

    return simd.Vector(types.int32, even.lanes)(even, odd), generate


@intrinsic
def _add_products(_: Any, x: Any, weights: Any, total: Any) -> simd.Lowering:
    """total + x₀·w₀ + x₁·w₁ in each lane: portable code, in the form that LLVM makes `vpdpwssd` of."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), 2 * total.lanes)
        products = builder.mul(*(builder.sext(_halves(builder, value), wide) for value in values[:2]))
        even, odd = (simd.shuffle(builder, products, products, range(i, wide.count, 2)) for i in (0, 1))
        return builder.add(values[2], builder.add(even, odd))

    return total(x, weights, total), generate
