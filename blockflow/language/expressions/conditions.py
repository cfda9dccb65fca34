"""A condition as a number that says by how much it holds, so that a solver can tell how near it is to changing."""

import ast

from blockflow.core.plants.events import BARELY
from blockflow.language.expressions.operators import OPERATORS
from blockflow.language.expressions.syntax import Apply, Tree, operation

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
