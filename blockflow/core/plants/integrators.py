"""One step of a plant. States, inputs and constants are tuples: `step(x, u, p, t, h)` gives the next state."""

import functools
from collections.abc import Callable
from typing import Any

from blockflow.jit import define
from blockflow.jit.tuples import tuple_code

Function = Callable[..., Any]


def euler(f: Function, size: int) -> Function:
    along = _along(size)

    def step(x: Any, u: Any, p: Any, t: float, h: float) -> Any:
        return along(x, f(x, u, p, t), h)

    return step


def rk4(f: Function, size: int) -> Function:
    along = _along(size)

    def step(x: Any, u: Any, p: Any, t: float, h: float) -> Any:
        k1 = f(x, u, p, t)
        k2 = f(along(x, k1, h / 2), u, p, t + h / 2)
        k3 = f(along(x, k2, h / 2), u, p, t + h / 2)
        k4 = f(along(x, k3, h), u, p, t + h)
        return along(x, along(along(k1, k4, 1.0), along(k2, k3, 1.0), 2.0), h / 6)

    return step


def discrete(f: Function, size: int) -> Function:
    def step(x: Any, u: Any, p: Any, t: float, h: float) -> Any:
        return f(x, u, p, t)

    return step


METHODS = {"euler": euler, "rk4": rk4, "discrete": discrete}
# For the methods' Jacobians: how far along the step each stage lies, by the slope of the stage before, and its weight.
STAGES = {
    "euler": [[0.0], [1.0]],
    "rk4": [[0, 1 / 2, 1 / 2, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    "discrete": [[0.0], [1.0]],
}


def limited(unlimited: Function, size: int) -> Function:
    """The step, with its result kept within bounds. They are the last entries of `p`: the lows, then the highs."""
    entries = (f"within(x[{index}], p[{index - 2 * size}], p[{index - size}])" for index in range(size))
    source = f"def step(x, u, p, t, h):\n    x = unlimited(x, u, p, t, h)\n    return {tuple_code(entries)}"
    return define(source, unlimited=unlimited, within=_within)


def _within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@functools.cache
def _along(size: int) -> Function:
    return define(
        f"def along(x, d, h):\n    return {tuple_code(f'x[{i}] + h * d[{i}]' for i in range(size))}"
    )
