"""A digest of a function and of all it can reach.

numba's own cache looks at one source file, so it misses an edit to a function called from another.
"""

import enum
import functools
import hashlib
import inspect
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_PACKAGES = {"llvmlite", "numba", "numpy", "scipy"}
_STANDARD_LIBRARY = Path(inspect.__file__).parent
_CONSTANT = int | float | str | np.ndarray | np.generic | enum.Enum


class _Seen(dict[int, int]):
    """The functions met so far, numbered by their ids, and the package that is not looked into."""

    def __init__(self, by_name: str) -> None:
        self.by_name = by_name

    def name_of(self, value: Any) -> str | None:
        if isinstance(value, ModuleType):
            return value.__name__ if value.__name__.partition(".")[0] == self.by_name else None
        module, name = (str(getattr(value, key, "")) for key in ("__module__", "__name__"))
        is_its_own = module.partition(".")[0] == self.by_name and vars(sys.modules[module]).get(name) is value
        return name if is_its_own else None


def fingerprint(*values: Any, by_name: str = "") -> str:
    """The classes and functions of the package `by_name` count by their names alone, whatever its version."""
    digest, seen = hashlib.sha256(), _Seen(by_name)
    for value in values:
        for part in _parts(value, seen):
            digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
            digest.update(b"\0")
    return digest.hexdigest()[:24]


def is_library(value: Any) -> bool:
    """Whether numba knows this module, function or class by itself, rather than by its source.

    A user's file may have the name of a standard module, so there its place decides.
    """
    name = (value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)) or ""
    if (top := name.partition(".")[0]) in _PACKAGES or top not in sys.stdlib_module_names:
        return top in _PACKAGES
    home = value if isinstance(value, ModuleType) else sys.modules.get(name)
    scope = (
        value.__globals__
        if isinstance(value, FunctionType)
        else {"__path__": []}
        if home is None
        else vars(home)
    )
    file = scope.get("__file__")
    if file is None:  # built in, or else a plain folder
        return "__path__" not in scope
    return not file.endswith(".py") or Path(file).is_relative_to(_STANDARD_LIBRARY)


@functools.lru_cache(maxsize=4096)
def names_in(code: CodeType) -> tuple[str, ...]:
    """The global and attribute names that the code uses, its inner functions included."""
    inner = (name for const in code.co_consts if isinstance(const, CodeType) for name in names_in(const))
    return tuple(dict.fromkeys([*code.co_names, *inner]))


def names_reached(functions: Iterable[FunctionType]) -> frozenset[str]:
    """The names that these functions use, and the global functions that they call."""
    return frozenset(name for function in _reached(functions) for name in names_in(function.__code__))


def code_size(functions: Iterable[FunctionType]) -> int:
    """The length of their bytecode, and that of the global functions that they call."""
    return sum(len(function.__code__.co_code) for function in _reached(functions))


def _reached(functions: Iterable[FunctionType]) -> set[FunctionType]:
    found, waiting = set[FunctionType](), list(functions)
    while waiting:
        if (function := waiting.pop()) not in found:
            found.add(function)
            called = (function.__globals__.get(name) for name in names_in(function.__code__))
            plain = (getattr(each, "__wrapped__", each) for each in called)
            waiting += [each for each in plain if isinstance(each, FunctionType) and not is_library(each)]
    return found


def _parts(value: Any, seen: _Seen, names: tuple[str, ...] = ()) -> Iterator[str | bytes]:
    if seen.by_name and (name := seen.name_of(value)):
        yield name
    elif isinstance(value, FunctionType) and not is_library(value):
        if id(value) in seen:
            yield f"function {seen[id(value)]}"
        else:
            seen[id(value)] = len(seen)
            yield from _function_parts(value, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        for name in () if is_library(value) else names:
            if name in vars(value):
                others = tuple(other for other in names if other != name)
                yield from _parts(vars(value)[name], seen, others)
    elif isinstance(value, CodeType):
        yield from (value.co_code, repr((value.co_names, value.co_varnames, value.co_argcount)))
        yield from _parts(value.co_consts, seen)
    elif isinstance(value, np.ndarray):
        yield from (repr((value.dtype, value.shape)), value.tobytes())
    elif isinstance(value, tuple | list):
        yield f"{type(value).__name__} {getattr(value, '_fields', len(value))}"
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, dict):
        yield from _parts(list(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, type) and issubclass(value, tuple):
        yield f"{value.__name__} {getattr(value, '_fields', '')}"
        yield from _parts(getattr(value, "_field_defaults", None), seen)
    elif isinstance(value, type) or (callable(value) and hasattr(value, "__wrapped__")):
        yield from _opaque_parts(value, seen)
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
    else:
        yield repr(value)


def _function_parts(function: FunctionType, seen: _Seen) -> Iterator[str | bytes]:
    if hasattr(function, "compiled_form"):
        yield from _parts(function.compiled_form(), seen)
        return
    names = names_in(function.__code__)
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (function.__code__, function.__defaults__, function.__kwdefaults__, *reached):
        yield from _parts(value, seen, names)


def _opaque_parts(value: Any, seen: _Seen) -> Iterator[str | bytes]:
    """Classes, kernels, and numba's dispatchers and intrinsics: what they wrap, and the file they are in."""
    inner = getattr(value, "__wrapped__", value)
    yield f"{inner.__module__}.{inner.__qualname__} {getattr(value, 'options', '')}"
    if inner is not value:
        yield from _parts(inner, seen)
    if not is_library(inner) and not hasattr(value, "options"):
        yield _module_digest(inner.__module__)
        yield from _parts(_class_constants(value) if isinstance(value, type) else None, seen)


def _class_constants(kind: type) -> dict[str, Any]:
    """A class from a prompt, or from a file that `import:` has forgotten, has no file to stand for these."""
    members = getattr(kind, "__members__", vars(kind))
    return {name: value for name, value in members.items() if name[0] != "_" and isinstance(value, _CONSTANT)}


@functools.cache
def _module_digest(name: str) -> bytes:
    try:
        return hashlib.sha256(Path(inspect.getfile(sys.modules[name])).read_bytes()).digest()
    except (KeyError, OSError, TypeError):  # defined at a prompt
        return b""
