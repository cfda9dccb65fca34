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
from blockflow.data.output_folder import EARLIER, atomically

VALUES_IN_A_CHUNK = 2**17
_BYTES_WORTH_LOADING = 4 * 2**20


class Recording(ABC):
    """`widths` gives each signal's width. The columns are `t`, then each signal's in turn."""

    def __init__(self, widths: Mapping[str, int]) -> None:
        self._lay_out(widths)

    def _lay_out(self, widths: Mapping[str, int]) -> None:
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
        if not path.is_file():
            raise InputError("This file of the run is missing. Restore it, or run again.", str(path))
        with path.open(encoding="utf-8", errors="replace") as file:
            columns = file.readline().rstrip("\n").split(",")
        recording = cls(Counter(re.sub(r"\[\d+\]$", "", column) for column in columns[1:]), path)
        if recording.columns != columns:
            raise InputError(
                "This is not the header that a run writes. Restore the file.", Where(str(path), 1)
            )
        return recording

    def write_header(self) -> None:
        self.path.write_bytes(self._header())

    def length_of(self, rows: int) -> int:
        """The bytes up to the end of that many rows."""
        with self.path.open("rb") as file:
            if sum(line.endswith(b"\n") for line in itertools.islice(file, rows + 1)) <= rows:
                raise InputError("This file is cut short. Run again without --resume.", str(self.path))
            return file.tell()

    def take_over(self, earlier: "CsvRecording", ticks: int, dt: float) -> None:
        """Go on from the rows at this path, which `earlier` reads, though the blocks may record other signals now.

        A new signal is NaN until now. One that is recorded no longer keeps its columns, which are NaN from now on.
        """
        if earlier.columns == self.columns:
            return
        lost = {name: width for name, width in earlier.widths.items() if name not in self.widths}
        if any(self.widths.get(name, width) != width for name, width in earlier.widths.items()):
            raise InputError(
                "A signal here has changed its width. Run again without --resume.", str(self.path)
            )
        self._lay_out(self.widths | lost)
        places = [self.columns.index(column) for column in earlier.columns]
        chunks = earlier.chunks() if earlier.widths else iter([np.arange(ticks)[:, None] * dt])
        with atomically(self.path) as draft, draft.open("wb") as file:
            file.write(self._header())
            for rows in chunks:
                widened = np.full((len(rows), len(self.columns)), np.nan)
                widened[:, places] = rows
                file.write(_csv_rows(widened))

    def append(self, rows: Array) -> None:
        lost = len(self.columns) - rows.shape[1]
        with self.path.open("ab") as file:
            file.write(_csv_rows(np.pad(rows, [(0, 0), (0, lost)], constant_values=np.nan) if lost else rows))

    def flush(self) -> None:
        """Get the rows onto the disk."""
        with self.path.open("ab") as file:
            os.fsync(file.fileno())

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
