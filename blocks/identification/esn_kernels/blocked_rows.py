"""A sparse product in which each weight meets all the lanes of one row of a table at once.

The table is taken in blocks that stay in the first-level cache, and each row of the matrix has a run of entries for
each block. The runs go by their length, so that the processor can foresee where each ends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.blocks.identification.esn_kernels import dense
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.jit import simd

LANES = dense.LANES
BLOCK = 96  # rows of the table, which make 24 kB

# For each block and run, its row of the matrix and its first and end entry; each entry's place in its block; its
# weight.
Runs = tuple[Array, Array, Array]


def pack(weights: Array) -> Runs:
    """From the weights on each row of the table."""
    count = len(weights)
    blocks = (
        np.pad(weights, ((0, 0), (0, -weights.shape[1] % BLOCK))).reshape(count, -1, BLOCK).swapaxes(0, 1)
    )
    order = np.count_nonzero(blocks, axis=2).argsort(axis=1, kind="stable")
    values = np.take_along_axis(blocks, order[..., None], axis=1)
    is_present = values != 0
    ends = is_present.sum(axis=2).cumsum().reshape(order.shape)
    runs = np.stack([order, ends - is_present.sum(axis=2), ends], axis=2)
    return (
        runs.astype(np.uint32),
        (is_present.nonzero()[2] % BLOCK * LANES).astype(np.uint16),
        values[is_present],
    )


def block_product(add: Callable[..., simd.Lanes], kind: Any) -> Callable[..., None]:
    """`add(x, weight, total)` works on lanes of that `kind`."""

    def add_block(weights: Runs, block: int, table: Array, sums: Array) -> None:
        """The first block sets the sums."""
        runs, places, values = weights[0][block], weights[1], weights[2]
        for run in range(len(runs)):
            total = simd.load(sums, (runs[run, 0], 0), LANES) if block else simd.splat(kind(0), LANES)
            for entry in range(np.intp(runs[run, 1]), np.intp(runs[run, 2])):
                x = simd.load(table, (0, places[np.uintp(entry)]), LANES)
                total = add(x, simd.repeat(values, entry, LANES), total)
            simd.store(sums, (runs[run, 0], 0), total)

    return add_block
