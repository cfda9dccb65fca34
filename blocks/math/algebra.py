"""Gains, sums and products."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import field_validator

from blockflow import Block, Context, Input, Matrix, Output, Port, Site, parameter
from blockflow.blocks.math.vector_helpers import multiply
from blockflow.jit import define, entrywise

# The names of a block's inputs, in order. They stop short of y, the output.
LETTERS = "abcdefghijklmnopqrstuvwx"


class Gain(Block):
    """Multiplies by a constant.

    y = gain · u    entry by entry for a number or a vector, and as a matrix product for a matrix
    """

    stateless = True

    gain: Matrix = parameter(1.0, "A number, one for each channel, or a matrix with a row for each output.")

    def ports(self) -> Mapping[str, Port]:
        outputs = len(self.gain) if self.gain.ndim == 2 else "n"
        return {"u": Input("n", "The signal."), "y": Output(outputs, "The signal times the gain.")}

    def named_widths(self) -> Mapping[str, int]:
        return {"n": self.gain.shape[-1]} if self.gain.ndim else {}

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {} if self.gain.ndim else {"gain": np.full(site.widths["n"], self.gain)}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return {"output": _transform if self.gain.ndim == 2 else _scale}.get(name)


@entrywise
def _scale(c: Context, t: float) -> None:
    for i in range(len(c.y)):
        c.y[i] = c.gain[i] * c.u[i]


def _transform(c: Context, t: float) -> None:
    multiply(c.gain, c.u, c.y)


class Sum(Block):
    """Adds and subtracts signals of one width.

    y = ± a ± b ± …
    """

    stateless = True

    signs: str = parameter("++", 'A + or a - for each of the inputs a, b, …: "+-" gives a − b.')

    @field_validator("signs")
    @classmethod
    def _holds_signs(cls, signs: str) -> str:
        return _symbols(signs, "+-")

    def ports(self) -> Mapping[str, Port]:
        return _operands(self.signs, {"+": "Added.", "-": "Subtracted."}) | {"y": Output("n", "The sum.")}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return _combination(self.signs) if name == "output" else None


class Product(Block):
    """Multiplies and divides signals of one width, entry by entry.

    y = a · b · …
    """

    stateless = True

    operations: str = parameter("**", 'A * or a / for each of the inputs a, b, …: "*/" gives a / b.')

    @field_validator("operations")
    @classmethod
    def _holds_operations(cls, operations: str) -> str:
        return _symbols(operations, "*/")

    def ports(self) -> Mapping[str, Port]:
        operands = _operands(self.operations, {"*": "A factor.", "/": "A divisor."})
        return operands | {"y": Output("n", "The product.")}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return _combination(self.operations) if name == "output" else None


def _symbols(text: str, allowed: str) -> str:
    symbols = "".join(text.replace("−", "-").split())
    if not 1 <= len(symbols) <= len(LETTERS) or set(symbols) - set(allowed):
        raise ValueError(
            f'must be a {allowed[0]} or a {allowed[1]} for each input (1 to {len(LETTERS)}): "{allowed}"'
        )
    return symbols


def _operands(symbols: str, descriptions: Mapping[str, str]) -> dict[str, Port]:
    return {port: Input("n", descriptions[symbol]) for port, symbol in zip(LETTERS, symbols, strict=False)}


@functools.cache
def _combination(symbols: str) -> Callable[[Context, float], None]:
    first = {"+": "", "-": "-", "*": "", "/": "1 / "}[symbols[0]]
    rest = "".join(f" {symbol} c.{port}[i]" for port, symbol in zip(LETTERS[1:], symbols[1:], strict=False))
    output = define(f"def output(c, t):\n    for i in range(len(c.y)):\n        c.y[i] = {first}c.a[i]{rest}")
    return output if "/" in symbols else entrywise(output)
