"""Compile the routines of each type of object as one unit, and join the units by their addresses."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from blockflow.jit import gateways
from blockflow.jit.dispatcher import cached_entry, try_compile
from blockflow.jit.kernels import note_slower
from blockflow.jit.linking import has_a_circle, link
from blockflow.jit.routines import Compiled, Deferred, Routine, Spread, argument_of, routine
from blockflow.jit.stopwatch import stopwatch
from blockflow.jit.struct_types import ENTRY, ROUTINE_WORDS, StructType, struct_reader
from blockflow.jit.structs import Struct


class Unit(NamedTuple):
    """All that it takes to compile an object's routines, in this process or in another."""

    struct: StructType
    methods: tuple[str, ...]
    doing: str

    @classmethod
    def of(cls, owner: Compiled) -> "Unit":
        struct = owner._struct.type
        marked = tuple(name for name in struct.methods if isinstance(getattr(type(owner), name), routine))
        return cls(struct, marked, owner.doing)

    def entry(self) -> Any:
        """numba's dispatcher for `entry(address, method, x)`."""
        return _entry(self)

    def source(self) -> tuple[str, dict[str, Any]]:
        """That of the entry, with `{name}` for its name, and its globals."""
        lines = ["def {name}(address, method, x):", "    owner = struct_at(address)"]
        for number, name in enumerate(self.methods):
            function = self.struct.methods[name]
            argument = {None: "", int: "int(x)", bool: "x != 0", float: "x"}[argument_of(function, True)]
            call, is_silent = f"owner.{name}({argument})", function.__annotations__.get("return") is None
            lines += [
                f"    if method == {number}:",
                f"        {call if is_silent else f'return 1.0 * {call}'}",
            ]
        return "\n".join([*lines, "    return 0.0\n"]), {"struct_at": struct_reader(self.struct)}


@functools.cache
def _entry(unit: Unit) -> Any:
    struct, (source, scope) = unit.struct, unit.source()
    functions = (field.kind for field in struct.fields.values() if field.storage == "function")
    may_be_cached = not (
        struct.options.heap and any(has_a_circle(link(f, struct.options)) for f in functions)
    )
    return cached_entry([struct.name, source], source, scope, struct.options, unit.doing, may_be_cached)


def owners_behind(routines: Iterable[Routine], with_deferred: bool = False) -> Iterator[Compiled]:
    """The objects whose routines these may come to call."""
    seen, waiting = set[int](), list(routines)
    while waiting:
        each = waiting.pop()
        if isinstance(each, Spread):
            waiting.append(each.body)
        elif isinstance(each, Deferred) and with_deferred:
            waiting.append(each.body())
        elif each.owner is not None and id(each.owner) not in seen:
            seen.add(id(each.owner))
            waiting += [other for struct in each.owner._struct.within() for other in struct.routines.values()]
            yield each.owner


def words_of(each: Routine) -> tuple[int, int, int]:
    """What compiled code needs to call a routine. This compiles it, and all that it calls."""
    if each.function is None:
        return 0, 0, 0
    if isinstance(each, Spread):
        body = words_of(each.body)
        if all(_code_of(owner) for owner in owners_behind([each.body])):
            launch = vars(each).setdefault("launch", np.array([*body, each.parts], np.int64))
            return gateways.threads(), launch.ctypes.data, 0
    elif each.owner is not None and (code := _code_of(each.owner)):
        link_routines(each.owner._struct)
        return code, each.owner._struct.address, Unit.of(each.owner).methods.index(each.function.__name__)
    return gateways.python(), id(each._in_python), 0


def callable_for(each: Routine) -> Callable[[float], float]:
    stopwatch.pause()
    try:
        words = words_of(each)
        if words[0] == gateways.python():
            return each._in_python
        if each.owner is None:
            return _Launcher(each).launch._quickest
        entry = functools.partial(Unit.of(each.owner).entry().overloads[ENTRY.args].entry_point, *words[1:])
        vars(entry)["owner"] = each.owner  # whose memory lies at that address
        return entry
    finally:
        stopwatch.resume()


class _Launcher(Compiled):
    def __init__(self, spread: Routine) -> None:
        self.spread = spread

    @routine
    def launch(self) -> None:
        self.spread()


def _code_of(owner: Compiled) -> int:
    """0 where a user's code keeps the routines from being compiled."""
    code = _compiled(Unit.of(owner), bool(owner.users_code))
    if isinstance(code, str):
        note_slower(owner.users_code, code)
        return 0
    return code


@functools.cache
def _compiled(unit: Unit, may_fail: bool) -> int | str:
    """The address of the code, or numba's reason."""
    entry = unit.entry()
    if (reason := try_compile(entry, (0, 0, 0.0), raising=not may_fail)) is not None:
        return reason
    compiled = entry.overloads[ENTRY.args]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def link_routines(owner: Struct) -> None:
    for struct in owner.within():
        if not struct.is_linked:
            struct.is_linked = True
            try:
                for word, each in struct.routines.items():
                    struct.words[word : word + ROUTINE_WORDS] = words_of(each)
            except BaseException:
                struct.is_linked = False
                raise
