"""Keeps a rounding error from deciding on which side of a threshold a time lies.

In floats, 3 × 0.1 is above 0.3, and 0.3 / 0.1 is below 3. So where an expression jumps, as a comparison or `floor`
does, a value within rounding of the jump counts as lying on it. How much rounding there can be follows from the sizes
of the
numbers that went into the value: `mod(t, 1)` is small, but has the rounding error of t.
"""

import ast
import functools
from collections.abc import Callable, Container, Mapping
from typing import Any

import numpy as np

from blockflow.language.expressions.operators import OPERATORS, Operator
from blockflow.language.expressions.syntax import Apply, Call, Name, Tree, names_in, operation

_ROUNDING = 2e-15  # as a share of a number's size, after a few operations
# Operations whose rounding error is at most that of their operands together.
_ADDING = ("({} + {})", "({} - {})", "(-{})", "{}", "abs", "max", "min", "sin", "cos", "wrap")


def _slack(size: Any) -> Any:
    """Whole numbers stay apart, however large they are."""
    return np.minimum(_ROUNDING * size, 0.25)


def _side(a: float, b: float, size: float) -> float:
    """a − b, or zero where they differ by rounding alone."""
    return 0.0 if a == b or abs(a - b) <= _slack(size) else a - b


def _snap(value: float, size: float) -> float:
    """To a multiple of a half, which is where floor, ceil and round jump."""
    nearest = np.rint(2 * value) / 2
    return nearest if abs(value - nearest) <= _slack(size) else value


def _snapped_mod(x: float, modulus: float, size: float) -> float:
    if abs(x - modulus * np.rint(x / modulus)) <= _slack(size):
        return 0.0
    return x - modulus * np.floor(x / modulus)


HELPERS: dict[str, Callable[..., float]] = {"side": _side, "snap": _snap, "snapped_mod": _snapped_mod}
_SIDE, _SNAP, _MOD = (
    Operator(np.vectorize(helper, [float]), f"{name}({', '.join(['{}'] * helper.__code__.co_argcount)})")
    for name, helper in HELPERS.items()
)
_COMPARISONS = [OPERATORS[kind] for kind in (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)]


def forgiving(tree: Tree, times: Mapping[str, Tree | None] | None = None) -> Tree:
    """The same expression, but safe from rounding at each jump that depends on one of the names in `times`.

    Without `times`, that is every jump. A name that stands for an expression maps to the `size` of that.
    """
    if not isinstance(tree, Apply | Call):
        return tree
    plain = tree._replace(operands=tuple(forgiving(operand, times) for operand in tree.operands))
    if isinstance(plain, Call) or (times is not None and not mentions(tree, times)):
        return plain
    name, sized = plain.operator.name, functools.partial(size, times=times or {})
    if plain.operator in _COMPARISONS:
        side = Apply(_SIDE, (*plain.operands, sized(operation(ast.Sub, *tree.operands))))
        return Apply(plain.operator, (side, 0.0))
    if name == "sign":
        return Apply(plain.operator, (Apply(_SIDE, (*plain.operands, 0.0, sized(tree.operands[0]))),))
    if name in ("floor", "ceil", "round"):
        return Apply(plain.operator, (Apply(_SNAP, (*plain.operands, sized(tree.operands[0]))),))
    return Apply(_MOD, (*plain.operands, sized(tree.operands[0]))) if name == "mod" else plain


def mentions(tree: Tree, names: Container[str]) -> bool:
    return any(name.name in names for name in names_in(tree))


def size(tree: Tree, times: Mapping[str, Tree | None]) -> Tree:
    """An expression for the size that the tree's rounding error is proportional to."""
    if isinstance(tree, Name) and (known := times.get(tree.name)) is not None:
        return known
    if isinstance(tree, Apply):
        name, (first, *others) = tree.operator.name, tree.operands
        if name in _ADDING or name == "({} * {})":
            join = functools.partial(operation, ast.Add if name in _ADDING else ast.Mult)
            return functools.reduce(join, (size(operand, times) for operand in tree.operands))
        if name == "mod":
            return size(first, times)
        if name == "({} / {})":
            return operation(ast.Div, size(first, times), operation("abs", *others))
    return operation("abs", tree)
