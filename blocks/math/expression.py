"""Arithmetic on signals, written in the diagram."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from blockflow import (
    Block,
    Context,
    Formula,
    Input,
    Output,
    ParameterError,
    Port,
    Site,
    Tables,
    Translator,
    Vector,
    parameter,
)


class FormulaBlock(Block):
    """The base of blocks whose formulas take signals by name."""

    inputs: list[str] = parameter(["u"], "The names of the input ports. There may be none.")
    constants: dict[str, Vector] = parameter({}, "Named numbers for the expression.")
    tables: Tables = parameter({}, "Lookup tables by name, for the expression to call.")

    @abstractmethod
    def formulas(self) -> dict[str, Formula]:
        """By the name of their parameter."""

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        outputs = [name for name, port in self.ports().items() if isinstance(port, Output)]
        require_distinct({"inputs": self.inputs, "constants": self.constants}, ["t", *outputs])
        return self

    def ports(self) -> Mapping[str, Port]:
        return {
            name: Input(f"input {index}", "A signal for the expression.", attribute=f"input{index}")
            for index, name in enumerate(self.inputs)
        }

    def check(self, site: Site) -> None:
        self.translated(site)

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {
            "numbers": np.append(self.translated(site)[0].values(), 0.0)
        }  # a record cannot hold an empty array

    def translated(self, site: Site) -> tuple[Translator, list[str]]:
        """The code for each formula, in terms of the context `c` and the time `t`."""
        translator, variables = Translator("c.numbers", self.constants, self.tables), {"t": ["t"]}
        for index, name in enumerate(self.inputs):
            variables[name] = [f"c.input{index}[{entry}]" for entry in range(site.widths[name])]
            translator.may_be_time(name)
        return translator, [
            translator.code(formula, variables, key) for key, formula in self.formulas().items()
        ]


class Expression(FormulaBlock):
    """Any function of its inputs and the time.

        y = expression(inputs, t)

    It may use the names of the inputs, with u[0] for an entry of a vector, the constants, the tables, the diagram's
    params and `t`. Where an input is named y, the output is named `out`. With no inputs, it is a source.
    """

    stateless = True

    expression: list[Formula] | Formula = parameter(
        ..., "The output, or a list of its entries.", examples=["2 * sin(u)"]
    )

    @field_validator("expression", mode="plain", json_schema_input_type=list[Formula] | Formula)
    @classmethod
    def _parsed(cls, value: Any, info: Any) -> list[Formula] | Formula:
        """One clear message for a faulty formula, rather than one for each member of the union."""
        if isinstance(value, list) and value:
            return [Formula.validate(entry, info) for entry in value]
        return Formula.validate(value, info)

    def ports(self) -> Mapping[str, Port]:
        return {
            **super().ports(),
            self._output_name(): Output(len(self.formulas()), "The value of the expression."),
        }

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if name != "output":
            return None
        translator, codes = self.translated(site)
        lines = "".join(
            f"\n    c.{self._output_name()}[{entry}] = {code}" for entry, code in enumerate(codes)
        )
        return translator.function(f"def output(c, t):{lines}")

    def formulas(self) -> dict[str, Formula]:
        if isinstance(self.expression, Formula):
            return {"expression": self.expression}
        return {f"expression.{index}": formula for index, formula in enumerate(self.expression)}

    def _output_name(self) -> str:
        return "out" if "y" in self.inputs else "y"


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
