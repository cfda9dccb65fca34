"""From formulas to Python that numba can compile.

No text of the user's reaches the code. Variables become the code that the block supplies for them, and constants
become entries of one vector, so that changing a number changes no code and needs no new compilation.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from blockflow.core.parameters import Array, ParameterError
from blockflow.jit import define
from blockflow.language.expressions.derivatives import HELPERS, derivative
from blockflow.language.expressions.evaluation import evaluate, pick, unknown_name
from blockflow.language.expressions.formula import Formula
from blockflow.language.expressions.operators import CONSTANTS, FUNCTIONS
from blockflow.language.expressions.syntax import Apply, ExpressionError, Name, Tree, names_in
from blockflow.language.text.line_numbers import brief

_GLOBALS: dict[str, Any] = {
    "number": np.float64,
    **{name: function.compute for name, function in FUNCTIONS.items()},
    **HELPERS,
}


class Translator:
    """Translates the formulas of one block into Python that numba can compile.

    Named numbers become entries of one vector, so that changing one compiles nothing. `vector` is the code for it.
    """

    def __init__(self, vector: str = "p", constants: Mapping[str, Any] | None = None) -> None:
        self._vector, self._constants = vector, constants or {}
        self._slots: dict[Name, int] = {}
        self._used: dict[str, Any] = {}

    def code(self, formula: Formula, variables: Mapping[str, Sequence[str]], parameter: str) -> str:
        """The Python for a formula. `variables` gives the code for each entry of each signal, and an error
        names `parameter`.
        """
        try:
            return self._code(formula.tree, formula, variables)
        except ExpressionError as error:
            raise ParameterError(parameter, f"= {brief(formula.text)} {error}") from None

    def derivative(
        self,
        formula: Formula,
        variables: Mapping[str, Sequence[str]],
        derivatives: Mapping[str, str],
        lines: list[str],
    ) -> tuple[str, str]:
        """The code for a formula's value and for its derivative in some direction, once `lines` have run.

        It adds to `lines`. `derivatives` maps the code of each variable that moves to the code for its derivative. The
        constants move if it has the key `vector`. Call `code` first, which reports any error.
        """

        def differentiated(tree: Tree) -> tuple[str, str | None]:
            if not isinstance(tree, Apply) or next(names_in(tree), None) is None:
                value = self._code(tree, formula, variables)
                vector, bracket, entry = value.partition("[")
                is_constant = vector == self._vector and vector in derivatives
                return value, derivatives[vector] + bracket + entry if is_constant else derivatives.get(value)
            values, moves = zip(*map(differentiated, tree.operands), strict=True)
            operands, result = _with_whole_powers(tree, list(values)), f"value{len(lines)}"
            lines.append(f"{result} = {tree.operator.code.format(*operands)}")
            if (code := derivative(tree.operator.code, result, operands, moves)) is None:
                return result, None
            lines.append(f"d_{result} = {code}")
            return result, f"d_{result}"

        value, move = differentiated(formula.tree)
        return value, move or "0.0"

    def constants(self) -> dict[str, Any]:
        """The block's constants, and the diagram's params that the code so far uses."""
        return {**self._constants, **self._used}

    def values(self, constants: Mapping[str, Any] | None = None) -> Array:
        """The vector for the code so far, from `constants()` or from other values for them."""
        return np.array(
            [_single(pick((constants or self._used)[name.name], name), name) for name in self._slots], float
        )

    @staticmethod
    def define(source: str, **names: Any) -> Callable[..., Any]:
        """The function in `source`, which may hold translated code."""
        return define(source, **_GLOBALS, **names)

    def _code(self, tree: Tree, formula: Formula, variables: Mapping[str, Sequence[str]]) -> str:
        if isinstance(tree, Name):
            return self._name(tree, formula, variables)
        if not isinstance(tree, Apply) or next(names_in(tree), None) is None:
            return _literal(evaluate(tree, {}))
        operands = [self._code(operand, formula, variables) for operand in tree.operands]
        return tree.operator.code.format(*_with_whole_powers(tree, operands))

    def _name(self, name: Name, formula: Formula, variables: Mapping[str, Sequence[str]]) -> str:
        if name.name in variables:
            return str(_single(pick(variables[name.name], name), name))
        if name not in self._slots:
            sources = [
                source for source in (self._constants, formula.params, CONSTANTS) if name.name in source
            ]
            if not sources:
                raise unknown_name(name.name, [*variables, *self._constants, *formula.params])
            _single(pick(sources[0][name.name], name), name)
            if np.size(sources[0][name.name]) == 1:  # so that k and k[0] share a slot
                name = Name(name.name)
            self._used[name.name] = sources[0][name.name]
            self._slots.setdefault(name, len(self._slots))
        return f"{self._vector}[{self._slots[name]}]"


def _with_whole_powers(tree: Apply, operands: list[str]) -> list[str]:
    """An integer power compiles to products."""
    if "**" in tree.operator.code and tree.operands[1] in range(2, 17):
        return [operands[0], operands[1].removesuffix(".0")]
    return operands


def _single(value: Any, name: Name) -> Any:
    if np.size(value) != 1:
        raise ExpressionError(
            f"uses all {np.size(value)} entries of '{name.name}'. Pick one, as in {name.name}[0]."
        )
    return np.ravel(value)[0]


def _literal(value: float) -> str:
    if not math.isfinite(value):
        raise ExpressionError("holds a number that is too large for a float.")
    return repr(float(value)) if value >= 0 else f"({float(value)!r})"
