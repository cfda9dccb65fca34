"""Objects whose methods compile, and routines: the calls that compiled code makes by address.

A controller is compiled once and for every model, because it reaches the model through routines alone. A routine that
is a Python function makes the same call the slower way.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from blockflow.jit.kernels import options_for
from blockflow.jit.linking import Options

if TYPE_CHECKING:
    from blockflow.jit.structs import Struct


class Compiled:
    """An object whose methods compile. `__init__` is plain Python, and allocates all the memory that they use.

    Compiled methods see the attributes that are numbers, arrays, functions, routines, contexts, other such objects, or
    tuples of these. They may assign numbers, and write into arrays. The code depends on the attributes' types and never
    on their sizes. A subclass takes the settings of `kernel`, as in `class Filter(Compiled, fastmath=True)`.
    An export that has changed a parameter calls the routine `retune`, if there is one, to drop what followed from it.
    """

    options: ClassVar[Options] = Options()
    doing: ClassVar[str] = ""
    # Names the user's code that the methods call, if any. That may allocate, and where it cannot be compiled, the
    # methods run as Python.
    users_code: str = ""

    def __init_subclass__(cls, doing: str = "", **settings: Any) -> None:
        super().__init_subclass__()
        cls.doing = doing or cls.doing
        cls.options = options_for(**settings) if settings else cls.options

    @functools.cached_property
    def _struct(self) -> "Struct":
        from blockflow.jit.structs import Struct

        struct = Struct(self)
        for name in struct.numbers:  # which from now on have one home, for Python and compiled code alike
            del vars(self)[name]
        return struct

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if "_struct" in vars(self) and name in self._struct.numbers:
                return self._struct.numbers[name][0]
            raise AttributeError(f"{type(self).__name__} has no '{name}'")

        def __setattr__(self, name: str, value: Any) -> None:
            if "_struct" in vars(self) and name in self._struct.numbers:
                self._struct.numbers[name][0] = value
            else:
                vars(self)[name] = value


class Routine:
    """A call that takes one number or none, and gives one number. All else passes through arrays that both sides hold.

    `Routine(function)` calls Python, and `Routine()` does nothing. `@routine` makes one of a method that compiles.
    A Python function keeps its block from being exported, and the message then gives the `reason`.
    """

    def __init__(
        self,
        function: Callable[..., Any] | None = None,
        owner: Compiled | None = None,
        *,
        reason: str = "it calls Python code, such as a model or features of your own",
    ) -> None:
        self.function, self.owner, self.reason = function, owner, reason

    def __call__(self, x: float = 0.0) -> float:
        return self._quickest(float(x))

    @functools.cached_property
    def _quickest(self) -> Callable[[float], float]:
        """The same call with no detour, for a float."""
        if self.function is None:
            return lambda x: 0.0
        if self.owner is None:
            return self._in_python
        from blockflow.jit.units import callable_for

        return callable_for(self)

    @functools.cached_property
    def _in_python(self) -> Callable[[float], float]:
        assert self.function is not None
        function = self.function if self.owner is None else functools.partial(self.function, self.owner)
        kind = argument_of(self.function, self.owner is not None)
        return (lambda x: float(function() or 0)) if kind is None else lambda x: float(function(kind(x)) or 0)


class Spread(Routine):
    """Calls a routine with each of 0 … parts - 1, on as many threads."""

    def __init__(self, body: Routine, parts: int) -> None:
        def in_turn() -> None:
            for part in range(parts):
                body(part)

        super().__init__(in_turn)
        self.body, self.parts = body, parts

    @functools.cached_property
    def _quickest(self) -> Callable[[float], float]:
        from blockflow.jit.units import callable_for

        return callable_for(self)


class Deferred(Routine):
    def __init__(self, make: Callable[[], Routine]) -> None:
        self.body = body = functools.cache(make)
        super().__init__(lambda x: body()._quickest(x))


def deferred(make: Callable[[], Routine]) -> Routine:
    """A routine that is made and compiled only once it is called, as many runs never do. No thread may call it."""
    return Deferred(make)


def in_parallel(body: Routine, parts: int) -> Routine:
    """A routine that calls `body` with each of 0 … parts - 1, on as many threads where they are free."""
    return body if parts == 1 else Spread(body, parts)


class routine:
    """Marks a method of a `Compiled` that Python, or other compiled code, calls by address.

    Read from an object, it is a `Routine`. Its argument, if it has one, is annotated as float, int or bool.
    """

    def __init__(self, method: Callable[..., Any]) -> None:
        self.__wrapped__, self.__doc__ = method, method.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> Routine:
        return self if owner is None else Routine(self.__wrapped__, owner)  # type: ignore[return-value]


def by_routine(name: str) -> Any:
    """A block's function, such as `output = by_routine("step")`, for a routine that `start` has left in `c.step`."""

    def function(c: Any, t: float) -> None:
        getattr(c, name)(t)

    vars(function)["routine"] = name
    return staticmethod(function)


def argument_of(function: Callable[..., Any], is_method: bool) -> Any:
    """The type of a routine's argument, or None."""
    code, skipped = function.__code__, is_method or hasattr(function, "__self__")
    if code.co_argcount == skipped:
        return None
    return function.__annotations__.get(code.co_varnames[skipped], float)
