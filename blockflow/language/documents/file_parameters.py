"""The files that a block's parameters name, at any depth, and where they lie."""

import functools
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from blockflow.core.errors import InputError, Where
from blockflow.language.documents.access import require_readable
from blockflow.language.documents.params import is_model, taken_apart
from blockflow.language.text.line_numbers import brief

Keys = tuple[str | int, ...]


def with_files(
    annotation: Any, value: Any, change: Callable[[str | Path, Keys], Any], keys: Keys = ()
) -> Any:
    """`value` with each name of a file changed, wherever `annotation` wants a Path. `change` is also told the keys."""
    kind, arguments = taken_apart(annotation)
    if kind is Path:
        return change(value, keys) if isinstance(value, str | Path) and value else value
    if not _takes_files(annotation):
        return value
    if kind in (typing.Union, types.UnionType):
        changed = (with_files(option, value, change, keys) for option in arguments)
        return next((other for other in changed if other is not value), value)
    if kind in (list, tuple) and isinstance(value, list | tuple):
        return [with_files(arguments[0], item, change, (*keys, index)) for index, item in enumerate(value)]
    if (kind is dict or is_model(kind)) and isinstance(value, dict):
        fields = {key: field.annotation for key, field in kind.model_fields.items()} if is_model(kind) else {}
        return {
            key: with_files(fields.get(key, arguments[1]), item, change, (*keys, key))
            for key, item in value.items()
        }
    return value


@functools.lru_cache(maxsize=1024)
def _has_files(model: type[BaseModel], around: tuple[type, ...]) -> bool:
    return any(_takes_files(field.annotation, (*around, model)) for field in model.model_fields.values())


def _takes_files(annotation: Any, around: tuple[type, ...] = ()) -> bool:
    kind, arguments = taken_apart(annotation)
    if is_model(kind):
        return kind not in around and _has_files(kind, around)
    is_container = kind in (typing.Union, types.UnionType, list, tuple, dict)
    return kind is Path or (is_container and any(_takes_files(inner, around) for inner in arguments))


def files_in(value: Any) -> list[Path]:
    """Those that a block, or one of its parameters, holds."""
    if isinstance(value, BaseModel):
        return files_in([getattr(value, name) for name in type(value).model_fields])
    if isinstance(value, dict | list | tuple):
        return [
            file for item in (value.values() if isinstance(value, dict) else value) for file in files_in(item)
        ]
    return [value] if isinstance(value, Path) else []


def locate(file: str | Path, folder: Path, where: Where | None, is_nested: bool = False) -> Path:
    """A path in a diagram starts at that diagram. One from the command line or from Python may start here.

    So may one within a list or mapping, if it is only here, since the first release read those from here.
    """
    if "\0" in str(file) or len(str(file)) > 4096 or max(map(len, Path(file).parts), default=0) > 250:
        raise InputError(f"{brief(file)} is not a possible file name.", where)
    path = Path(str(file).replace("\\", "/"))
    may_be_here = where is None or where.line is None or (is_nested and not (folder / path).exists())
    found = path if may_be_here and path.exists() else folder / path
    require_readable(found, where)
    return found
