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
# Four units split into two pairs in three ways.
_PAIRS = np.array([(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])
_SPLITS = np.array([0, 1, 2, 2, 1, 0])
_FOURS = BLOCK // len(_PAIRS)


def paired(matrix: Array) -> Array:
    """The whole weights[block, row, pair], as the halves of a word."""
    blocks = blocked_rows.in_blocks(whole_weights(matrix)[0].astype(np.int16), 4 * _FOURS)
    pairs = blocks.reshape(*blocks.shape[:2], _FOURS, 4)[..., _PAIRS]
    needs: Array = np.any(pairs, axis=4)
    counts = _count(needs)
    twins = blocked_rows.twins_of(counts.min(axis=3).sum(axis=2))
    each, twin_needs = np.arange(len(blocks))[:, None, None], np.empty_like(needs)
    twin_needs[each, twins] = needs[each, twins[..., ::-1]]
    # Of the splits that take the fewest pairs, the one that shares most with the twin.
    split = (4 * counts + _count(twin_needs) + _count(needs | twin_needs)).argmin(axis=3)
    pairs[split[..., None] != _SPLITS] = 0
    return np.ascontiguousarray(pairs).view(np.int32).reshape(*blocks.shape[:2], BLOCK)


def _count(needs: Array) -> Array:
    """The pairs that each split takes."""
    return needs[..., :3].astype(np.int8) + needs[..., :2:-1]


def pack(matrix: Array) -> tuple[Runs, float]:
    return blocked_rows.pack(paired(matrix)), whole_weights(matrix)[1] / STATE_STEPS


def multiply(weights: Runs, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    """`code` holds one block of the table, and then the whole sums."""
    for block in range(len(weights[0])):
        for four in range(min(_FOURS, (size + 3) // 4 - block * _FOURS)):
            first = 4 * (block * _FOURS + four)
            for pair in range(len(_PAIRS)):
                even = simd.load(state, (first + _PAIRS[pair, 0], 0), LANES)
                odd = simd.load(state, (first + _PAIRS[pair, 1], 0), LANES)
                simd.store(code, (four * len(_PAIRS) + pair, 0), _pair_up(rounded(even), rounded(odd)))
        _add_block(weights, block, code, code[BLOCK:], sums)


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
