"""Working on arrays without the heap. In compiled code each of these is a few instructions, and compiles at once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from blockflow.jit.linking import Function, compiled_as

_CACHE_LINE = 64


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, so that neither a vector nor two threads' tiles straddle one.

    For Python only.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def _intrinsic(function: Function) -> Function:
    def form() -> Callable[..., Any]:
        from blockflow.jit import stack

        return getattr(stack, function.__name__)

    return compiled_as(form)(function)


@_intrinsic
def scratch(shape: int | tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """A small array of zeros. In compiled code it lies on the stack, so make it outside loops, and never return it."""
    return np.zeros(shape, dtype)


@_intrinsic
def flat(array: NDArray[Any]) -> NDArray[Any]:
    """A contiguous array as a vector."""
    return array.reshape(-1)


@_intrinsic
def copy_into(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Copy as many entries as both have, whatever their shapes. They are contiguous, of one type, and may overlap."""
    count = min(target.size, source.size)
    target.reshape(-1)[:count] = source.reshape(-1)[:count]


@_intrinsic
def fill(array: NDArray[Any], value: float) -> None:
    """Set each entry of a contiguous array."""
    array[...] = value


@_intrinsic
def next_ticket(counter: NDArray[np.int32]) -> int:
    """Add 1 to counter[0], and return what it was. In compiled code, no two threads get the same number."""
    counter[0] += 1
    return int(counter[0]) - 1
