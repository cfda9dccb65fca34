"""The value of an expression over named numbers and arrays."""

import ast
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from blockflow.core.errors import suggest
from blockflow.language.expressions.operators import CONSTANTS, FUNCTIONS, OPERATORS
from blockflow.language.expressions.syntax import Apply, Call, ExpressionError, Name, Tree


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """A float64 scalar or array. All arithmetic is in floats, so `9**9**9` overflows at once."""
    if isinstance(tree, Name):
        return _look_up(tree, values)
    if isinstance(tree, Call):
        raise unknown_function(tree.name, ())
    if not isinstance(tree, Apply):
        return np.float64(tree)
    first, *others = tree.operands
    operands = [evaluate(first, values)]
    if tree.operator is OPERATORS[ast.IfExp] and not np.ndim(operands[0]):
        return evaluate(others[0 if operands[0] else 1], values)  # the other branch may well divide by zero
    operands += [evaluate(operand, values) for operand in others]
    if len({np.shape(operand) for operand in operands} - {()}) > 1:
        raise ExpressionError("combines lists of different sizes.")
    try:
        with np.errstate(all="raise", under="ignore"):
            return np.asarray(tree.operator.compute(*operands), dtype=np.float64)[()]
    except FloatingPointError as error:
        causes = {"overflow": "overflows: it is too large for a float", "divide": "divides by zero"}
        raise ExpressionError(f"{causes.get(str(error).split()[0], 'has no real value')}.") from None


def unknown_name(name: str, known: list[str]) -> ExpressionError:
    remedy = suggest(name, known) if set(known) - {"dt"} else "Define it under params."
    return ExpressionError(f"uses the unknown name '{name}'. {remedy}")


def unknown_function(name: str, tables: Iterable[str]) -> ExpressionError:
    return ExpressionError(
        f"calls '{name}', which is not a known function. {suggest(name, [*FUNCTIONS, *tables])}"
    )


def pick(value: Any, name: Name) -> Any:
    """The entry of `value` that the name's indices choose."""
    shape = np.shape(value)
    if len(name.indices) > len(shape) or any(map(int.__ge__, name.indices, shape)):
        size = " by ".join(map(str, shape))
        has = f"has {size} entries, counted from 0" if shape else "is a single number"
        raise ExpressionError(f"indexes past the end of '{name.name}', which {has}.")
    return np.asarray(value)[name.indices]


def _look_up(name: Name, values: Mapping[str, Any]) -> Any:
    if name.name not in values and name.name not in CONSTANTS:
        raise unknown_name(name.name, list(values))
    value = values[name.name] if name.name in values else CONSTANTS[name.name]
    return pick(np.asarray(value, dtype=np.float64), name)
