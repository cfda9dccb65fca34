"""Arithmetic on signals, written in the diagram."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from blockflow import (
    Array,
    Block,
    Context,
    Formula,
    Input,
    Output,
    ParameterError,
    Port,
    Site,
    Translator,
    Vector,
    parameter,
)


class Expression(Block):
    """Any function of its inputs and the time.

        y = expression(inputs, t)

    It may use the names of the inputs, with u[0] for an entry of a vector, the constants, the diagram's
    params and `t`. Where an input is named y, the output is named `out`.
    """

    stateless = True

    expression: list[Formula] | Formula = parameter(
        ..., "The output, or a list of its entries.", examples=["2 * sin(u)"]
    )
    inputs: list[str] = parameter(["u"], "The names of the input ports. With none, it is a source.")
    constants: dict[str, Vector] = parameter({}, "Named numbers for the expression.")

    @field_validator("expression", mode="plain", json_schema_input_type=list[Formula] | Formula)
    @classmethod
    def _parsed(cls, value: Any, info: Any) -> list[Formula] | Formula:
        """One clear message for a faulty formula, rather than one for each member of the union."""
        if isinstance(value, list) and value:
            return [Formula.validate(entry, info) for entry in value]
        return Formula.validate(value, info)

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        require_distinct({"inputs": self.inputs, "constants": self.constants}, ["t", self._output_name()])
        return self

    def ports(self) -> Mapping[str, Port]:
        ports: dict[str, Port] = {
            name: Input(f"input {index}", "A signal for the expression.", attribute=f"input{index}")
            for index, name in enumerate(self.inputs)
        }
        return ports | {self._output_name(): Output(len(self._formulas()), "The value of the expression.")}

    def check(self, site: Site) -> None:
        self._translated(site)

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"numbers": np.append(self._translated(site)[1], 0.0)}  # a record cannot hold an empty array

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return Translator.define(self._translated(site)[0]) if name == "output" else None

    def _output_name(self) -> str:
        return "out" if "y" in self.inputs else "y"

    def _formulas(self) -> dict[str, Formula]:
        if isinstance(self.expression, Formula):
            return {"expression": self.expression}
        return {f"expression.{index}": formula for index, formula in enumerate(self.expression)}

    def _translated(self, site: Site) -> tuple[str, Array]:
        translator = Translator("c.numbers", self.constants)
        variables = {"t": ["t"]} | {
            name: [f"c.input{index}[{entry}]" for entry in range(site.widths[name])]
            for index, name in enumerate(self.inputs)
        }
        lines = "".join(
            f"\n    c.{self._output_name()}[{entry}] = {translator.code(formula, variables, key)}"
            for entry, (key, formula) in enumerate(self._formulas().items())
        )
        return f"def output(c, t):{lines}", translator.values()


def require_distinct(names: Mapping[str, Iterable[str]], taken: Iterable[str] = ()) -> None:
    """Of the names that a block's parameters give its formulas."""
    seen = set(taken)
    for key, given in names.items():
        for name in given:
            if name in seen or not name.isidentifier():
                raise ParameterError(
                    key, f"cannot use the name '{name}'. Use one word, which nothing else here has"
                )
            seen.add(name)
