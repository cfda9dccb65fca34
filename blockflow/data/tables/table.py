"""A logged table: columns by name or number, as numbers or as times."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import partial
from itertools import islice
from os import PathLike
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError, Where
from blockflow.data.decoding import MEGABYTE, read_text
from blockflow.data.tables.cells import is_stamp, quoted
from blockflow.data.tables.column_names import matching_columns, split_unit
from blockflow.data.tables.delimiters import split_rows
from blockflow.data.tables.header import MAX_LINES, find_layout
from blockflow.data.tables.numbers import cells_to_numbers, fill_gaps, find_decimal_mark
from blockflow.data.tables.resampling import on_grid, roundest_period
from blockflow.data.tables.table_format import Gaps, TableFormat
from blockflow.data.tables.time_column import could_be_time, is_time_name, seconds_per_unit
from blockflow.data.tables.timestamps import stamps_to_seconds

_log = logging.getLogger("blockflow")

MAX_BYTES = 128 * MEGABYTE
ALL_ROWS = slice(None)
_SAME_PERIOD = 0.02  # the relative difference below which a log is not resampled

Column = str | int  # a name, or a number from 0


def read_table(path: str | PathLike[str], format: TableFormat | None = None) -> "Table":
    """Read a delimited text file. Whatever `format` leaves unset is found from the content."""
    format = TableFormat.model_validate(format or {})
    return Table(read_text(path, max_bytes=MAX_BYTES, encoding=format.encoding), str(path), format)


class Table:
    """The rows of one file, counted from 0. Only the cells that are asked for must be sound."""

    def __init__(self, text: str, path: str, format: TableFormat) -> None:
        self.path = path
        self.format = format
        self._text = text
        self._layout = find_layout(text, path, format)
        names = self._layout.names
        used = max(self._layout.needed, *(i + 1 if name else 0 for i, name in enumerate(names)))
        self.names = [name or f"column {i}" for i, name in enumerate(names)]
        if any(names):
            del self.names[used:]

    def __len__(self) -> int:
        return len(self._layout.lines)

    def column(self, wanted: Column) -> int:
        """Find a column by its name, whatever the case, spacing and unit, or by its number."""
        found = []
        if isinstance(wanted, str):
            found = matching_columns(wanted, self.names, self._layout.aliases)
        if len(found) > 1:
            choices = " or ".join(f"{i} for {quoted(self.names[i])}" for i in found)
            raise InputError(f"{wanted!r} fits several columns. Give a number: {choices}.", Where(self.path))
        numbers = [str(i) for i in range(len(self.names))]
        if found or str(wanted).strip() in numbers:
            return found[0] if found else int(wanted)
        stems = {split_unit(name)[0].casefold(): name for name in self.names}
        near = get_close_matches(str(wanted).casefold(), stems, n=1)
        hint = f" Did you mean {quoted(stems[near[0]])}?" if near else ""
        listed = ", ".join(f"{i} {quoted(name)}" for i, name in enumerate(self.names[:30]))
        if not any(self._layout.names):
            listed = f"numbered 0 to {len(self.names) - 1}, since the file has no header"
        raise InputError(f"there is no column {wanted!r}.{hint} The columns are {listed}.", Where(self.path))

    def values(self, columns: Sequence[Column], rows: slice = ALL_ROWS) -> NDArray[np.float64]:
        """Return an array [rows, columns]. Rows left open at the end stop where the columns do."""
        indices = [self.column(column) for column in columns]
        span = self.span(rows)
        cells = self._cells(indices, span)
        if rows.stop is None:
            while len(span) > 1 and not any(column[len(span) - 1] for column in cells):
                span = span[:-1]
        numbers = np.empty((len(span), len(indices)))
        for place, index in enumerate(indices):
            found, _ = self._numbers(index, cells[place][: len(span)], span, self.format.gaps)
            numbers[:, place] = self._without_gaps(found, index, span)
        return numbers

    def time_column(self, wanted: Column | None = None) -> int | None:
        """Find the column asked for or, without one, the column that evidently holds time."""
        if wanted is not None:
            return self.column(wanted)
        sample = [row.cells for row in self._layout.sample if len(row.cells) >= self._layout.needed]
        columns = list(zip(*sample, strict=False))[: len(self.names)]
        stamped = [i for i, cells in enumerate(columns) if is_stamp(cells[0])]
        named = [i for i, cells in enumerate(columns) if is_time_name(self.names[i], cells)]
        clocks = [i for i in stamped if ":" in columns[i][0]]
        # Elapsed time is usually finer than a date stamp beside it.
        for candidates in ([i for i in named if i not in stamped], clocks, stamped):
            if candidates:
                return candidates[0]
        nameless = not any(self._layout.names) and len(columns) > 1
        return 0 if nameless and could_be_time(columns[0]) else None

    def times(self, column: Column, rows: slice = ALL_ROWS) -> NDArray[np.float64]:
        """Return the seconds since the first of the rows, which must rise from row to row."""
        index, span = self.column(column), self.span(rows)
        before, cells = self._cells([max(index - 1, 0), index], span)
        complain = partial(self._complaint, index, span)
        if is_stamp(cells[0]):
            if index > 0 and ":" not in before[0] and is_stamp(f"{before[0]} {cells[0]}"):
                cells = [f"{day} {clock}" for day, clock in zip(before, cells, strict=True)]
            seconds = stamps_to_seconds(cells, self.format.dates, complain)
        else:
            gaps: Gaps = "refuse" if self.format.gaps == "refuse" else "interpolate"
            numbers, unit = self._numbers(index, cells, span, gaps)
            numbers = self._without_gaps(numbers, index, span, gaps)
            scale = seconds_per_unit(self.format.time_unit or unit, self.names[index], numbers)
            if scale is None:
                raise complain(0, "the unit of this time is unclear. Set the option time_unit.")
            seconds = (numbers - numbers[0]) * scale
        stalled = np.flatnonzero(~(np.diff(seconds) > 0))
        if stalled.size:
            row = int(stalled[0]) + 1
            raise complain(
                row,
                f"time does not advance from {quoted(cells[row - 1])} to {quoted(cells[row])}. "
                "Sort the rows, remove repeated ones, or use the rows on one side.",
            )
        return np.asarray(seconds - seconds[0])

    def even_samples(
        self,
        columns: Sequence[Column],
        rows: slice = ALL_ROWS,
        time: Column | Literal[False] | None = None,
        dt: float | None = None,
    ) -> tuple[NDArray[np.float64], float | None]:
        """Return the columns' samples and their period, which is None if nothing states it.

        Jitter of under half a period is ignored. The rows are resampled if `dt` differs from the
        log's own period, or if rows are missing and the table's format allows gaps to be filled.
        """
        values = self.values(columns, rows)
        clock = None if time is False else self.time_column(time)
        is_signal = time is None and any(self.column(column) == clock for column in columns)
        if clock is None or is_signal or len(values) < 2:
            return values, dt or self._stated_period()
        first = self.span(rows).start
        times = self.times(clock, slice(first, first + len(values)))
        steps = np.diff(times)
        usual = float(np.median(steps))
        uneven = np.flatnonzero(np.abs(steps - usual) > usual / 2)
        if uneven.size and self.format.gaps == "refuse":
            raise self.error(
                first + int(uneven[0]) + 1,
                clock,
                f"this row comes {steps[uneven[0]]:.6g} s after the one before, where most come "
                f"{usual:.6g} s apart. Use the rows on one side, or set the option gaps to "
                "interpolate or hold.",
            )
        period = usual if uneven.size else roundest_period(float(steps.mean()), times)
        if not uneven.size and abs((dt or period) / period - 1) <= _SAME_PERIOD:
            return values, dt or period
        dt = dt or float(f"{period:.3g}")
        if times[-1] / dt > MAX_LINES:
            raise InputError(
                f"{times[-1]:.6g} s in steps of {dt:g} s is over {MAX_LINES:,} samples. "
                "Give a longer dt, or use fewer rows.",
                Where(self.path),
            )
        _log.warning("%s: resampled to a period of %g s.", self.path, dt)
        return on_grid(times, values, dt, hold=self.format.gaps == "hold"), dt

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
        place = f"row {row}, column {quoted(self.names[column].removeprefix('column '))}"
        return InputError(f"{place}: {cause}", Where(self.path, self._layout.lines[row]))

    def _stated_period(self) -> float | None:
        """The value of a column `Ts` or `dt` that is filled in the first row only."""
        for name in ("Ts", "dt"):
            with suppress(InputError):
                stated = self.values([name])
                if stated.size == 1 and stated[0, 0] > 0:
                    return float(stated[0, 0])
        return None

    def _complaint(self, column: int, span: range, offset: int, cause: str) -> InputError:
        return self.error(span[offset], column, cause)

    def _cells(self, indices: list[int], span: range) -> list[list[str]]:
        layout = self._layout
        width = len(layout.names)
        rows = split_rows(self._text, layout.separator, self.path, layout.lines[span.start])
        columns: list[list[str]] = [[] for _ in indices]
        data = islice((row for row in rows if not row.comment), len(span))
        for number, (line, cells, _) in enumerate(data, span.start):
            if len(cells) < layout.needed or any(cells[width:]):
                if self.format.gaps == "refuse":
                    raise InputError(
                        f"row {number} has {len(cells)} cells where the table has "
                        f"{len(self.names)} columns. Correct it, or set the option separator, "
                        "header or gaps.",
                        Where(self.path, line),
                    )
                cells = []
            for column, index in zip(columns, indices, strict=True):
                column.append(cells[index] if index < len(cells) else "")
        return columns

    def _numbers(
        self, index: int, cells: list[str], span: range, gaps: Gaps
    ) -> tuple[NDArray[np.float64], str]:
        complain = partial(self._complaint, index, span)
        neighbours = (cell for row in self._layout.sample for cell in row.cells)
        mark = self.format.decimal or find_decimal_mark(cells, neighbours, self._layout.separator, complain)
        return cells_to_numbers(cells, mark, gaps, complain)

    def _without_gaps(
        self, numbers: NDArray[np.float64], index: int, span: range, gaps: Gaps | None = None
    ) -> NDArray[np.float64]:
        missing = np.flatnonzero(np.isnan(numbers))
        if not missing.size:
            return numbers
        if missing.size == numbers.size:
            raise self.error(span.start, index, "there is no number here or below. Use another.")
        cause = f"filled {missing.size} missing values, of which this is the first."
        _log.warning("%s", self.error(span[missing[0]], index, cause))
        return fill_gaps(numbers, gaps or self.format.gaps)
