"""The cached numba dispatcher behind a kernel."""

import contextlib
import functools
import gc
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from blockflow.jit.disk_cache import Cached, cached_source, guarded
from blockflow.jit.fingerprint import fingerprint
from blockflow.jit.inner import EntryCompiler
from blockflow.jit.linking import HOME_MODULE, Options, has_a_circle, link
from blockflow.jit.stopwatch import stopwatch
from blockflow.jit.threads import ProcessLock

_CALL = "def {name}({arguments}):\n    return body({arguments})\n"
_LOOP = "def {name}(count, {rest}):\n    for a0 in {loop}(count):\n        body(intp(a0), {rest})\n"

_GENERATORS = "vector_math.py", "struct_types.py", "short_code.py", "inner.py"

_entry_points: dict[str, Any] = {}
_linking = ProcessLock()
_log = logging.getLogger("blockflow")


def entry_point(function: Callable[..., Any], loop: str | None, options: Options, doing: str) -> Any:
    arguments = [f"a{index}" for index in range(function.__code__.co_argcount)]
    source = (_LOOP if loop else _CALL).format(
        name="{name}", loop=loop, arguments=", ".join(arguments), rest=", ".join(arguments[1:])
    )
    with _linking:
        body = link(function, options)
    scope = {"body": body, "prange": numba.prange, "intp": numba.intp}
    return cached_entry([function, loop], source, scope, options, doing, not has_a_circle(body))


def cached_entry(
    identity: list[Any], source: str, scope: dict[str, Any], options: Options, doing: str, may_be_cached: bool
) -> Any:
    """The dispatcher of the function `{name}` in `source`, which is stored under a digest of `identity`."""
    key = fingerprint(identity, options, _own_source())
    with _linking:
        if key not in _entry_points:
            name, source = f"kernel_{key}", source.format(name=f"kernel_{key}")
            path = cached_source(key, source) if may_be_cached else None
            scope = {"__name__": HOME_MODULE, **scope}
            exec(compile(source, str(path or f"<{name}>"), "exec"), scope)
            entry = numba.njit(
                scope[name],
                cache=path is not None,
                parallel="prange(" in source,
                **({} if options.heap else {"pipeline_class": EntryCompiler}),
                **options.for_numba(),
            )
            entry.doing, entry.cached = doing, Cached()
            if path is not None:
                entry.cached = Cached(Path(entry.stats.cache_path), path.with_suffix(".lock"))
                entry.compile = guarded(entry.compile, *entry.cached)
            _entry_points[key] = entry
    return _entry_points[key]


def try_compile(dispatcher: Any, arguments: tuple[Any, ...], raising: bool = False) -> str | None:
    try:
        with warnings.catch_warnings(), contextlib.suppress(OSError), rare_collections():
            warnings.simplefilter("ignore")
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
    except Exception as error:  # numba has no one class for "cannot compile this"
        if raising:
            raise
        return reason_of(error)
    return None


def reason_of(error: Exception) -> str:
    """The line of numba's message that says what it could not compile."""
    lines = re.sub(r"\x1b\[\d+m", "", str(error)).splitlines()
    return next((line for line in lines if line.strip() and not line.startswith("Failed in")), repr(error))


@contextlib.contextmanager
def rare_collections() -> Iterator[None]:
    """numba makes millions of small objects that live on, and looking through them for garbage takes a while."""
    usual = gc.get_threshold()
    gc.set_threshold(max(usual[0], 1_000_000), *usual[1:])
    try:
        yield
    finally:
        if gc.get_count()[0] > 100_000 and not gc.get_freeze_count():
            gc.freeze()  # There and back makes them old, with no search.
            gc.unfreeze()
        gc.set_threshold(*usual)


@functools.cache
def _own_source() -> str:
    """A digest of the modules that generate code which no kernel names."""
    return fingerprint([Path(__file__).with_name(name).read_text("utf-8") for name in _GENERATORS])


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
