"""A sparse product in which each weight meets all the lanes of one row of a table at once.

The table is taken in blocks that stay in the first-level cache, and each row of the matrix has a run of entries for
each block. The runs go by their length, so that the processor can foresee where each ends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.blocks.identification.esn_kernels import dense, processor
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.jit import simd

LANES = dense.LANES
BLOCK = 96  # rows of the table, which make 24 kB
# Independent sums, which hide the latency of each. Narrower registers give enough of them anyway.
_CHAINS = 2 if processor.has("avx512f") else 1

# For each block and run, its row of the matrix and its first and end entry; each entry's place in its block; its
# weight.
Runs = tuple[Array, Array, Array]


def pack(weights: Array) -> Runs:
    """From the weights on each row of the table. Each run is filled up with zeros to whole rounds of the chains."""
    count = len(weights)
    blocks = (
        np.pad(weights, ((0, 0), (0, -weights.shape[1] % BLOCK))).reshape(count, -1, BLOCK).swapaxes(0, 1)
    )
    order = np.count_nonzero(blocks, axis=2).argsort(axis=1, kind="stable")
    values = np.pad(np.take_along_axis(blocks, order[..., None], axis=1), ((0, 0), (0, 0), (0, 1)))
    is_present = values != 0
    is_present[..., -1] = is_present.sum(axis=2) % _CHAINS
    ends = is_present.sum(axis=2).cumsum().reshape(order.shape)
    runs = np.stack([order, ends - is_present.sum(axis=2), ends], axis=2)
    return (
        runs.astype(np.uint32),
        (is_present.nonzero()[2] % BLOCK * LANES).astype(np.uint16),
        values[is_present],
    )


def block_product(add: Callable[..., simd.Lanes], kind: Any) -> Callable[..., None]:
    """`add(x, weight, total)` works on lanes of that `kind`."""

    def with_entry(weights: Runs, entry: int, table: Array, total: simd.Lanes) -> simd.Lanes:
        x = simd.load(table, (0, weights[1][np.uintp(entry)]), LANES)
        return add(x, simd.repeat(weights[2], entry, LANES), total)

    def add_block(weights: Runs, block: int, table: Array, sums: Array) -> None:
        """The first block sets the sums."""
        runs = weights[0][block]
        for run in range(len(runs)):
            a = b = simd.splat(kind(0), LANES)
            for entry in range(np.intp(runs[run, 1]), np.intp(runs[run, 2]), _CHAINS):
                a = with_entry(weights, entry, table, a)
                if _CHAINS == 2:
                    b = with_entry(weights, entry + 1, table, b)
            total = simd.convert(a, np.float32) + simd.convert(b, np.float32)
            if block:
                total += simd.load(sums, (runs[run, 0], 0), LANES)
            simd.store(sums, (runs[run, 0], 0), total)

    return add_block
