"""A sparse product in which each weight meets all the lanes of one row of a table at once.

The table is taken in blocks that stay in the first-level cache. Reading it is what limits the speed, so the matrix's
rows go in twos, called twins, and a row of the table that both need is read once. Twins have a run of entries for each
block. The runs go by their length, so that the processor can foresee where each ends.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.blocks.identification.esn_kernels import dense
from blockflow.blocks.identification.esn_kernels.arrays import Array
from blockflow.jit import simd

LANES = dense.LANES
BLOCK = 102 if LANES == 64 else 138  # rows of the table, which make 26 or 18 kB

# For each block and run: the twins, and where their shared entries begin, their other entries begin, and those end.
# For each entry and twin: the place in the block, and the weight.
Runs = tuple[Array, Array, Array]


def in_blocks(weights: Array, width: int = BLOCK) -> Array:
    """[block, row, column], with zeros to make the rows even and the last block whole."""
    whole = np.pad(weights, ((0, len(weights) % 2), (0, -weights.shape[1] % width)))
    return whole.reshape(len(whole), -1, width).swapaxes(0, 1)


def twins_of(counts: Array) -> Array:
    """[block, run, 2]: rows with about as many entries as each other, given those counts[block, row]."""
    return counts.argsort(axis=1, kind="stable").reshape(len(counts), -1, 2)


def pack(blocks: Array) -> Runs:
    """From the weights[block, row, place] on each row of the table."""
    twins = twins_of(np.count_nonzero(blocks, axis=2))
    each = np.arange(len(blocks))[:, None]
    weights = blocks[each[..., None], twins]
    is_present = weights != 0
    shared, length = is_present.all(axis=2).sum(axis=2), is_present.sum(axis=3).max(axis=2)
    order = each, np.lexsort((length, shared))
    twins, is_present, shared, length = twins[order], is_present[order], shared[order], length[order]
    # Shared places come first, then a twin's own, and then zeros that make up the shorter one's length.
    places = np.argsort(-1 * is_present - is_present.all(axis=2, keepdims=True), axis=3, kind="stable")
    values = np.take_along_axis(weights[order], places, axis=3)
    is_kept, ends = np.arange(BLOCK) < length[..., None], length.cumsum().reshape(length.shape)
    return (
        np.dstack([twins, ends - length, ends - length + shared, ends]).astype(np.uint32),
        (places.swapaxes(2, 3)[is_kept] * LANES).astype(np.uint16).ravel(),
        values.swapaxes(2, 3)[is_kept].ravel(),
    )


def block_product(add: Callable[..., simd.Lanes], kind: Any) -> Callable[..., None]:
    """`add(x, weight, total)` works on lanes of that `kind`."""

    def add_block(weights: Runs, block: int, table: Array, partial: Array, sums: Array) -> None:
        """The last block writes the float32 `sums`, and those before it keep theirs in `partial`."""
        runs, places, values = weights[0][block], weights[1], weights[2]
        for run in range(len(runs)):
            one, other = (runs[run, 0], 0), (runs[run, 1], 0)
            a = b = simd.splat(kind(0), LANES)
            if block:
                a, b = simd.load(partial, one, LANES), simd.load(partial, other, LANES)
            for entry in range(2 * np.intp(runs[run, 2]), 2 * np.intp(runs[run, 3]), 2):
                x = simd.load(table, (0, places[np.uintp(entry)]), LANES)
                a = add(x, simd.repeat(values, entry, LANES), a)
                b = add(x, simd.repeat(values, entry + 1, LANES), b)
            for entry in range(2 * np.intp(runs[run, 3]), 2 * np.intp(runs[run, 4]), 2):
                x = simd.load(table, (0, places[np.uintp(entry)]), LANES)
                a = add(x, simd.repeat(values, entry, LANES), a)
                x = simd.load(table, (0, places[np.uintp(entry + 1)]), LANES)
                b = add(x, simd.repeat(values, entry + 1, LANES), b)
            if block < len(weights[0]) - 1:
                simd.store(partial, one, a)
                simd.store(partial, other, b)
            else:
                simd.store(sums, one, simd.convert(a, np.float32))
                simd.store(sums, other, simd.convert(b, np.float32))

    return add_block
