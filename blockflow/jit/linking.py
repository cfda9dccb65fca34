"""Make a plain function, and the plain functions it calls, compilable, without touching the originals."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar

from blockflow.jit.fingerprint import fingerprint, is_library, names_in

Function = TypeVar("Function", bound=Callable[..., Any])

# numba imports a compiled function's module again when it reads its cache, so that must always be possible.
HOME_MODULE = __name__


@dataclass(frozen=True, repr=False)
class Options:
    fastmath: tuple[str, ...] = ()
    boundscheck: bool = False
    vector_math: bool = False
    # Whether the code may allocate. Without that it needs no reference counts, and compiles sooner.
    heap: bool = True

    def __repr__(self) -> str:
        return repr((self.fastmath, self.boundscheck, self.vector_math, self.heap))

    def for_numba(self) -> dict[str, Any]:
        return {
            "error_model": "numpy",
            "fastmath": set(self.fastmath) or False,
            "boundscheck": self.boundscheck,
            "no_cfunc_wrapper": True,
            "_nrt": self.heap,
        }


def compiled_as(form: Callable[[], Any]) -> Callable[[Function], Function]:
    """Give a function another form for compiled code. `form` returns it, and may import numba to do so."""

    def mark(function: Function) -> Function:
        vars(function)["compiled_form"] = form
        return function

    return mark


_linked: dict[str, Any] = {}
# The functions that are being linked, the innermost last, and those that reach functions which call each other.
_under_way: list[Any] = []
_with_circles: set[Any] = set()


def has_a_circle(linked: Any) -> bool:
    """Functions that call each other in a circle do so by an address, which is void once read from the cache."""
    return linked in _with_circles


def link(value: Any, options: Options, names: tuple[str, ...] = ()) -> Any:
    """What compiled code should see in place of `value`. `names` are the attributes it may ask for."""
    if isinstance(value, ModuleType):
        return _link_module(value, options, names)
    if not callable(value):
        return value
    if options.vector_math:
        from blockflow.jit.vector_math import replacement

        if (faster := replacement(value)) is not None:
            return faster
    if hasattr(value, "compiled_form"):
        return link(value.compiled_form(), options)
    if isinstance(getattr(value, "options", None), Options):
        return _link_function(value.__wrapped__, replace(value.options, heap=options.heap), inline=False)
    function = getattr(value, "py_func", value)  # a user's own @njit may hold a stale cache
    if isinstance(function, FunctionType) and not is_library(function):
        return _link_function(function, options, inline=True)
    return value


@functools.cache
def link_method(function: FunctionType, options: Options) -> Any:
    return _link_function(function, options, inline=False)


def _link_function(function: FunctionType, options: Options, inline: bool) -> Any:
    import numba

    from blockflow.jit.inner import InnerCompiler
    from blockflow.jit.short_code import BUILT_INS

    key = fingerprint(function, options, inline)
    if key in _linked:
        if _linked[key] in _with_circles or _linked[key] in _under_way[:-1]:
            _with_circles.update(_under_way)
    else:
        names = names_in(function.__code__)
        scope: dict[str, Any] = {"__name__": HOME_MODULE, **({} if options.heap else BUILT_INS)}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        twin = FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
        # Cached code from many processes meets in one, where equal symbols must mean equal code.
        twin.__qualname__ = f"{function.__name__}_{key}"
        _linked[key] = numba.njit(
            twin,
            forceinline=inline,
            no_cpython_wrapper=True,
            pipeline_class=InnerCompiler,
            **options.for_numba(),
        )
        _under_way.append(_linked[key])
        try:
            for name in function.__globals__.keys() & set(names) - {"__name__"}:
                scope[name] = link(function.__globals__[name], options, names)
            for cell, original in zip(cells, function.__closure__ or (), strict=True):
                cell.cell_contents = link(original.cell_contents, options, names)
        finally:
            _under_way.pop()
    return _linked[key]


def _link_module(module: ModuleType, options: Options, names: tuple[str, ...]) -> ModuleType:
    used = {name: vars(module)[name] for name in names if name in vars(module)}
    linked = {
        name: link(value, options, tuple(other for other in names if other != name))
        for name, value in used.items()
    }
    if all(linked[name] is used[name] for name in used):
        return module
    stand_in = ModuleType(f"{module.__name__}_{fingerprint(list(used.values()), options)}")
    vars(stand_in).update({**vars(module), **linked, "__name__": stand_in.__name__})
    return stand_in
