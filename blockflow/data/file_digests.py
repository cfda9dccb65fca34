"""Digests of the files and folders that a diagram reads."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from blockflow.data.output_folder import MANIFEST


def every_file(paths: Iterable[Path]) -> Iterator[Path]:
    """The files that exist. A folder stands for those within it, except results and what tools keep for themselves."""
    for path in paths:
        if path.is_file():
            yield path
        for folder, inner, names in os.walk(path):
            inner[:] = sorted(name for name in inner if not _is_no_input(Path(folder, name)))
            yield from filter(Path.is_file, (Path(folder, name) for name in sorted(names)))


def content_digest(path: Path) -> str:
    """Of a file's bytes, or of a folder's names and files. For what does not exist, its name."""
    if path.is_dir():
        listing = [(file.relative_to(path).as_posix(), content_digest(file)) for file in every_file([path])]
        return hashlib.sha256(ascii(listing).encode()).hexdigest()
    if not path.is_file():
        return path.name
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_no_input(folder: Path) -> bool:
    return folder.name in ("__pycache__", ".git") or (folder / MANIFEST).exists()
