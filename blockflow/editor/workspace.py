"""The diagram and those of its subsystems that are open, with one history of edits."""

import contextlib
from collections import deque
from pathlib import Path
from typing import NamedTuple

from blockflow.core import limits
from blockflow.core.errors import InputError, Where
from blockflow.editor.open_file import Buffer
from blockflow.editor.recovery import Recovery, Unsaved
from blockflow.language.documents.access import Access, real_path

_STEPS_TO_UNDO = 500

Texts = dict[Path, str | None]


class _Step(NamedTuple):
    """Steps in a row with the same `gesture`, such as the keystrokes in one field, are undone as one."""

    before: Texts
    after: Texts
    gesture: str | None


class Workspace:
    """`revision` rises whenever the page has something new to show. `notice` is a warning for it."""

    def __init__(self, path: Path) -> None:
        self.folder = real_path(path.parent)
        self.root = Buffer(self.folder / path.name)
        self.buffers = {real_path(self.root.path): _opened(self.root)}
        self.trusted = frozenset[Path]()
        self.revision, self.notice = 0, ""
        self.done, self.undone = deque[_Step](maxlen=_STEPS_TO_UNDO), list[_Step]()
        self._stamps: dict[Path, tuple[int, int] | None] = {}
        self._recovery = Recovery(self.root.path)
        if recovered := self._recovery.take_over():
            for name, unsaved in recovered.items():
                self.buffer(name).base = unsaved.base
            self.change({self.buffer(name).path: unsaved.text for name, unsaved in recovered.items()})
            self.notice = "Edits that were never saved have been restored. Undo takes them back."
        self.look()

    def buffer(self, name: str | Path) -> Buffer:
        """By its path from the folder. No name stands for the diagram itself."""
        if "\0" in str(name):
            raise InputError("That is not a possible file name.")
        path = real_path(self.folder / (name or self.root.path))
        if path not in self.buffers:
            if not path.is_relative_to(self.folder):
                raise InputError("The editor opens no file outside the diagram's folder.", Where(str(name)))
            self.buffers[path] = _opened(Buffer(path))
        return self.buffers[path]

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix() if path.is_relative_to(self.folder) else path.name

    def access(self) -> Access:
        texts = {path: buffer.text for path, buffer in self.buffers.items() if buffer.text is not None}
        return Access(self.folder, texts, self.trusted)

    def change(self, texts: Texts, gesture: str | None = None) -> None:
        for path, text in texts.items():
            if text and len(text.encode(errors="replace")) > limits.FILE_BYTES:
                raise InputError("This would pass the limit on a diagram's size.", Where(self.name_of(path)))
        before = {path: self.buffer(path).text for path in texts}
        if before != texts:
            if gesture and self.done and self.done[-1].gesture == gesture and not self.undone:
                last = self.done.pop()
                before, texts = before | last.before, last.after | texts
            self.done.append(_Step(before, texts, gesture))
            self.undone.clear()
        self._adopt(texts)

    def undo(self) -> None:
        if self.done:
            self.undone.append(step := self.done.pop())
            self._adopt(step.before)

    def redo(self) -> None:
        if self.undone:
            self.done.append(step := self.undone.pop())
            self._adopt(step.after)

    def save(self) -> None:
        """Subsystems come first, so that the diagram never names a file that is not there."""
        self.look()
        for buffer in self.buffers.values():
            if buffer.is_in_conflict or (buffer.trouble and buffer.is_unsaved):
                message = "Another program has changed this file, so it was not saved. Choose which version to keep."
                raise buffer.trouble or InputError(message, Where(self.name_of(buffer.path)))
        try:
            for buffer in reversed(self.buffers.values()):
                buffer.save()
        finally:
            self._adopt({})

    def resolve(self, buffer: Buffer, keeps_mine: bool) -> None:
        """Whichever version is given up, Undo brings it back."""
        mine, buffer.base = buffer.text, buffer.theirs
        self.change({buffer.path: buffer.theirs})
        if keeps_mine:
            self.change({buffer.path: mine})

    def watch(self, files: set[Path]) -> None:
        """Those that the diagram names."""
        self._stamps = {file: _stamp(file) for file in files}

    def look(self) -> None:
        """Take in what other programs have written, where no edit of ours is in its way."""
        for buffer in list(self.buffers.values()):
            self.revision += buffer.look()
            if buffer.theirs not in (None, buffer.base) and not buffer.is_in_conflict:
                buffer.base = buffer.theirs
                buffer.arranged.clear()
                self.change({buffer.path: buffer.theirs})
        if any(_stamp(file) != stamp for file, stamp in self._stamps.items()):
            self.watch(set(self._stamps))
            self.revision += 1

    def _adopt(self, texts: Texts) -> None:
        for path, text in texts.items():
            self.buffer(path).text = text
        self.revision, self.notice = self.revision + 1, ""
        unsaved = {
            self.name_of(buffer.path): Unsaved(base=buffer.base, text=buffer.text)
            for buffer in self.buffers.values()
            if buffer.text is not None and buffer.is_unsaved
        }
        try:
            self._recovery.keep(unsaved)
        except OSError as error:
            self.notice = (
                f"No copy of your edits can be kept beside the diagram: {error.strerror}. Save often."
            )


def _opened(buffer: Buffer) -> Buffer:
    buffer.look()
    if buffer.trouble:
        raise buffer.trouble
    buffer.text = buffer.base = buffer.theirs
    return buffer


def _stamp(file: Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        status = file.stat()
        return status.st_mtime_ns, status.st_size
    return None
