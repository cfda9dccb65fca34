"""Numbers from expressions: a diagram's params, and every numeric field that uses them."""

import math
import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems, Where
from blockflow.language.expressions.evaluation import evaluate
from blockflow.language.expressions.rounding import forgiving
from blockflow.language.expressions.syntax import ExpressionError, parse
from blockflow.language.text.line_numbers import brief, place


class Params(Mapping[str, Any]):
    """Named numbers and arrays. Each is worked out when first needed, so they may come in any order."""

    def __init__(self, written: dict[str, Any], given: Mapping[str, Any] | None = None) -> None:
        self._written, self._values = written, dict(given or {})
        self._names = {**written, **self._values}
        self._in_progress: list[str] = []
        self._errors: dict[str, InputError] = {}
        self._results: dict[str, Any] = {}  # by text, since an alias can repeat a long expression many times
        self._budget = limits.VALUES

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        if name in self._errors:
            raise self._errors[name].with_traceback(None)
        if name not in self._values:
            try:
                self._values[name] = self._work_out(name)
            except InputError as error:
                self._errors[name] = error
                raise
        return self._values[name]

    def check(self, problems: Problems) -> None:
        for name in self._written:
            with problems.gathering():
                self[name]

    def numbers(self, value: Any, label: str, where: Where | None) -> Any:
        """`value` with each expression in it replaced by its value."""
        if isinstance(value, list | tuple):
            return [
                self.numbers(item, label, place(value, index) or where) for index, item in enumerate(value)
            ]
        if isinstance(value, bool):
            raise InputError(f"{label} must be a number, not {str(value).lower()}.", where)
        if not isinstance(value, str):
            return value
        if not value.strip():
            raise InputError(f"{label} has no value. Give it one, or write null for the default.", where)
        if value not in self._results:
            try:
                self._results[value] = evaluate(forgiving(parse(value)), self)
            except ExpressionError as error:
                raise InputError(f"{label} = {brief(value)} {error}", where) from None
        result = self._results[value]
        self._budget -= result.size if result.ndim else 0
        if result.ndim and self._budget < 0:
            raise InputError(f"{label} takes the params past the limit of {limits.VALUES:,} values.", where)
        return result.tolist()

    def resolve(self, annotation: Any, value: Any, label: str, where: Where | None) -> Any:
        """`value` with expressions worked out wherever `annotation` wants a number."""
        kind, arguments = taken_apart(annotation)

        def inner(annotation: Any, key: Any) -> Any:
            return self.resolve(annotation, value[key], f"{label}.{key}", place(value, key) or where)

        if kind in (typing.Union, types.UnionType):
            fitting = [option for option in arguments if _could_be(option, value)]
            # Where text could be a word or an expression, it is the word.
            return self.resolve(min(fitting, key=_is_numeric, default=Any), value, label, where)
        if _is_numeric(kind):
            number = self.numbers(value, label, where)
            return _whole(number) if kind is int else number
        if not _could_be(annotation, value):
            return value  # for pydantic to refuse
        if kind in (list, tuple) and isinstance(value, str):
            return self.numbers(value, label, where)
        if kind in (list, tuple):
            return [inner(arguments[0], index) for index in range(len(value))]
        if kind is dict:
            keys, items = arguments
            return {self.resolve(keys, key, label, place(value, key)): inner(items, key) for key in value}
        if is_model(kind):
            fields = kind.model_fields
            return {key: inner(fields[key].annotation if key in fields else Any, key) for key in value}
        return value

    def _work_out(self, name: str) -> Any:
        where = place(self._written, name)
        if name in self._in_progress:
            chain = " -> ".join([*self._in_progress[self._in_progress.index(name) :], name])
            raise InputError(f"These params depend on themselves: {chain}. Give one a number.", where)
        too_long = InputError(f"'{name}' ends a very long chain of params. Move it above them.", where)
        if len(self._in_progress) >= limits.FORWARD_REFERENCES:
            raise too_long
        self._in_progress.append(name)
        try:
            value = np.array(self.numbers(self._written[name], name, where))
        except ValueError:
            raise InputError(f"{name} must have rows of equal length.", where) from None
        except RecursionError:  # a shorter chain, of deep expressions
            raise too_long from None
        finally:
            self._in_progress.pop()
        if value.dtype.kind not in "iuf":
            raise InputError(f"{name} must be a number or a list of numbers.", where)
        return value


def _whole(number: Any) -> Any:
    """A count such as 0.3 / dt may miss a whole number by rounding."""
    is_near = (
        isinstance(number, float)
        and math.isfinite(number)
        and math.isclose(number, round(number), rel_tol=1e-12)
    )
    return float(round(number)) if is_near else number


def taken_apart(annotation: Any) -> tuple[Any, tuple[Any, ...]]:
    """list[float] gives list and (float,). What is left unsaid, as by a bare `dict`, is Any."""
    kind, arguments = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if hasattr(kind, "__value__"):  # an alias made by `type`, as NumPy's NDArray is from 2.5 on
        return taken_apart(kind.__value__)
    return taken_apart(arguments[0]) if kind is Annotated else (kind, arguments or (Any, Any))


def _is_numeric(annotation: Any) -> bool:
    return taken_apart(annotation)[0] in (int, float, np.ndarray)


def is_model(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _could_be(annotation: Any, value: Any) -> bool:
    """Whether a type could be the one meant, going by the look of the value."""
    kind, arguments = taken_apart(annotation)
    if kind is Literal:
        return isinstance(value, str) and value.casefold() in (str(word).casefold() for word in arguments)
    if kind in (list, tuple):
        return _is_numeric(arguments[0]) if isinstance(value, str) else isinstance(value, list)
    if kind is dict or is_model(kind):
        return isinstance(value, dict)
    if kind in (int, float):
        return not isinstance(value, list | dict)
    return isinstance(value, bool) if kind is bool else kind is not type(None)
