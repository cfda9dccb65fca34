"""A linear filter from its polynomials."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from blockflow import Array, Block, Context, Input, Output, ParameterError, Port, Site, Vector, parameter
from blockflow.blocks.math.linear_system import System
from blockflow.jit import entrywise


class TransferFunction(Block):
    """A transfer function, which starts at rest and acts on each channel alone.

        Y(z) = num(z) / den(z) · U(z)    or, if continuous,    Y(s) = num(s) / den(s) · U(s)

    The highest power comes first: den: [1, 2, 5] is s² + 2s + 5. There is feedthrough only where num has the
    degree of den, or under Tustin's method.
    """

    num: Vector = parameter(..., "The coefficients of the numerator.")
    den: Vector = parameter(..., "The coefficients of the denominator.")
    continuous: bool = parameter(False, "Whether the polynomials are in s rather than z.")
    method: Literal["zoh", "tustin"] = parameter(
        "zoh", "continuous: how it is sampled. Zero-order hold is exact for an input held over the period."
    )

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        if not self.den.any():
            raise ParameterError("den", "must not be zero")
        if len(_trimmed(self.num)) > len(_trimmed(self.den)):
            raise ParameterError(
                "num", "has a higher degree than den, so the output would need the future. Add a fast pole"
            )
        if self.method == "tustin" and not self.continuous:
            raise ParameterError("method", "has no effect on a discrete system. Add continuous: true")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The input."),
            "y": Output("n", "The output.", feedthrough=self._is_direct()),
        }

    def memory(self, site: Site) -> float:
        return 8.0 * self.den.size * (10 * self.den.size + 2 * site.widths["n"])

    def setup(self, site: Site) -> Mapping[str, Any]:
        system = _canonical_form(_trimmed(self.num), _trimmed(self.den))
        if self.continuous:
            system = system.tustin(site.dt) if self.method == "tustin" else system.zero_order_hold(site.dt)
        return {"A": system.A, "B": system.B[:, 0], "C": system.C[0], "D": system.D[0, 0]}

    def state(self, site: Site) -> Mapping[str, Any]:
        order = max(len(_trimmed(self.den)) - 1, 1)
        return {"x": np.zeros((site.widths["n"], order)), "coming": np.zeros(order)}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return {"output": _give_direct if self._is_direct() else _give, "update": _advance}.get(name)

    def _is_direct(self) -> bool:
        same_degree = len(_trimmed(self.num)) == len(_trimmed(self.den))
        return bool(self.num.any()) and (same_degree or self.method == "tustin")


def _trimmed(coefficients: Array) -> Array:
    return np.trim_zeros(np.atleast_1d(coefficients), "f")


def _canonical_form(num: Array, den: Array) -> System:
    """The controllable one. A plain gain gets one idle state, so that no array is empty."""
    num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
    order = max(len(den) - 1, 1)
    A, B, C = np.eye(order, k=-1), np.zeros((order, 1)), np.zeros((1, order))
    if len(den) > 1:
        A[0], B[0], C[0] = -den[1:], 1, num[1:] - num[0] * den[1:]
    return System(A, B, C, num[None, :1])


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
