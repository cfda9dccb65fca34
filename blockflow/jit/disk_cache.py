"""The compile cache on disk.

numba caches beside a source file. Each kernel gets a folder with a tiny one, named for its fingerprint, so none is ever
stale.
"""

import contextlib
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import platformdirs

from blockflow.jit.stopwatch import stopwatch

_CHECKSUM = "checksum"


def cache_folder() -> Path:
    return Path(os.environ.get("BLOCKFLOW_CACHE_DIR") or platformdirs.user_cache_dir("blockflow"))


def cached_source(key: str, source: str) -> Path | None:
    """Where the source now lies, or None where nothing can be written."""
    path = cache_folder() / key / "kernel.py"
    try:
        (path.parent / "__pycache__").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent / "__pycache__").close()
        if not path.exists() or path.read_bytes() != source.encode():
            draft = path.with_suffix(f".{os.getpid()}-{threading.get_ident()}")
            draft.write_bytes(source.encode())
            os.utime(draft, (0, 0))  # numba compares this stamp, and two workers may both get here
            draft.replace(path)
    except OSError:
        return None
    return path


class Cached(NamedTuple):
    """Where a kernel's files lie, if anywhere."""

    folder: Path | None = None
    lock_file: Path | None = None

    def is_begun(self) -> bool:
        """Whether some process has compiled the kernel, or is at it."""
        if self.folder is None or self.lock_file is None:
            return False
        try:
            with filelock.FileLock(self.lock_file, blocking=False):
                return (self.folder / _CHECKSUM).exists()
        except (OSError, NotImplementedError) as error:
            return isinstance(error, filelock.Timeout)


def guarded(compile_for: Callable[[Any], Any], folder: Path, lock_file: Path) -> Callable[[Any], Any]:
    """Of workers that start together one compiles, and the others then find its code in `folder`.

    numba would run damaged machine code, so its files are first held to a checksum, and go if they fail it.
    """

    def in_turn(signature: Any) -> Any:
        stopwatch.pause()
        with contextlib.ExitStack() as stack:
            stack.callback(stopwatch.resume)
            with contextlib.suppress(OSError, NotImplementedError):  # not every file system has locks
                stack.enter_context(filelock.FileLock(lock_file))
            if (before := _digest(folder)) != _recorded(folder):
                for file in folder.glob("*.nb?"):
                    with contextlib.suppress(OSError):
                        file.unlink()
                before = b""
            compiled = compile_for(signature)
            if (after := _digest(folder)) != before:
                with contextlib.suppress(OSError):
                    (folder / _CHECKSUM).write_bytes(after)
            return compiled

    return in_turn


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.glob("*.nb?")):
        with contextlib.suppress(OSError):
            digest.update(file.name.encode() + file.read_bytes())
    return digest.digest()


def _recorded(folder: Path) -> bytes:
    try:
        return (folder / _CHECKSUM).read_bytes()
    except OSError:
        return b""
