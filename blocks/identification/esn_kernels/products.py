"""The ways to multiply by the reservoir's weights, and the choice among them.

Every path works on a tile: `state[units, LANES]`, float32, with one sample in each lane and zeros in the
padding. Results go to `sums[rows, LANES]`, and `code` is the path's own scratch space.
`size` counts the units.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from blockflow.blocks.identification.esn_kernels import amx, dense, processor, sparse, vnni
from blockflow.blocks.identification.esn_kernels.arrays import Array, aligned, padded
from blockflow.blocks.identification.esn_kernels.blocked_rows import BLOCK
from blockflow.blocks.identification.esn_kernels.fixed_point import STATE_STEPS, fits_in_bytes, whole_weights
from blockflow.jit import is_exporting


class Product(Protocol):
    """A module that multiplies a tile by one fixed matrix."""

    LANES: int

    def __hash__(self) -> int: ...

    def pack(self, matrix: Array) -> tuple[Any, float]:
        """The matrix as `multiply` wants it, and the scale of the sums."""

    def encode(self, state: Array, code: Array, size: int) -> None:
        """Prepare a new state for `multiply`."""

    def multiply(self, weights: Any, count: int, state: Array, code: Array, size: int, sums: Array) -> None:
        """scale·sums = matrix[:count] @ state"""


class Reader(Product, Protocol):
    """A module that also multiplies a tile by rows that change with every tick.

    Its packed weights are a plain matrix, so that noise can be drawn straight into them.
    """

    def empty_rows(self, count: int, size: int) -> Any:
        """Room for `count` rows."""

    def set_row(self, rows: Any, row: int, values: Array) -> None:
        """Store one row, given in float32 and padded with zeros."""

    def read(
        self, rows: Any, first: int, count: int, state: Array, code: Array, size: int, sums: Array
    ) -> None:
        """sums = rows[first : first + count] @ state"""


class Path(NamedTuple):
    product: Product
    reader: Reader

    def workspace(self, workers: int, size: int, rows: int) -> tuple[Array, Array, Array]:
        """The state, code and sums of one tile for each thread."""
        lanes = self.product.LANES
        return (
            aligned((workers, padded(size), lanes)),
            aligned((workers, padded(size) + BLOCK, lanes), np.int32),
            aligned((workers, padded(rows), lanes)),
        )


PATHS = {
    "amx": Path(amx, amx),
    "vnni": Path(vnni, dense),
    "sparse": Path(sparse, dense),
    "dense": Path(dense, dense),
}


def choose(matrix: Array, may_round: bool) -> str:
    """The fastest path, judged by the matrix and the processor alone, so that a rerun takes the same one."""
    work = _work(matrix, may_round)
    return min(work, key=work.__getitem__)


def gains_from_8_bits(matrix: Array) -> bool:
    """Whether `vnni8` can take the place of `vnni`, and is faster than any path."""
    work = _work(matrix, True)
    is_possible = "vnni" in work and processor.has_vnni() and not is_exporting()
    return is_possible and bool(0.22 * len(matrix) < min(work.values()))


def _work(matrix: Array, may_round: bool) -> dict[str, float]:
    """For one row on each path, in entries of the sparse product, as measured once with AVX-512 and AVX2."""
    size = len(matrix)
    work = {"sparse": np.count_nonzero(matrix) / size, "dense": 0.8 * size}
    if may_round and fits_in_bytes(matrix):
        largest_sum = abs(whole_weights(matrix)[0]).sum(axis=1).max() * STATE_STEPS
        if largest_sum < 2**31 and processor.has("avx2"):
            pairs = np.count_nonzero(vnni.paired(matrix)) / size
            work["vnni"] = (1.0 if processor.has_vnni() else 1.2) * pairs + 0.03 * size
        if processor.amx_granted() and not is_exporting():
            work["amx"] = 16 + 0.03 * size
    return work
