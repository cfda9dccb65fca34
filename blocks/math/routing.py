"""Joining, picking and switching signals."""

import functools
from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from blockflow import Block, Context, Input, Output, ParameterError, Port, Site, parameter
from blockflow.blocks.math.algebra import LETTERS
from blockflow.blocks.math.vector_helpers import ROUNDING
from blockflow.jit import define, entrywise


class Mux(Block):
    """Joins signals of any widths into one vector.

    y = [a, b, …]
    """

    stateless = True

    inputs: int = parameter(2, "How many inputs there are: a, b, …", ge=1, le=len(LETTERS))

    def ports(self) -> Mapping[str, Port]:
        names = LETTERS[: self.inputs]
        parts: dict[str, Port] = {name: Input(name, "A part of the vector.") for name in names}
        return parts | {
            "y": Output(lambda widths: sum(widths[name] for name in names), "The parts in order.")
        }

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return _part_by_part(self.inputs, "c.y[at + i] = c.{port}[i]") if name == "output" else None


@functools.cache
def _part_by_part(count: int, copy: str) -> Callable[[Context, float], None]:
    """`copy` is the code that copies entry i of a {port}, which starts `at` a place in the whole vector."""
    loop = f"\n    for i in range(len(c.{{port}})):\n        {copy}\n    at += len(c.{{port}})"
    return entrywise(
        define("def output(c, t):\n    at = 0" + "".join(loop.format(port=port) for port in LETTERS[:count]))
    )


class Demux(Block):
    """Splits a vector into parts, as the reverse of Mux.

    [a, b, …] = u
    """

    stateless = True

    outputs: Annotated[int, Field(ge=1, le=len(LETTERS))] | list[Annotated[int, Field(ge=1)]] = parameter(
        2, "How many parts of equal width there are, or the width of each."
    )

    def ports(self) -> Mapping[str, Port]:
        if isinstance(self.outputs, int):
            count = self.outputs
            whole: Any = "n"
            parts: list[Any] = [lambda widths: max(widths["n"] // count, 1)] * count
        elif 0 < len(self.outputs) <= len(LETTERS):
            whole, parts = sum(self.outputs), self.outputs
        else:
            raise ParameterError("outputs", f"must list from 1 to {len(LETTERS)} widths")
        outputs = {
            name: Output(width, "A part of the vector.") for name, width in zip(LETTERS, parts, strict=False)
        }
        return {"u": Input(whole, "The vector."), **outputs}

    def check(self, site: Site) -> None:
        if isinstance(self.outputs, int) and site.widths["u"] % self.outputs:
            width = site.widths["u"]
            raise ParameterError(
                "outputs", f"({self.outputs}) must divide the width of u ({width}), or list the widths"
            )

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return _part_by_part(len(self.ports()) - 1, "c.{port}[i] = c.u[at + i]") if name == "output" else None


class Select(Block):
    """Picks entries of a vector, in any order.

    y[i] = u[indices[i]]
    """

    stateless = True

    indices: list[int] | int = parameter(..., "The entry or entries to pick, counted from 0.", examples=[0])

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("n", "The vector."),
            "y": Output(max(np.size(self.indices), 1), "The entries picked."),
        }

    def check(self, site: Site) -> None:
        if self.indices == []:
            raise ParameterError("indices", "must name at least one entry")
        width = site.widths["n"]
        for index in self.indices if isinstance(self.indices, list) else [self.indices]:
            if not 0 <= index < width:
                raise ParameterError(
                    "indices", f"names entry {index}, but u has width {width}. Count from 0 to {width - 1}"
                )

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"indices": np.atleast_1d(self.indices)}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.y[i] = c.u[c.indices[i]]


class Switch(Block):
    """Passes one of two signals, as a third decides.

    y = a if control > threshold, else b
    """

    stateless = True

    threshold: float = parameter(0.0, "The value that `control` must exceed for `a` to pass.")

    def ports(self) -> Mapping[str, Port]:
        return {
            "a": Input("n", "Passed while control is above the threshold."),
            "b": Input("n", "Passed otherwise."),
            "control": Input(1, "The signal that decides."),
            "y": Output("n", "The signal chosen."),
        }

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"threshold": self.threshold + ROUNDING * abs(self.threshold)}

    @staticmethod
    @entrywise
    def output(c: Context, t: float) -> None:
        for i in range(len(c.y)):
            c.y[i] = c.a[i] if c.control[0] > c.threshold else c.b[i]
