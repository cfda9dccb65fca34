"""The cached numba dispatcher behind a kernel."""

import contextlib
import functools
import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from blockflow.jit.disk_cache import cached_source, guarded
from blockflow.jit.fingerprint import fingerprint
from blockflow.jit.linking import HOME_MODULE, Options, has_a_circle, link
from blockflow.jit.stopwatch import stopwatch
from blockflow.jit.threads import ProcessLock

_CALL = "def {name}({arguments}):\n    return body({arguments})\n"
_LOOP = "def {name}(count, {rest}):\n    for a0 in {loop}(count):\n        body(intp(a0), {rest})\n"

_entry_points: dict[str, Any] = {}
_linking = ProcessLock()
_log = logging.getLogger("blockflow")


def entry_point(function: Callable[..., Any], loop: str | None, options: Options, doing: str) -> Any:
    key = fingerprint(function, loop, options, _vector_math_source() if options.vector_math else None)
    with _linking:
        if key in _entry_points:
            return _entry_points[key]
        name = f"kernel_{key}"
        arguments = [f"a{index}" for index in range(function.__code__.co_argcount)]
        template = _LOOP if loop else _CALL
        source = template.format(
            name=name, loop=loop, arguments=", ".join(arguments), rest=", ".join(arguments[1:])
        )
        body = link(function, options)
        path = None if has_a_circle(body) else cached_source(key, source)
        scope = {
            "__name__": HOME_MODULE,
            "body": body,
            "prange": numba.prange,
            "intp": numba.intp,
        }
        exec(compile(source, str(path or f"<{name}>"), "exec"), scope)
        entry = numba.njit(
            scope[name], cache=path is not None, parallel=loop == "prange", **options.for_numba()
        )
        entry.doing = doing
        if path is not None:
            entry.compile = guarded(entry.compile, Path(entry.stats.cache_path), path.with_suffix(".lock"))
        _entry_points[key] = entry
    return _entry_points[key]


def try_compile(dispatcher: Any, arguments: tuple[Any, ...]) -> str | None:
    try:
        with warnings.catch_warnings(), contextlib.suppress(OSError):
            warnings.simplefilter("ignore")
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
    except Exception as error:  # numba has no one class for "cannot compile this"
        lines = re.sub(r"\x1b\[\d+m", "", str(error)).splitlines()
        return next(
            (line for line in lines if line.strip() and not line.startswith("Failed in")), repr(error)
        )
    return None


@functools.cache
def _vector_math_source() -> bytes:
    return Path(__file__).with_name("vector_math.py").read_bytes()


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        if doing := getattr(started.data["dispatcher"], "doing", ""):
            _log.info("Compiling %s. Later runs take it from the cache.", doing)

    def on_end(self, ended: Any) -> None:
        """Only the start is worth a line."""


class _Timekeeper(event.Listener):
    def on_start(self, started: Any) -> None:
        stopwatch.pause()

    def on_end(self, ended: Any) -> None:
        stopwatch.resume()


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Timekeeper())
