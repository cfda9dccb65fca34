"""From formulas to Python that numba can compile.

No text of the user's reaches the code. Variables become the code that the block supplies for them, and numbers
become entries of one vector, so that changing a number changes no code and needs no new compilation.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.parameters import Array, ParameterError
from blockflow.jit import define
from blockflow.language.expressions import rounding
from blockflow.language.expressions.derivatives import HELPERS, derivative
from blockflow.language.expressions.evaluation import evaluate, pick, unknown_function, unknown_name
from blockflow.language.expressions.formula import Formula
from blockflow.language.expressions.lookup_tables import Tables
from blockflow.language.expressions.operators import CONSTANTS, FUNCTIONS, Operator
from blockflow.language.expressions.syntax import (
    Apply,
    Call,
    ExpressionError,
    Name,
    Tree,
    is_literal,
    names_in,
)
from blockflow.language.text.line_numbers import brief

_GLOBALS: dict[str, Any] = {
    "number": np.float64,
    **{name: function.compute for name, function in FUNCTIONS.items()},
    **HELPERS,
    **rounding.HELPERS,
}
# The size of a term's rounding error is followed through this many names, since a chain of terms could double it.
_MOST_NAMES_IN_A_SIZE = 64
# Further numbers in a block's formulas go into the code, since a very long vector is slow to compile.
_MOST_NUMBERS = 200


class _Number(NamedTuple):
    formula: int
    place: int
    value: float


class _Exponent(NamedTuple):
    code: str


class Translator:
    """Translates the formulas of one block into Python that numba can compile.

    Numbers, but for exponents, become entries of one vector, so that changing one compiles nothing. `vector` is the
    code for it. The formulas may call the lookup tables in `tables`.
    """

    def __init__(
        self, vector: str = "p", constants: Mapping[str, Any] | None = None, tables: Tables | None = None
    ) -> None:
        self._vector, self._constants, self._tables = vector, constants or {}, tables or {}
        self._times: dict[str, Tree | None] = {"t": None}
        # A number's slot goes by its formula and its place in that, so that the code is the same whatever its value.
        self._slots: dict[Name | _Number, int] = {}
        self._formulas: dict[int, Formula] = {}
        self._places = itertools.count()
        self._used: dict[str, Any] = {}

    def code(self, formula: Formula, variables: Mapping[str, Sequence[str]], parameter: str) -> str:
        """The Python for a formula. `variables` gives the code for each entry of each signal, and an error
        names `parameter`.
        """
        try:
            self._places = itertools.count()
            return self._code(rounding.forgiving(formula.tree, self._times), formula, variables)
        except ExpressionError as error:
            raise ParameterError(parameter, f"= {brief(formula.text)} {error}") from None

    def may_be_time(self, name: str, formula: Formula | None = None) -> None:
        """Keep rounding errors from deciding thresholds on this variable, as on `t`.

        Where the variable stands for a formula, that is done only if the formula depends on the time.
        """
        if formula is None or rounding.mentions(formula.tree, self._times):
            size = None if formula is None else rounding.size(formula.tree, self._times)
            is_short = size is not None and len([*names_in(size)]) <= _MOST_NAMES_IN_A_SIZE
            self._times[name] = size if is_short else None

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
            tree = self._resolved(tree)
            if isinstance(tree, _Exponent) or is_literal(tree):
                return self._code(tree, formula, variables), None
            if not isinstance(tree, Apply):
                value = self._code(tree, formula, variables)
                vector, bracket, entry = value.partition("[")
                is_constant = vector == self._vector and vector in derivatives
                return value, derivatives[vector] + bracket + entry if is_constant else derivatives.get(value)
            operands, moves = zip(*map(differentiated, _operands(tree)), strict=True)
            result = f"value{len(lines)}"
            lines.append(f"{result} = {tree.operator.code.format(*operands)}")
            if (code := derivative(tree.operator.name, result, operands, moves)) is None:
                return result, None
            lines.append(f"d_{result} = {code}")
            return result, f"d_{result}"

        self._places = itertools.count()
        value, move = differentiated(rounding.forgiving(formula.tree, self._times))
        return value, move or "0.0"

    def constants(self) -> dict[str, Any]:
        """The block's constants, and the diagram's params that the code so far uses."""
        return {**self._constants, **self._used}

    def values(self, constants: Mapping[str, Any] | None = None) -> Array:
        """The vector for the code so far, from `constants()` or from other values for them."""
        named = constants or self._used
        return np.array(
            [
                key.value if isinstance(key, _Number) else _single(pick(named[key.name], key), key)
                for key in self._slots
            ],
            float,
        )

    @staticmethod
    def define(source: str, **names: Any) -> Callable[..., Any]:
        """The function in `source`, which may hold translated code that calls no table."""
        return define(source, **_GLOBALS, **names)

    def function(self, source: str, **names: Any) -> Callable[..., Any]:
        """The function in `source`, which may hold any code from this translator."""
        for index, table in enumerate(self._tables.values()):
            names |= table.functions(f"table{index}")
        return self.define(source, **names)

    def _resolved(self, tree: Tree) -> Tree:
        if not isinstance(tree, Call):
            return tree
        if tree.name not in self._tables:
            raise unknown_function(tree.name, self._tables)
        table, name = self._tables[tree.name], f"table{[*self._tables].index(tree.name)}"
        if len(tree.operands) != (axes := len(table.grid[0])):
            raise ExpressionError(
                f"gives {tree.name} {len(tree.operands)} arguments, but that table takes {axes}."
            )
        return Apply(
            Operator(table.functions(name)[name], f"{name}({', '.join(['{}'] * axes)})"), tree.operands
        )

    def _code(self, tree: Tree | _Exponent, formula: Formula, variables: Mapping[str, Sequence[str]]) -> str:
        if isinstance(tree, _Exponent):
            return tree.code
        if isinstance(tree, Name):
            return self._name(tree, formula, variables)
        tree = self._resolved(tree)
        if not isinstance(tree, Apply) or is_literal(tree):
            return self._number(_literal(tree), formula)
        return tree.operator.code.format(
            *(self._code(operand, formula, variables) for operand in _operands(tree))
        )

    def _number(self, value: float, formula: Formula) -> str:
        key = _Number(id(self._formulas.setdefault(id(formula), formula)), next(self._places), value)
        if key not in self._slots and len(self._slots) >= _MOST_NUMBERS:
            return f"({value!r})"
        return f"{self._vector}[{self._slots.setdefault(key, len(self._slots))}]"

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


def _operands(tree: Apply) -> Sequence[Any]:
    """An exponent that is a plain number stays in the code, where a whole one compiles to products."""
    if "**" not in tree.operator.code or not is_literal(tree.operands[1]):
        return tree.operands
    power = _literal(tree.operands[1])
    return tree.operands[0], _Exponent(str(int(power)) if power in range(2, 17) else f"({power!r})")


def _single(value: Any, name: Name) -> Any:
    if np.size(value) != 1:
        raise ExpressionError(
            f"uses all {np.size(value)} entries of '{name.name}'. Pick one, as in {name.name}[0]."
        )
    return np.ravel(value)[0]


def _literal(tree: Tree) -> float:
    if not math.isfinite(value := evaluate(rounding.forgiving(tree), {})):
        raise ExpressionError("holds a number that is too large for a float.")
    return float(value)
