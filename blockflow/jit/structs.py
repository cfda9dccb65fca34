"""An object as compiled code sees it: a row of 64-bit words, and the type that says what they mean."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from blockflow.jit.fingerprint import fingerprint, names_reached
from blockflow.jit.kernels import Kernel
from blockflow.jit.linking import Options
from blockflow.jit.routines import Compiled, Routine, routine
from blockflow.jit.struct_types import ROUTINE_WORDS, Field, StructType


class Struct:
    """For a `Compiled`, a named tuple, or the part of a context that `names` asks for.

    numbers: views of the words that hold plain numbers.
    pointers: for each word that holds an address, the array or struct that lies there.
    routines: where each routine's words start. They are filled in once it is compiled.
    """

    def __init__(
        self, source: Any, names: frozenset[str] = frozenset(), options: Options | None = None
    ) -> None:
        self.pointers: dict[int, NDArray[Any] | Struct] = {}
        self.routines: dict[int, Routine] = {}
        self.is_linked, self._words = False, list[int]()
        kind: Any = type(source)
        methods, code = _methods_of(kind) if isinstance(source, Compiled) else ({}, "")
        if isinstance(source, Compiled):
            attributes: Mapping[str, Any] = vars(source)
            options = replace(source.options, heap=bool(source.users_code))
            functions = [*methods.values(), *(f for f in attributes.values() if isinstance(f, FunctionType))]
            names = names_reached(functions)
        else:
            attributes = kind._asdict(source) if isinstance(source, tuple) else source.views(names)
        self._names = names
        fields = {name: field for name, value in attributes.items() if (field := self._add(value))}
        self.words = np.array(self._words or [0], np.int64)
        self.numbers = {
            name: self.words[field.word :].view(str(field.kind))[:1]
            for name, field in fields.items()
            if field.storage == "number"
        }
        key = fingerprint(code, options, [(name, *field.signature()) for name, field in fields.items()])
        self.type = StructType(f"{type(source).__name__}_{key}", fields, methods, options or Options())

    @property
    def address(self) -> int:
        return self.words.ctypes.data

    def within(self) -> Iterator["Struct"]:
        """This struct, and those that it points to."""
        yield self
        for target in self.pointers.values():
            if isinstance(target, Struct):
                yield from target.within()

    def repoint(self, old: NDArray[Any], new: NDArray[Any]) -> None:
        """Have compiled code find `new`, which has the same shape, wherever it found that very array `old`."""
        for struct in self.within():
            for word in [word for word, target in struct.pointers.items() if target is old]:
                struct.pointers[word], struct.words[word] = new, new.ctypes.data

    def _add(self, value: Any) -> Field | None:
        """None for a value that compiled code cannot see."""
        word = len(self._words)
        if isinstance(value, bool | int | float | np.generic):
            number = np.array(value)
            self._words.append(int.from_bytes(number.tobytes(), "little", signed=True))
            return Field("number", word, numba.from_dtype(number.dtype))
        if isinstance(value, np.ndarray):
            self.pointers[word], layout = value, "C" if value.flags.c_contiguous else "A"
            self._words += [value.ctypes.data, *value.shape, *(value.strides if layout == "A" else ())]
            kind = numba.from_dtype(value.dtype)
            if not value.ndim:
                return Field("reference", word, kind)
            return Field("array", word, numba.types.Array(kind, value.ndim, layout))
        if isinstance(value, Routine):
            self.routines[word] = value
            self._words += [0] * ROUTINE_WORDS
            return Field("routine", word, None)
        if isinstance(value, FunctionType | Kernel):
            return Field("function", word, value)
        if type(value) is tuple:
            items = [self._add(item) for item in value]
            return None if None in items else Field("tuple", word, items)
        if isinstance(value, Compiled | tuple) or hasattr(type(value), "views"):
            self.pointers[word] = struct = (
                value._struct if isinstance(value, Compiled) else Struct(value, self._names)
            )
            self._words.append(struct.address)
            return Field("struct", word, struct.type)
        return None


@functools.cache
def _methods_of(kind: type) -> tuple[dict[str, FunctionType], str]:
    """Also a digest of their code."""
    members = {name: member for base in reversed(kind.__mro__) for name, member in vars(base).items()}
    methods: dict[str, Any] = {
        name: getattr(member, "__wrapped__", member)
        for name, member in members.items()
        if isinstance(member, FunctionType | routine) and not name.startswith("__")
    }
    return methods, fingerprint(methods)
