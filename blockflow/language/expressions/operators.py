"""The operators, functions and constants that an expression may use."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Function(NamedTuple):
    """`arguments` is None for two or more, which are then folded in pairs."""

    compute: Callable[..., Any]
    arguments: int | None = 1


def _clip(x: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _mod(x: Any, modulus: Any) -> Any:
    return x - modulus * np.floor(x / modulus)


def _wrap(angle: Any) -> Any:
    return _mod(angle + math.pi, 2 * math.pi) - math.pi


FUNCTIONS = {
    "abs": Function(np.abs),
    "acos": Function(np.arccos),
    "asin": Function(np.arcsin),
    "atan": Function(np.arctan),
    "atan2": Function(np.arctan2, 2),
    "ceil": Function(np.ceil),
    "clip": Function(_clip, 3),
    "cos": Function(np.cos),
    "cosh": Function(np.cosh),
    "exp": Function(np.exp),
    "floor": Function(np.floor),
    "hypot": Function(np.hypot, 2),
    "log": Function(np.log),
    "log10": Function(np.log10),
    "max": Function(np.maximum, None),
    "min": Function(np.minimum, None),
    "mod": Function(_mod, 2),
    "round": Function(np.rint),
    "sign": Function(np.sign),
    "sin": Function(np.sin),
    "sinh": Function(np.sinh),
    "sqrt": Function(np.sqrt),
    "tan": Function(np.tan),
    "tanh": Function(np.tanh),
    "wrap": Function(_wrap),
}

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}


class Operator(NamedTuple):
    """`code` is the Python that it translates to, with a {} for each operand."""

    compute: Callable[..., Any]
    code: str

    @property
    def name(self) -> str:
        """That of a function, and otherwise the code."""
        function = self.code.partition("(")[0]
        return self.code if function in ("", "number") else function


OPERATORS: dict[type[ast.AST], Operator] = {
    ast.Add: Operator(operator.add, "({} + {})"),
    ast.Sub: Operator(operator.sub, "({} - {})"),
    ast.Mult: Operator(operator.mul, "({} * {})"),
    ast.Div: Operator(operator.truediv, "({} / {})"),
    ast.Pow: Operator(operator.pow, "({} ** {})"),
    ast.Mod: Operator(_mod, "mod({}, {})"),
    ast.USub: Operator(operator.neg, "(-{})"),
    ast.UAdd: Operator(operator.pos, "{}"),
    ast.Not: Operator(np.logical_not, "number({} == 0)"),
    ast.And: Operator(np.logical_and, "number(({} != 0) & ({} != 0))"),
    ast.Or: Operator(np.logical_or, "number(({} != 0) | ({} != 0))"),
    ast.Lt: Operator(operator.lt, "number({} < {})"),
    ast.LtE: Operator(operator.le, "number({} <= {})"),
    ast.Gt: Operator(operator.gt, "number({} > {})"),
    ast.GtE: Operator(operator.ge, "number({} >= {})"),
    ast.Eq: Operator(operator.eq, "number({} == {})"),
    ast.NotEq: Operator(operator.ne, "number({} != {})"),
    ast.IfExp: Operator(
        lambda test, yes, no: np.where(test != 0, yes, no), "number({1} if {0} != 0 else {2})"
    ),
}
