"""Bringing each FMU's messages to the instance that sent them.

FMI 2's logger takes printf's arguments, which FMPy formats in a proxy. That proxy has one target for the whole
process: the logger that was last given to it, even once that has been freed. So it is given one logger that lives for
ever, which passes each message on to the instance that the thread is calling.
"""

import contextlib
import ctypes
import functools
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any

WARNING, DISCARD, FATAL = 1, 2, 4  # FMI's statuses

_calling = threading.local()


def forward(*arguments: Any) -> None:
    """The logger. FMI 2 and 3 both end its arguments with a status, a category and a message."""
    status, _, message = arguments[-3:]
    getattr(_calling, "listener", _log_unclaimed)(status, (message or b"").decode(errors="replace").strip())


@contextlib.contextmanager
def heard_by(listener: Callable[[int, str], None]) -> Iterator[None]:
    before, _calling.listener = getattr(_calling, "listener", _log_unclaimed), listener
    fmi2_callbacks()  # takes the proxy back from any other user of FMPy
    try:
        yield
    finally:
        _calling.listener = before


def fmi2_callbacks() -> Any:
    callbacks, (functions, add_proxy) = _fmi2().fmi2CallbackFunctions(), _lasting()
    callbacks.logger, callbacks.allocateMemory, callbacks.freeMemory = functions
    add_proxy(ctypes.byref(callbacks))
    return callbacks


@functools.cache
def _fmi2() -> Any:
    from fmpy import fmi2

    return fmi2


@functools.cache
def _lasting() -> tuple[tuple[Any, ...], Callable[[Any], None]]:
    import fmpy

    functions = (
        _fmi2().fmi2CallbackLoggerTYPE(forward),
        _fmi2().fmi2CallbackAllocateMemoryTYPE(fmpy.calloc),
        _fmi2().fmi2CallbackFreeMemoryTYPE(fmpy.free),
    )
    try:
        from fmpy.logging import addLoggerProxy
    except OSError:  # FMPy has no proxy for this platform, so messages keep their % signs
        return functions, lambda callbacks: None
    return functions, addLoggerProxy


def _log_unclaimed(status: int, text: str) -> None:
    logging.getLogger("blockflow").log(logging.WARNING if status else logging.DEBUG, "An FMU says: %s", text)
