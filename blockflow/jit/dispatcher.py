"""The cached numba dispatcher behind a kernel.

numba caches beside a source file. Each kernel gets a tiny one, named for its fingerprint, so none is ever stale.
"""

import contextlib
import functools
import logging
import os
import re
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import filelock
import numba
import platformdirs
from numba.core import event

from blockflow.jit.fingerprint import fingerprint
from blockflow.jit.linking import HOME_MODULE, Options, link
from blockflow.jit.stopwatch import stopwatch

_CALL = "def {name}({arguments}):\n    return body({arguments})\n"
_LOOP = "def {name}(count, {rest}):\n    for a0 in {loop}(count):\n        body(intp(a0), {rest})\n"

_entry_points: dict[str, Any] = {}
_log = logging.getLogger("blockflow")


def entry_point(function: Callable[..., Any], loop: str | None, options: Options, doing: str) -> Any:
    key = fingerprint(function, loop, options, _vector_math_source() if options.vector_math else None)
    if key not in _entry_points:
        name = f"kernel_{key}"
        arguments = [f"a{index}" for index in range(function.__code__.co_argcount)]
        template = _LOOP if loop else _CALL
        source = template.format(
            name=name, loop=loop, arguments=", ".join(arguments), rest=", ".join(arguments[1:])
        )
        path = _cached_source(name, source)
        scope = {
            "__name__": HOME_MODULE,
            "body": link(function, options),
            "prange": numba.prange,
            "intp": numba.intp,
        }
        exec(compile(source, str(path or f"<{name}>"), "exec"), scope)
        entry = numba.njit(
            scope[name], cache=path is not None, parallel=loop == "prange", **options.for_numba()
        )
        entry.doing = doing
        if path is not None:
            entry.compile = _one_process_at_a_time(entry.compile, path.with_suffix(".lock"))
            entry.compile = _past_damage(entry.compile, entry.recompile)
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


def cache_folder() -> Path:
    return Path(os.environ.get("BLOCKFLOW_CACHE_DIR") or platformdirs.user_cache_dir("blockflow"))


def _cached_source(name: str, source: str) -> Path | None:
    """Where the source now lies, or None where nothing can be written."""
    path = cache_folder() / f"{name}.py"
    try:
        (path.parent / "__pycache__").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent / "__pycache__").close()
        if not path.exists():
            draft = path.with_suffix(f".{os.getpid()}")
            draft.write_text(source)
            os.utime(draft, (0, 0))  # numba compares this stamp, and two workers may both get here
            draft.replace(path)
    except OSError:
        return None
    return path


def _one_process_at_a_time(compile_for: Callable[[Any], Any], lock_file: Path) -> Callable[[Any], Any]:
    """Of workers that start together one compiles, and the others then find its code in the cache."""

    def in_turn(signature: Any) -> Any:
        stopwatch.pause()
        with contextlib.ExitStack() as stack:
            stack.callback(stopwatch.resume)
            with contextlib.suppress(OSError, NotImplementedError):  # not every file system has locks
                stack.enter_context(filelock.FileLock(lock_file))
            return compile_for(signature)

    return in_turn


def _past_damage(compile_for: Callable[[Any], Any], forget_cache: Callable[[], None]) -> Callable[[Any], Any]:
    """A power cut can leave numba's cache files cut short, and it would then fail on them in every run."""

    def afresh_if_need_be(signature: Any) -> Any:
        try:
            return compile_for(signature)
        except (EOFError, UnpicklingError):
            forget_cache()
            return compile_for(signature)

    return afresh_if_need_be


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
