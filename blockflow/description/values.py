"""Numbers from expressions: a diagram's params, and every numeric field that uses them."""

import types
import typing
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel

from blockflow import limits
from blockflow.errors import InputError, Problems, Where
from blockflow.expressions.evaluation import evaluate
from blockflow.expressions.syntax import ExpressionError, parse
from blockflow.text.located import brief, place


class Params(Mapping[str, Any]):
    """Named numbers and arrays. Each is worked out when first needed, so they may come in any order."""

    def __init__(self, written: dict[str, Any], given: Mapping[str, Any] | None = None) -> None:
        self._written, self._values = written, dict(given or {})
        self._names = {**written, **self._values}
        self._in_progress: list[str] = []
        self._errors: dict[str, InputError] = {}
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
        try:
            result = evaluate(parse(value), self)
        except ExpressionError as error:
            raise InputError(f"{label} = {brief(value)} {error}", where) from None
        if result.ndim:
            self._budget -= result.size
            if self._budget < 0:
                raise InputError(
                    f"{label} takes the params past the limit of {limits.VALUES:,} values.", where
                )
        return result.tolist()

    def resolve(self, annotation: Any, value: Any, label: str, where: Where | None) -> Any:
        """`value` with expressions worked out wherever `annotation` wants a number."""
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if origin is Annotated:
            return self.resolve(arguments[0], value, label, where)
        if origin in (typing.Union, types.UnionType):
            fitting = [option for option in arguments if _could_be(option, value)]
            return self.resolve(min(fitting, key=_is_numeric), value, label, where) if fitting else value
        if _is_numeric(annotation) or (
            origin in (list, tuple) and isinstance(value, str) and _could_be(annotation, "")
        ):
            return self.numbers(value, label, where)

        def inner(kind: Any, key: Any) -> Any:
            return self.resolve(kind, value[key], f"{label}.{key}", place(value, key) or where)

        if origin in (list, tuple) and isinstance(value, list):
            return [inner(arguments[0], index) for index in range(len(value))]
        if origin is dict and isinstance(value, dict):
            return {
                self.resolve(arguments[0], key, label, place(value, key)): inner(arguments[1], key)
                for key in value
            }
        if isinstance(annotation, type) and issubclass(annotation, BaseModel) and isinstance(value, dict):
            fields = annotation.model_fields
            return {key: inner(fields[key].annotation if key in fields else Any, key) for key in value}
        return value

    def _work_out(self, name: str) -> Any:
        where = place(self._written, name)
        if name in self._in_progress:
            chain = " -> ".join([*self._in_progress[self._in_progress.index(name) :], name])
            raise InputError(f"These params depend on themselves: {chain}. Give one a number.", where)
        self._in_progress.append(name)
        try:
            value = np.array(self.numbers(self._written[name], name, where))
        except ValueError:
            raise InputError(f"{name} must have rows of equal length.", where) from None
        except RecursionError:
            raise InputError(
                f"'{name}' ends a very long chain of params. Move it above them.", where
            ) from None
        finally:
            self._in_progress.pop()
        if value.dtype.kind not in "iuf":
            raise InputError(f"{name} must be a number or a list of numbers.", where)
        return value


def _bare(annotation: Any) -> Any:
    return _bare(typing.get_args(annotation)[0]) if typing.get_origin(annotation) is Annotated else annotation


def _is_numeric(annotation: Any) -> bool:
    annotation = _bare(annotation)
    return (typing.get_origin(annotation) or annotation) in (int, float, np.ndarray)


def _could_be(option: Any, value: Any) -> bool:
    """Whether one member of a union is the one meant, going by the look of the value."""
    option = _bare(option)
    origin, arguments = typing.get_origin(option) or option, typing.get_args(option)
    if origin is Literal:
        return isinstance(value, str) and value.casefold() in arguments
    if origin in (list, tuple):
        return isinstance(value, list) or (isinstance(value, str) and _is_numeric(arguments[0]))
    if origin is dict or (isinstance(origin, type) and issubclass(origin, BaseModel)):
        return isinstance(value, dict)
    if origin in (int, float):
        return not isinstance(value, list | dict)
    return isinstance(value, bool) if origin is bool else origin is not type(None)
