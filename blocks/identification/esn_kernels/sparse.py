"""A sparse float32 product."""

import numpy as np

from blockflow.blocks.identification.esn_kernels import blocked_rows, dense
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.blocks.identification.esn_kernels.blocked_rows import BLOCK, Runs
from blockflow.jit import simd

LANES = dense.LANES
encode = dense.encode
_add_block = blocked_rows.block_product(simd.fma, np.float32)


def pack(matrix: Array) -> tuple[Runs, float]:
    return blocked_rows.pack(blocked_rows.in_blocks(matrix.astype(np.float32))), 1.0


def multiply(weights: Runs, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
    for block in range(len(weights[0])):
        _add_block(weights, block, state[block * BLOCK :], sums, sums)
