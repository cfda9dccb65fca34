"""Arrays laid out for vector code."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from blockflow.jit import aligned_zeros

Array = NDArray[Any]


def padded(count: int) -> int:
    """`count` rounded up to whole vectors, row blocks and matrix tiles of every path."""
    return (count + 63) // 64 * 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    return aligned_zeros(shape, dtype)


def padded_copy(matrix: Array, dtype: DTypeLike) -> Array:
    rows, columns = matrix.shape
    copy = aligned((padded(rows), padded(columns)), dtype)
    copy[:rows, :columns] = matrix
    return copy


def share(worker: int, workers: int, count: int) -> tuple[int, int]:
    """The first and the end of one worker's part of `count` items."""
    return worker * count // workers, (worker + 1) * count // workers
