"""One open file: its text in the editor, and what is on the disk."""

import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path

from blockflow.core import limits
from blockflow.core.errors import InputError, Where
from blockflow.data.decoding import encoded_like, read_bytes, to_text
from blockflow.data.output_folder import atomically
from blockflow.language.documents.access import real_path
from blockflow.language.documents.positions import Positions


@dataclass
class Buffer:
    """A text is None where there is no file.

    text: the editor's. base: that on the disk from which it was edited. theirs: that on the disk now.
    trouble: why the file on the disk cannot be read now.
    arranged: for each variant, where the blocks stand while the file gives no positions.
    """

    path: Path
    text: str | None = None
    base: str | None = None
    theirs: str | None = None
    trouble: InputError | None = None
    arranged: dict[str | None, Positions] = field(default_factory=dict)
    _content: bytes | None = None

    @property
    def is_unsaved(self) -> bool:
        return self.text is not None and self.text != self.theirs

    @property
    def is_in_conflict(self) -> bool:
        return self.theirs not in (None, self.base, self.text) and self.text != self.base

    def look(self) -> bool:
        """Read the disk, and say whether it has changed."""
        before = self._content, str(self.trouble)
        try:
            content = read_bytes(self.path, max_bytes=limits.FILE_BYTES) if self.path.exists() else None
            if content != self._content:
                self.theirs = None if content is None else to_text(content, str(self.path), None)
            self._content, self.trouble = content, None
        except InputError as error:
            self.trouble = error
        return before != (self._content, str(self.trouble))

    def save(self) -> None:
        """The caller has just looked at the disk, and found no conflict."""
        if self.text is None or not self.is_unsaved:
            return
        file, content = real_path(self.path), encoded_like(self._content or b"", self.text, str(self.path))
        try:
            if file.exists() and not os.access(file, os.W_OK):  # which a rename would not heed
                raise PermissionError(0, "the file is read-only")
            file.parent.mkdir(parents=True, exist_ok=True)
            with atomically(file) as draft:
                draft.write_bytes(content)
                if file.exists():
                    shutil.copymode(file, draft)
        except OSError as error:
            message = f"This cannot be saved: {error.strerror}. Your edits are still here; mend that, and save again."
            raise InputError(message, Where(str(self.path))) from None
        self._content, self.base, self.theirs = content, self.text, self.text
