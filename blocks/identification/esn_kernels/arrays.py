"""Arrays laid out for vector code."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]

_CACHE_LINE = 64


def padded(count: int) -> int:
    """`count` rounded up to whole vectors, row blocks and matrix tiles of every path."""
    return (count + 63) // 64 * 64


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line: a load that straddles two lines costs double."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def padded_copy(matrix: Array, dtype: DTypeLike) -> Array:
    rows, columns = matrix.shape
    copy = aligned((padded(rows), padded(columns)), dtype)
    copy[:rows, :columns] = matrix
    return copy


def share(worker: int, workers: int, count: int) -> tuple[int, int]:
    """The first and the end of one worker's part of `count` items."""
    return worker * count // workers, (worker + 1) * count // workers
