"""A condition as a number that says by how much it holds, so that a solver can tell how near it is to changing."""

import ast
import math
from collections.abc import Iterator

from blockflow.core.plants.events import BARELY
from blockflow.language.expressions.operators import OPERATORS
from blockflow.language.expressions.syntax import Apply, Call, Tree, is_literal, operation

_KINDS = {operator.code: kind for kind, operator in OPERATORS.items()}


def margin(condition: Tree, holds: bool = True) -> Tree:
    """An expression that is above zero exactly where the condition `holds`, and is continuous if its parts are."""
    kind = _KINDS.get(condition.operator.code) if isinstance(condition, Apply) else None
    operands = condition.operands if isinstance(condition, Apply) else ()
    if kind is ast.Not:
        return margin(operands[0], not holds)
    if kind in (ast.And, ast.Or):
        return operation(
            "min" if (kind is ast.And) == holds else "max", *(margin(part, holds) for part in operands)
        )
    if kind in (ast.Lt, ast.LtE, ast.Gt, ast.GtE):
        larger, smaller = operands if (kind in (ast.Gt, ast.GtE)) == holds else reversed(operands)
        gap = operation(ast.Sub, larger, smaller)
        return operation(ast.Add, gap, BARELY) if (kind in (ast.LtE, ast.GtE)) == holds else gap
    return operation(ast.IfExp, condition, *((1.0, -1.0) if holds else (-1.0, 1.0)))


def switches(tree: Tree, all_kinds: bool) -> Iterator[Tree]:
    """Expressions that change sign where this one has a corner or a jump.

    Those of a jump that comes again and again are given twice, so that no step passes even one of them by much.
    """
    if not isinstance(tree, Apply | Call) or is_literal(tree):
        return
    for operand in tree.operands:
        yield from switches(operand, all_kinds)
    name, (first, *others) = tree.operator.name if isinstance(tree, Apply) else "", tree.operands
    if all_kinds and name in ("abs", "sign"):
        yield first
    elif all_kinds and (
        name in ("min", "max", "clip") or _KINDS.get(name) in (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
    ):
        yield from (operation(ast.Sub, first, other) for other in others)
    elif name in ("mod", "floor", "ceil", "round"):
        turns = operation(ast.Div, first, *others) if others else first
        yield from [operation("cos" if name == "round" else "sin", operation(ast.Mult, math.pi, turns))] * 2
