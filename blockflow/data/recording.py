"""Signals against time, in memory or in a CSV file, behind one interface that can be read in chunks."""

import itertools
import os
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from blockflow.core.errors import InputError, Where
from blockflow.core.parameters import Array
from blockflow.data.output_folder import EARLIER

VALUES_IN_A_CHUNK = 2**17
_BYTES_WORTH_LOADING = 4 * 2**20


class Recording(ABC):
    """`widths` gives each signal's width. The columns are `t`, then each signal's in turn."""

    def __init__(self, widths: Mapping[str, int]) -> None:
        self.widths = dict(widths)
        self.columns = ["t"]
        self.slices: dict[str, slice] = {}
        for name, width in widths.items():
            self.slices[name] = slice(len(self.columns), len(self.columns) + width)
            self.columns += [name] if width == 1 else [f"{name}[{index}]" for index in range(width)]

    @abstractmethod
    def append(self, rows: Array) -> None: ...

    @abstractmethod
    def chunks(self) -> Iterator[Array]:
        """All the rows, a few megabytes at a time."""

    @abstractmethod
    def settled(self) -> "Recording":
        """The rows so far, for a result to keep."""

    def apart_from(self, folder: Path) -> "Recording":
        """The same rows, in a form that does not need any file in `folder`."""
        return self

    def table(self) -> Array:
        return np.concatenate([np.empty((0, len(self.columns))), *self.chunks()])

    def write_csv(self, path: Path) -> None:
        with path.open("wb") as file:
            file.write(self._header())
            file.writelines(map(_csv_rows, self.chunks()))

    def _header(self) -> bytes:
        return f"{','.join(self.columns)}\n".encode()


class MemoryRecording(Recording):
    def __init__(self, widths: Mapping[str, int]) -> None:
        super().__init__(widths)
        self._chunks: list[Array] = []

    def append(self, rows: Array) -> None:
        self._chunks.append(rows)

    def chunks(self) -> Iterator[Array]:
        return iter([rows for rows in self._chunks if len(rows)])

    @classmethod
    def of(cls, recording: Recording) -> "MemoryRecording":
        copy = cls(recording.widths)
        copy._chunks = list(recording.chunks())
        return copy

    def settled(self) -> Recording:
        return MemoryRecording.of(self)


class CsvRecording(Recording):
    """Rows go to `path` as they come, at full precision, so memory does not grow with them."""

    def __init__(self, widths: Mapping[str, int], path: Path) -> None:
        super().__init__(widths)
        self.path = path
        self._stamp: tuple[int, int] | None = None

    @classmethod
    def open(cls, path: Path) -> "CsvRecording":
        with path.open(encoding="utf-8") as file:
            columns = file.readline().rstrip("\n").split(",")
        recording = cls(Counter(re.sub(r"\[\d+\]$", "", column) for column in columns[1:]), path)
        if recording.columns != columns:
            raise InputError(
                "This is not the header that a run writes. Restore the file.", Where(str(path), 1)
            )
        return recording

    def cut_to(self, length: int | None) -> None:
        """Keep the first `length` bytes, or start afresh."""
        if length is None:
            self.path.write_bytes(self._header())
        else:
            os.truncate(self.path, length)

    def append(self, rows: Array) -> None:
        with self.path.open("ab") as file:
            file.write(_csv_rows(rows))

    def flush(self) -> int:
        """Get the rows onto the disk, and return their length in bytes."""
        with self.path.open("ab") as file:
            os.fsync(file.fileno())
            return file.tell()

    def settled(self) -> Recording:
        """In memory if it is small, else read from the file when asked for."""
        self.path, self._stamp = self.path.absolute(), _stamp(self.path)
        if self._stamp[0] > _BYTES_WORTH_LOADING:
            return self
        return MemoryRecording.of(self)

    def apart_from(self, folder: Path) -> Recording:
        return MemoryRecording.of(self) if self.path.parent.resolve() == folder.resolve() else self

    def chunks(self) -> Iterator[Array]:
        with self._whereabouts().open("rb") as file:
            file.readline()
            while lines := list(itertools.islice(file, VALUES_IN_A_CHUNK // len(self.columns) + 1)):
                try:
                    yield np.loadtxt(lines, delimiter=",", ndmin=2).reshape(-1, len(self.columns))
                except ValueError as error:
                    raise InputError(f"This file is damaged: {error}", Where(str(self.path))) from None

    def _whereabouts(self) -> Path:
        """A later run into the same folder moves the file aside, and a result follows it there."""
        if self._stamp is None:
            return self.path
        for path in itertools.chain([self.path], self.path.parent.glob(f"{EARLIER}/*/{self.path.name}")):
            if path.exists() and _stamp(path) == self._stamp:
                return path
        message = "This file has changed since. Open the result again with load_result."
        raise InputError(message, Where(str(self.path)))


def _csv_rows(rows: Array) -> bytes:
    line = ",".join(["%r"] * rows.shape[1]) + "\n"
    return (line * len(rows) % tuple(rows.ravel().tolist())).encode()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
