"""Short vectors as tuples. They live in registers, which lets LLVM put a loop over samples in vector lanes."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from blockflow.jit.codegen import define
from blockflow.jit.linking import compiled_as


def tuple_code(items: Iterable[str]) -> str:
    return f"({''.join(f'{item}, ' for item in items)})"


@functools.cache
def gatherer(size: int) -> Callable[..., Any]:
    """A function `gather(array, start, stride)`, which gives `size` entries of a flat array as a tuple."""
    items = tuple_code(f"array[start + {index} * stride]" for index in range(size))
    return define(f"def gather(array, start, stride):\n    return {items}")


@functools.cache
def scatterer(size: int) -> Callable[..., Any]:
    """`scatter(array, start, stride, values)`, the reverse of `gather`."""
    lines = "".join(f"\n    array[start + {index} * stride] = values[{index}]" for index in range(size))
    return define(f"def scatter(array, start, stride, values):{lines}")


def copy_rows(
    source: Any, source_stride: int, target: Any, target_stride: int, rows: int, width: int
) -> None:
    """Copy `rows` rows of `width` entries between flat arrays, in which rows are the given strides apart."""
    for row in range(rows):
        source_row, target_row = source[row * source_stride :], target[row * target_stride :]
        for column in range(width):
            target_row[column] = source_row[column]


def _on_the_stack() -> Any:
    from blockflow.jit.stack import stack_array

    return stack_array


@compiled_as(_on_the_stack)
def as_array(values: tuple[float, ...]) -> Any:
    """The tuple as an array for a user's function. In compiled code it lasts only until the caller returns."""
    return np.array(values)
