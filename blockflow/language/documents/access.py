"""What a diagram may read and run. The editor narrows that, and elsewhere there are no bounds."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from blockflow.core.errors import InputError, Where


@dataclass
class Access:
    """All paths are resolved.

    folder: that within which files may be read. texts: unsaved diagrams, which stand in for their files.
    trusted: the Python files and FMUs that may run. withheld: gathers those that were asked for, and may not.
    named: gathers the files that the diagram names.
    """

    folder: Path
    texts: Mapping[Path, str] = field(default_factory=dict)
    trusted: frozenset[Path] = frozenset()
    withheld: set[Path] = field(default_factory=set)
    named: set[Path] = field(default_factory=set)

    @contextmanager
    def in_force(self) -> Iterator["Access"]:
        token = _access.set(self)
        try:
            yield self
        finally:
            _access.reset(token)


_access = ContextVar[Access | None]("access", default=None)


def real_path(path: Path) -> Path:
    """As `Path.resolve`, which before Python 3.13 raises on a loop of links."""
    return Path(os.path.realpath(path))


def unsaved_text(path: Path) -> str | None:
    return None if (access := _access.get()) is None else access.texts.get(real_path(path))


def require_readable(path: Path, where: Where | None) -> None:
    if (access := _access.get()) is None:
        return
    if not real_path(path).is_relative_to(access.folder):
        raise InputError(
            f"{path.name} is outside the diagram's folder, to which the editor keeps. "
            "Move it in there, or use `blockflow sim`.",
            where,
        )
    access.named.add(path)


def require_trusted(path: Path) -> None:
    if (access := _access.get()) and real_path(path) not in access.trusted:
        access.withheld.add(real_path(path))
        raise InputError(f"{path.name} holds code, which does not run until you trust it.")
