"""A parameter type for expressions over signals, which are worked out while the diagram runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic_core import core_schema

from blockflow.language.expressions.conditions import margin, switches
from blockflow.language.expressions.syntax import ExpressionError, Tree, names_in, parse
from blockflow.language.text.line_numbers import brief


@dataclass(frozen=True)
class Formula:
    """A parameter that holds an expression, to be evaluated while the diagram runs. `Translator` makes code of it.

    `params` are the diagram's, for the names in the text that the block does not define itself.
    """

    text: str
    tree: Tree
    params: Mapping[str, Any]

    @property
    def names(self) -> set[str]:
        """The names that the expression uses."""
        return {name.name for name in names_in(self.tree)}

    @property
    def margin(self) -> "Formula":
        """For a condition, a formula that is above zero exactly where it holds, and that moves with its variables."""
        return Formula(self.text, margin(self.tree), self.params)

    def switches(self, all_kinds: bool) -> list["Formula"]:
        """Formulas that change sign where this one has a corner or a jump, or else only at those of mod and floor."""
        return [Formula(self.text, tree, self.params) for tree in switches(self.tree, all_kinds)]

    @classmethod
    def validate(cls, value: Any, info: Any) -> "Formula":
        """Parse a parameter's value, within a pydantic validator."""
        if isinstance(value, Formula):
            return value
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f"must be an expression, not {brief(value)}")
        try:
            return cls(str(value), parse(str(value)), (info.context or {}).get("params", {}))
        except ExpressionError as error:
            raise ValueError(f"= {brief(value)} {error}") from None

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        return core_schema.with_info_plain_validator_function(cls.validate)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": ["string", "number"]}
