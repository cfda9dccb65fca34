"""Unsaved edits, kept in a hidden file beside the diagram until they are saved or undone.

Each editor has a file of its own, `.loop.yaml.PID.unsaved`. The next to open the diagram takes over one whose
editor has ended.
"""

import glob
import os
from pathlib import Path
from typing import Literal

import psutil
from pydantic import BaseModel, ValidationError

from blockflow.core.errors import InputError, Where
from blockflow.data.output_folder import atomically, move


class Unsaved(BaseModel):
    """A file's edited text, and that which it had on the disk when the edits began."""

    base: str | None
    text: str


class _Record(BaseModel):
    """`pid` and `started` tell the editor's process. `files` are by their paths from the diagram's folder."""

    format: Literal[1]
    pid: int
    started: float
    files: dict[str, Unsaved]


class Recovery:
    def __init__(self, diagram: Path) -> None:
        self._diagram = diagram
        self.path = diagram.with_name(f".{diagram.name}.{os.getpid()}.unsaved")

    def take_over(self) -> dict[str, Unsaved]:
        """The newest edits that an ended editor left."""
        left = self._diagram.parent.glob(f".{glob.escape(self._diagram.name)}.[0-9]*.unsaved")
        for path in sorted(left, key=lambda path: -path.lstat().st_mtime):
            try:
                record = _Record.model_validate_json(path.read_bytes())
            except (OSError, ValidationError):
                message = "This should hold unsaved edits, but it is damaged, or from a later Blockflow."
                raise InputError(f"{message} Move it away to go on without them.", Where(str(path))) from None
            if path == self.path or not _is_running(record):
                move(path, self.path)
                return record.files
        return {}

    def keep(self, files: dict[str, Unsaved]) -> None:
        if not files:
            self.path.unlink(missing_ok=True)
            return
        record = _Record(format=1, pid=os.getpid(), started=psutil.Process().create_time(), files=files)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with atomically(self.path) as draft:
            draft.write_text(record.model_dump_json(), encoding="utf-8")


def _is_running(record: _Record) -> bool:
    try:
        process = psutil.Process(record.pid)
        return abs(process.create_time() - record.started) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError, OverflowError):
        return False
