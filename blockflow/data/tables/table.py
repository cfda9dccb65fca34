"""A logged table: columns by name or number, as numbers or as times."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError, Where
from blockflow.data.tables.cell_sources import CellSource, TextCells
from blockflow.data.tables.cells import is_stamp, quoted
from blockflow.data.tables.clock_columns import find_time_column, time_parts, unrecognised_clocks
from blockflow.data.tables.column_names import find_column
from blockflow.data.tables.column_reader import ColumnReader
from blockflow.data.tables.resampling import evenly
from blockflow.data.tables.table_format import TableFormat

_log = logging.getLogger("blockflow")

ALL_ROWS = slice(None)

Column = str | int  # a name, or a number from 0


class Table:
    """The rows of one file, counted from 0. Only the cells that are asked for must be sound."""

    def __init__(self, text: str, path: str, format: TableFormat) -> None:
        self._take(TextCells(text, path, format), path, format)

    @classmethod
    def _of(cls, source: CellSource, path: str, format: TableFormat) -> Self:
        table = cls.__new__(cls)
        table._take(source, path, format)
        return table

    def _take(self, source: CellSource, path: str, format: TableFormat) -> None:
        self.path, self.format, self._source = path, format, source
        self.names = [name or f"column {i}" for i, name in enumerate(source.names)]
        self._reader = ColumnReader(source, path, format)
        for note in source.notes:
            _log.warning("%s", note)

    def __len__(self) -> int:
        return len(self._source.lines)

    def column(self, wanted: Column) -> int:
        """Find a column by its name, whatever the case, spacing and unit, or by its number."""
        return find_column(wanted, self.names, self._source.aliases, self.path, any(self._source.names))

    def values(self, columns: Sequence[Column], rows: slice = ALL_ROWS) -> NDArray[np.float64]:
        """Return an array [rows, columns]. Rows left open at the end stop where the columns do."""
        return self._reader.values(
            [self.column(column) for column in columns], self.span(rows), rows.stop is None
        )

    def time_column(self, wanted: Column | None = None) -> int | None:
        """Find the column asked for or, without one, the column that evidently holds time."""
        return find_time_column(self._source) if wanted is None else self.column(wanted)

    def times(self, column: Column, rows: slice = ALL_ROWS) -> NDArray[np.float64]:
        """Return the seconds since the first of the rows, which must rise from row to row."""
        return self._reader.times(self.column(column), self.span(rows), may_repeat=False)

    def signal_columns(self, time: int | None) -> list[int]:
        """Every column but those of the time, and those that are empty."""
        parts = time_parts(self._source, time) | {self._period_column()}
        if found := [i for i in range(len(self.names)) if i not in parts and not self._reader.is_empty(i)]:
            return found
        raise InputError("this file has no column but the time. Name one in `columns`.", Where(self.path))

    def timed_samples(
        self, columns: Sequence[Column] | None = None, time: Column | Literal[False] | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
        """Return the columns' samples and their times in seconds, which are None if nothing states them.

        The default is the `signal_columns`. A time may come twice, as it does before and after an event.
        """
        clock, suspects = self._clock(time), unrecognised_clocks(self._source)
        if columns is None:
            columns = self.signal_columns(clock)
        else:
            suspects = [i for i in suspects if i not in map(self.column, columns)]
        values, period = self.values(columns), None if time is False else self._stated_period()
        if clock is not None:
            self._require_same_length(clock, columns)
            return values, self._reader.times(clock, range(len(values)), may_repeat=True)
        if time is None and suspects and not period:
            raise InputError(
                f"column {quoted(self.names[suspects[0]])} rises evenly, but its name does not say that it is the "
                "time. If it is, name it as time_column. If not, set time_column to false.",
                Where(self.path),
            )
        return values, None if period is None else np.arange(len(values), dtype=np.float64) * period

    def even_samples(
        self,
        columns: Sequence[Column],
        rows: slice = ALL_ROWS,
        time: Column | Literal[False] | None = None,
        dt: float | None = None,
    ) -> tuple[NDArray[np.float64], float | None]:
        """Return the columns' samples and their period, which is None if nothing states it.

        Jitter of under half a period is ignored, and of rows with the same time the last is kept. The rows are
        resampled if `dt` differs from the log's own period, or if rows are missing and the table's format allows gaps
        to be filled.
        """
        values = self.values(columns, rows)
        is_signal = time is None and self.time_column() in [*map(self.column, columns)]
        if is_signal or len(values) < 2 or (clock := self._clock(time)) is None:
            return values, dt or self._stated_period()
        self._require_same_length(clock, columns)
        first = self.span(rows).start
        times = self._reader.times(clock, range(first, first + len(values)), may_repeat=True)
        return evenly(
            times,
            values,
            dt,
            self.format.gaps,
            self.path,
            lambda row, cause: self.error(first + row, clock, cause),
        )

    def span(self, rows: slice) -> range:
        """The rows of a slice, which must lie within the table."""
        span = range(len(self))[rows]
        if not span or span.step != 1 or (rows.stop or 0) > len(self):
            asked = f"{rows.start or 0}:{'' if rows.stop is None else rows.stop}"
            raise InputError(
                f"rows {asked} are not a range within the table's {len(self)} rows. "
                "Rows count from 0, and the end is left out.",
                Where(self.path),
            )
        return span

    def error(self, row: int, column: int, cause: str) -> InputError:
        """An error that points at one cell."""
        return self._reader.error(row, column, cause)

    def _clock(self, time: Column | Literal[False] | None) -> int | None:
        clock = None if time is False else self.time_column(time)
        if (
            time is None
            and clock == 0
            and not any(self._source.names)
            and not is_stamp(self._source.sample[0][0])
        ):
            _log.warning(
                "%s: column 0 rises evenly, so it is taken for the time. Set time_column to be sure.",
                self.path,
            )
        return clock

    def _require_same_length(self, clock: int, columns: Sequence[Column]) -> None:
        """Arrays of other lengths are from other experiments."""
        lengths = self._source.lengths
        for column in map(self.column, columns) if lengths else ():
            if lengths[column] != lengths[clock]:
                raise InputError(
                    f"{quoted(self.names[column])} has {lengths[column]} entries, and the time "
                    f"{quoted(self.names[clock])} has {lengths[clock]}. Name its own time as time_column, or "
                    "none and give the period.",
                    Where(self.path),
                )

    def _stated_period(self) -> float | None:
        column = self._period_column()
        return self._source.period if column is None else float(self.values([column])[0, 0])

    def _period_column(self) -> int | None:
        """One called Ts or dt that is filled in the first row only."""
        for name in ("Ts", "dt"):
            with suppress(InputError):
                column = self.column(name)
                if not any(row[column] for row in self._source.sample[1:2] if len(row) > column):
                    stated = self.values([column])
                    return column if stated.size == 1 < len(self) and stated[0, 0] > 0 else None
        return None
