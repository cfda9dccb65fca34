"""From text to a small tree. Python's parser settles precedence; it sees only tokens that are vetted here."""

import ast
import functools
import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from blockflow.core import limits
from blockflow.language.expressions.operators import FUNCTIONS, OPERATORS, Operator

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<operator>\*\*|[<>=!]=|[-+*/%^<>()\[\],])"
    r"|(?P<word>[^\s\-+*/%^<>=!()\[\],]+|\S)"
)
_KEYWORDS = {"and", "or", "not", "if", "else"}


class ExpressionError(ValueError):
    """The message continues a sentence about the expression."""


class Name(NamedTuple):
    name: str
    indices: tuple[int, ...] = ()


class Apply(NamedTuple):
    operator: Operator
    operands: tuple["Tree", ...]


class Call(NamedTuple):
    """Of a name that is no built-in function, and so must be one of the block's lookup tables."""

    name: str
    operands: tuple["Tree", ...]


Tree = float | Name | Apply | Call


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ExpressionError(
            f"is longer than the limit of {limits.EXPRESSION_CHARACTERS} characters. Split it."
        )
    words: list[str | float] = []
    source = " ".join(_vetted(token, words) for token in _TOKEN.finditer(text))
    try:
        with warnings.catch_warnings(action="ignore"):
            root = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        remedy = "Check its brackets, write products with *, and leave out units."
        if text.count("(") > text.count(")"):
            remedy = "Close its brackets. Inside { } or [ ], put quotes around an expression that has commas."
        raise ExpressionError(f"is not well formed. {remedy}") from None
    return _convert(root, words, 0)


def names_in(tree: Tree) -> Iterator[Name]:
    if isinstance(tree, Name):
        yield tree
    elif isinstance(tree, Apply | Call):
        for operand in tree.operands:
            yield from names_in(operand)


def is_literal(tree: Tree) -> bool:
    """Whether its value follows from its text alone."""
    return all(map(is_literal, tree.operands)) if isinstance(tree, Apply) else isinstance(tree, float)


def operation(what: str | type[ast.AST], *operands: Tree) -> Apply:
    """A built-in function, by its name, or an operator, applied to trees."""
    if not isinstance(what, str):
        return Apply(OPERATORS[what], operands)
    return Apply(Operator(FUNCTIONS[what].compute, f"{what}({', '.join(['{}'] * len(operands))})"), operands)


def _vetted(token: re.Match[str], words: list[str | float]) -> str:
    """Numbers and names go in as placeholders, so that `010` and `lambda` are as good as any other."""
    text = token[0]
    if token.lastgroup == "operator" or text in _KEYWORDS:
        return "**" if text == "^" else text
    if token.lastgroup == "word" and not text.isidentifier():
        raise ExpressionError(f"holds '{text[:30]}', which is no number, name or operator.")
    words.append(float(text) if token.lastgroup == "number" else text)
    return f"w{len(words) - 1}"


def _convert(node: ast.expr, words: list[str | float], depth: int) -> Tree:
    if depth > limits.EXPRESSION_DEPTH:
        raise ExpressionError(f"is nested deeper than the limit of {limits.EXPRESSION_DEPTH}. Split it.")

    def convert(*nodes: ast.expr) -> tuple[Tree, ...]:
        return tuple(_convert(inner, words, depth + 1) for inner in nodes)

    match node:
        case ast.Name(id=placeholder):
            word = words[int(placeholder[1:])]
            return Name(word) if isinstance(word, str) else word
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return Apply(OPERATORS[type(op)], convert(left, right))
        case ast.UnaryOp(op, operand):
            return Apply(OPERATORS[type(op)], convert(operand))
        case ast.BoolOp(op, values):
            return _fold(OPERATORS[type(op)], convert(*values))
        case ast.Compare(left, [op], [right]):
            return Apply(OPERATORS[type(op)], convert(left, right))
        case ast.Compare():
            raise ExpressionError("chains comparisons. Write a < x and x < b.")
        case ast.IfExp(test, body, orelse):
            return Apply(OPERATORS[ast.IfExp], convert(test, body, orelse))
        case ast.Call(function, arguments, []):
            return _call(convert(function)[0], convert(*arguments))
        case ast.Subscript(value, index):
            named, position = convert(value, index)
            if isinstance(named, Name) and isinstance(position, float) and position.is_integer():
                return Name(named.name, (*named.indices, int(position)))
            raise ExpressionError("may index only a name, and only by a whole number from 0, as in y[0].")
    raise ExpressionError("must be a single value. Decimals take a point, and lists go outside any quotes.")


def _call(function: Tree, arguments: tuple[Tree, ...]) -> Tree:
    if not isinstance(function, Name) or function.indices:
        raise ExpressionError("has a bracket straight after a value. Write products with *.")
    name = function.name
    if name not in FUNCTIONS:
        return Call(name, arguments)
    wanted = FUNCTIONS[name].arguments
    if len(arguments) < 2 if wanted is None else len(arguments) != wanted:
        raise ExpressionError(
            f"gives {name} {len(arguments)} arguments, but it takes {wanted or '2 or more'}."
        )
    return (
        _fold(operation(name, 0.0, 0.0).operator, arguments)
        if wanted is None
        else operation(name, *arguments)
    )


def _fold(operator: Operator, operands: tuple[Tree, ...]) -> Tree:
    half = len(operands) // 2
    if not half:
        return operands[0]
    return Apply(operator, (_fold(operator, operands[:half]), _fold(operator, operands[half:])))
