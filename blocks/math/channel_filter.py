"""One linear filter, run on each channel alone. Its state is `c.x[channel]`, and `c.coming` is room for the next."""

from collections.abc import Callable
from typing import Any

from blockflow import Context
from blockflow.blocks.math.linear_system import System
from blockflow.jit import entrywise


def constants(system: System) -> dict[str, Any]:
    return {"A": system.A, "B": system.B[:, 0], "C": system.C[0], "D": system.D[0, 0]}


def functions(is_direct: bool) -> dict[str, Callable[[Context, float], None]]:
    """The output of a filter with feedthrough names the function "direct"."""
    return {"update": _advance, **({"direct": _give_direct} if is_direct else {"output": _give})}


@entrywise
def _give(c: Context, t: float) -> None:
    for channel in range(len(c.y)):
        total = 0.0
        for j in range(len(c.C)):
            total += c.C[j] * c.x[channel, j]
        c.y[channel] = total


@entrywise
def _give_direct(c: Context, t: float) -> None:
    _give(c, t)
    for channel in range(len(c.y)):
        c.y[channel] += c.D * c.u[channel]


@entrywise
def _advance(c: Context, t: float) -> None:
    order = len(c.B)
    for channel in range(len(c.u)):
        for i in range(order):
            total = c.B[i] * c.u[channel]
            for j in range(order):
                total += c.A[i, j] * c.x[channel, j]
            c.coming[i] = total
        for i in range(order):
            c.x[channel, i] = c.coming[i]
