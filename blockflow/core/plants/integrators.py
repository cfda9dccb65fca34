"""One fixed step of a plant. States, inputs and constants are tuples: `step(x, u, p, t, h)` gives the next state."""

import functools
from collections.abc import Callable
from typing import Any

from blockflow.jit import define
from blockflow.jit.tuples import tuple_code

Function = Callable[..., Any]


def inside(t: float, h: float, share: float) -> float:
    """The time at that share of a step. It keeps off the ends, so a switch at a tick acts in just one step."""
    clear = min(2e-14 * (abs(t) + h), h / 2)
    return t + min(max(share * h, clear), h - clear)


def euler(f: Function, size: int) -> Function:
    along = _along(size)

    def step_and_slope(x: Any, u: Any, p: Any, t: float, h: float) -> Any:
        slope = f(x, u, p, t)
        return along(x, slope, h), slope

    return step_and_slope


def rk4(f: Function, size: int) -> Function:
    along = _along(size)

    def step_and_slope(x: Any, u: Any, p: Any, t: float, h: float) -> Any:
        clear = 2e-14 * (abs(t) + h)  # as by `inside`
        k1 = f(x, u, p, t + clear)
        k2 = f(along(x, k1, h / 2), u, p, t + h / 2)
        k3 = f(along(x, k2, h / 2), u, p, t + h / 2)
        k4 = f(along(x, k3, h), u, p, t + h - clear)
        return along(x, along(along(k1, k4, 1.0), along(k2, k3, 1.0), 2.0), h / 6), k4

    return step_and_slope


def fixed_step(method: str, f: Function, size: int) -> Function:
    if method == "discrete":
        return lambda x, u, p, t, h: f(x, u, p, t)
    step_and_slope = METHODS[method](f, size)
    return lambda x, u, p, t, h: step_and_slope(x, u, p, t, h)[0]


# Each gives the next state, and the last slope that it took on the way.
METHODS = {"euler": euler, "rk4": rk4}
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
    return define(source, unlimited=unlimited, within=within)


def within(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@functools.cache
def _along(size: int) -> Function:
    return define(
        f"def along(x, d, h):\n    return {tuple_code(f'x[{i}] + h * d[{i}]' for i in range(size))}"
    )
