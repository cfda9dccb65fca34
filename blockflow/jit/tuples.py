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
    items = tuple_code(f"array[{{0}}(start + {index} * stride)]" for index in range(size))
    return _in_both_forms(f"def gather(array, start, stride):\n    return {items}")


@functools.cache
def scatterer(size: int) -> Callable[..., Any]:
    """`scatter(array, start, stride, values)`, the reverse of `gather`."""
    lines = "".join(
        f"\n    array[{{0}}(start + {index} * stride)] = values[{index}]" for index in range(size)
    )
    return _in_both_forms(f"def scatter(array, start, stride, values):{lines}")


def _in_both_forms(source: str) -> Callable[..., Any]:
    """Compiled code takes the indices as unsigned, since a test for negative ones keeps a loop out of vector lanes."""
    unsigned = define(source.format("unsigned"), unsigned=np.uintp)
    return compiled_as(lambda: unsigned)(define(source.format("")))


def _on_the_stack() -> Any:
    from blockflow.jit.stack import stack_array

    return stack_array


@compiled_as(_on_the_stack)
def as_array(values: tuple[float, ...]) -> Any:
    """The tuple as an array for a user's function. In compiled code it lasts only until the caller returns."""
    return np.array(values)
