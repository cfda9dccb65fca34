"""An output folder, which loses nothing that was in it and has one writer at a time."""

import itertools
import json
import logging
import os
import shutil
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import filelock

from blockflow.core.errors import InputError, RunError, Where
from blockflow.data.json_writer import to_json

FORMAT = 1
EARLIER = "earlier"
MANIFEST, _LOCK = ".blockflow.json", ".blockflow.lock"
_DRAFT = ".blockflow-draft-"
_ATTEMPTS_AT_A_MOVE = 8

_log = logging.getLogger("blockflow")


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A context manager that gives a path to write to. That file replaces `path` once it is whole and on the disk."""
    draft = path.with_name(f"{_DRAFT}{os.getpid()}-{threading.get_native_id()}-{path.name}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        move(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def move(source: Path, target: Path) -> Path:
    """Windows refuses while another program has either file open, as a virus scanner has for a moment."""
    for attempt in range(_ATTEMPTS_AT_A_MOVE - 1):
        with suppress(PermissionError):
            return source.replace(target)
        time.sleep(0.01 * 2**attempt)
    return source.replace(target)


def relative_path(path: Path, folder: Path) -> str:
    """With forward slashes. It stays absolute where it is on another of Windows's drives."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.absolute().as_posix()


def remove_drafts(folder: Path) -> None:
    """Those that a killed run left."""
    for draft in folder.glob(f"{_DRAFT}[0-9]*-[0-9]*-*"):
        draft.unlink()


class OutputFolder:
    """A folder of results that loses nothing, as a context manager.

    `names` are the files and folders that will be written, and must not be the user's own.

    A manifest lists what Blockflow wrote here. On entry all that moves to earlier/1, earlier/2 and so on,
    unless `overwrite` deletes it or `resume` leaves it in place. `inputs`, which `reader` reads, must not be among it.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Iterable[str],
        *,
        overwrite: bool = False,
        resume: bool = False,
        inputs: Iterable[Path] = (),
        reader: str = "The diagram",
    ) -> None:
        self._inputs, self._reader = [file for file in inputs if file.exists()], reader
        self.path, self._names, self._overwrite, self._resume = Path(path), list(names), overwrite, resume
        self._lock = filelock.FileLock(self.path / _LOCK, timeout=0)
        self._ours: list[str] = []

    def __enter__(self) -> Self:
        where = Where(str(self.path))
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except filelock.Timeout:
            raise InputError(
                "Another run is writing to this folder. Wait for it, or choose another --out.", where
            ) from None
        except OSError as error:
            raise InputError(
                f"Cannot write results here: {error.strerror}. Choose another --out.", where
            ) from None
        try:
            self._take_over()
        except BaseException as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._lock.release()
        if isinstance(error, OSError):
            first = "Make room"
            if isinstance(error, PermissionError):
                file = Path(error.filename2 or error.filename or "a file there").name
                first = f"Close any program that has {file} open, or check the permissions"
            remedy = f"{first}, and continue with --resume where the command has it."
            raise RunError(f"Cannot write to {self.path}: {error.strerror or error}. {remedy}") from error

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def write(self, name: str, content: str | bytes | dict[str, Any]) -> Path:
        """Write a whole file, and return its path. A dict is written as JSON, with null for NaN."""
        content = to_json(content) if isinstance(content, dict) else content
        with self.writing(name) as draft:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
        return self.path / name

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """A path to write to, which becomes `name` when it is whole. It has the same suffix."""
        self.claim([name])
        with atomically(self.path / name) as draft:
            yield draft

    def claim(self, names: Iterable[str]) -> None:
        """Note files as ours before they exist, so that a killed run leaves none unaccounted for."""
        new = [name for name in names if name not in self._ours]
        self._refuse_foreign(new)
        if new:
            self._ours += new
            with atomically(self.path / MANIFEST) as draft:
                draft.write_text(json.dumps({"format": FORMAT, "files": self._ours}))

    def _take_over(self) -> None:
        self._ours = self._read_manifest()
        for name in (*self._ours, *self._names):
            if (self.path / name).exists() and any(map((self.path / name).samefile, self._inputs)):
                message = (
                    f"{self._reader} reads this file, and the run would replace it. Choose another --out."
                )
                raise InputError(message, Where(str(self.path / name)))
        self._refuse_foreign(name for name in self._names if name not in self._ours)
        remove_drafts(self.path)
        if not self._resume:
            self._clear([name for name in self._ours if (self.path / name).exists()])
            self._ours = []
        self.claim(self._names)

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        for name in names:
            if not _is_plain(name):
                raise InputError(f"'{name}' cannot name a file in the output folder. Use a plain name.")
            if os.path.lexists(self.path / name) and not self._overwrite:
                raise InputError(
                    "This file is in the way, and Blockflow did not write it. "
                    "Choose another --out, or pass --overwrite to replace it.",
                    Where(str(self.path / name)),
                )

    def _clear(self, names: list[str]) -> None:
        if self._overwrite:
            for name in names:
                _remove(self.path / name)
        elif names:
            shelf = next(
                path for n in itertools.count(1) if not (path := self.path / EARLIER / str(n)).exists()
            )
            shelf.mkdir(parents=True)
            try:
                for name in [*names, MANIFEST]:
                    move(self.path / name, shelf / name)
            except OSError:  # so that the result is not left in two places
                for file in shelf.iterdir():
                    move(file, self.path / file.name)
                shelf.rmdir()
                raise
            _log.info("Moved the earlier result to %s.", shelf)

    def _read_manifest(self) -> list[str]:
        try:
            return [
                name for name in json.loads((self.path / MANIFEST).read_text())["files"] if _is_plain(name)
            ]
        except (OSError, ValueError, KeyError, TypeError):
            return []


def _is_plain(name: str) -> bool:
    return name not in ("", ".", "..") and not set(name) & set("/\\:\0")


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
