"""Kernels: the doors from Python into compiled code."""

import functools
import logging
from collections.abc import Callable, Iterable
from typing import Any, Literal, overload

from blockflow.jit.linking import Options, compiled_as
from blockflow.jit.stopwatch import stopwatch
from blockflow.jit.threads import pool, threads_for

_ALL_FASTMATH = ("nsz", "arcp", "contract", "afn", "reassoc")

# What runs the function over its first argument, if anything does.
Loop = Literal["range", "prange"] | None


class Kernel:
    """A function that is compiled on its first call. Make one with `kernel`."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], loop: Loop, options: Options, doing: str) -> None:
        functools.update_wrapper(self, function)
        self.loop, self.options, self.doing = loop, options, doing
        self._compiles: bool | None = None

    @functools.cached_property
    def dispatcher(self) -> Any:
        """numba's own object for the function."""
        stopwatch.pause()
        try:
            from blockflow.jit.dispatcher import entry_point

            loop = "range" if self.loop and not pool.is_usable else self.loop
            return entry_point(self.__wrapped__, loop, self.options, self.doing)
        finally:
            stopwatch.resume()

    def __call__(self, *arguments: Any) -> Any:
        if self.loop != "prange":
            return self._call(arguments)
        if not pool.is_usable:
            return self._on_one_thread(*arguments)
        with pool.taken():
            return self._call(arguments)

    def _call(self, arguments: tuple[Any, ...]) -> Any:
        try:
            return self.dispatcher(*arguments)
        except OSError:  # The cache could not be written, but the code is compiled by now.
            return self.dispatcher(*arguments)

    def try_compile(self, *arguments: Any) -> str | None:
        """Compile for these arguments without running. Returns numba's reason if it cannot."""
        from blockflow.jit.dispatcher import try_compile

        return try_compile(self.dispatcher, arguments)

    def call_or_interpret(self, name: str, *arguments: Any) -> Any:
        """For a kernel around a user's code, called `name`: where that cannot be compiled, it runs as Python."""
        if self._compiles is None:
            if (reason := self.try_compile(*arguments)) is not None:
                note_slower(name, reason)
            self._compiles = reason is None
        if self._compiles:
            return self(*arguments)
        if self.loop is None:
            return self.__wrapped__(*arguments)
        for index in range(arguments[0]):
            self.__wrapped__(index, *arguments[1:])
        return None

    def for_work(self, steps: int) -> "Kernel":
        """This parallel kernel, or for a job of few `steps` of a small model, the same on one thread.

        There, waking the other threads would cost more than they save. One thread also compiles sooner.
        """
        return self if threads_for(steps, 2) > 1 else self._on_one_thread

    @functools.cached_property
    def _on_one_thread(self) -> "Kernel":
        return Kernel(self.__wrapped__, "range", self.options, self.doing)


@overload
def kernel(function: Callable[..., Any], /, **settings: Any) -> Kernel: ...
@overload
def kernel(**settings: Any) -> Callable[[Callable[..., Any]], Kernel]: ...
def kernel(
    function: Callable[..., Any] | None = None,
    /,
    *,
    parallel: bool = False,
    fastmath: bool | Iterable[str] = False,
    boundscheck: bool = False,
    vector_math: bool = False,
    doing: str = "",
    **unknown: Any,
) -> Any:
    """Mark a function for compilation, along with the plain functions that it calls. Arguments go by position.

    parallel: `body(index, *rest)` becomes `call(count, *rest)`, which spreads the indices over the cores.
    fastmath: LLVM's flags, or True for all those that keep NaN and infinity meaningful. Called by a `Compiled`, a
        kernel with none is compiled for size, and its loops stay out of vector lanes.
    vector_math: sin, cos, exp, log and tanh become forms that vectorise, right to a few last digits.
    doing: what the user is told is being compiled, such as "the rollouts".
    """
    if unknown:
        raise TypeError(f"kernel() has no setting '{next(iter(unknown))}'")
    options = options_for(fastmath, boundscheck, vector_math)

    def wrap(function: Callable[..., Any]) -> Kernel:
        return Kernel(function, "prange" if parallel else None, options, doing)

    return wrap if function is None else wrap(function)


def options_for(
    fastmath: bool | Iterable[str] = False, boundscheck: bool = False, vector_math: bool = False
) -> Options:
    return Options(
        _ALL_FASTMATH if fastmath is True else tuple(sorted(fastmath or ())), boundscheck, vector_math
    )


def compiled_apart(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """For a function around a user's code, which may not compile. It stays plain Python when Python calls it.

    Compiled code calls one copy of it, where it would otherwise take in a copy for each call. That has the `settings`
    of a kernel, and by default has its indices checked.
    """
    apart = kernel(function, **(settings or {"boundscheck": True}))
    return compiled_as(lambda: apart)(lambda *arguments: function(*arguments))


def note_slower(name: str, reason: str) -> None:
    """Tell the user that code runs as plain Python. A run drops repeats of the same note."""
    logging.getLogger("blockflow").warning(
        "%s runs as plain Python, which is slower, because numba cannot compile it: %s",
        name,
        reason.strip(),
        extra={"topic": f"slower {name}"},
    )
