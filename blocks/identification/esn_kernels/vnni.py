"""A sparse 16-bit product, for processors that multiply and add two pairs per lane at once.

The table has all six pairs of each four units. So any two weights among those take one instruction, and at a density of
a half there are 1.6 weights to an instruction.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from blockflow.blocks.identification.esn_kernels import blocked_rows, dense
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.blocks.identification.esn_kernels.blocked_rows import BLOCK, Runs
from blockflow.blocks.identification.esn_kernels.fixed_point import STATE_STEPS, rounded, whole_weights
from blockflow.jit import simd

LANES = dense.LANES
encode = dense.encode
# Each pair is as far from one end as the other two units are from the other.
_PAIRS = np.array([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])
_FOURS = BLOCK // len(_PAIRS)


def paired(matrix: Array) -> Array:
    """The whole weights on each pair, as the halves of a word."""
    whole = whole_weights(matrix)[0].astype(np.int16)
    fours = np.pad(whole, ((0, 0), (0, -whole.shape[1] % 4))).reshape(len(whole), -1, 4)
    # The pair that holds the most weights is taken, and the other two units make the second.
    best = (fours != 0)[..., _PAIRS].sum(axis=3).argmax(axis=2)[..., None]
    is_taken = (np.arange(len(_PAIRS)) == best) | (np.arange(len(_PAIRS))[::-1] == best)
    return (
        np.ascontiguousarray(fours[..., _PAIRS] * is_taken[..., None]).view(np.int32).reshape(len(whole), -1)
    )


def pack(matrix: Array) -> tuple[Runs, float]:
    return blocked_rows.pack(paired(matrix)), whole_weights(matrix)[1] / STATE_STEPS


def multiply(weights: Runs, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    """`code` holds one block of the table, and then the whole sums."""
    whole = code[BLOCK:]
    for block in range(len(weights[0])):
        for row in range(BLOCK):
            first = 4 * (block * _FOURS + row // len(_PAIRS))
            even = simd.load(state, (first + _PAIRS[row % len(_PAIRS), 0], 0), LANES)
            odd = simd.load(state, (first + _PAIRS[row % len(_PAIRS), 1], 0), LANES)
            simd.store(code, (row, 0), _pair_up(rounded(even), rounded(odd)))
        _add_block(weights, block, code, whole)
    for row in range(count):
        simd.store(sums, (row, 0), simd.convert(simd.load(whole, (row, 0), LANES), np.float32))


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


_add_block = blocked_rows.block_product(_add_products, np.int32)
