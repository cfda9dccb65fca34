"""Turns a table's cells into numbers and times. It remembers them, since a study asks for the same in each run."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from blockflow.core.errors import InputError, Where
from blockflow.core.parameters import Array
from blockflow.data.tables.cell_sources import Cells, CellSource, as_text
from blockflow.data.tables.cells import is_stamp, quoted
from blockflow.data.tables.numbers import cells_to_numbers, fill_gaps, find_decimal_mark, is_sound
from blockflow.data.tables.stamp_spellings import spelled_out
from blockflow.data.tables.table_format import Gaps, TableFormat
from blockflow.data.tables.time_column import is_fraction_of, seconds_per_unit
from blockflow.data.tables.timestamps import stamps_to_seconds

_log = logging.getLogger("blockflow")

# An event gives a time up to this many rows. More than that at most times is a clock that is too coarse.
_ROWS_OF_AN_EVENT = 3


class _Found(NamedTuple):
    numbers: Array
    notes: list[InputError]


class ColumnReader:
    def __init__(self, source: CellSource, path: str, format: TableFormat) -> None:
        self._source, self._path, self._format = source, path, format
        self._memory = source.remembered

    def values(self, indices: list[int], span: range, is_open_ended: bool) -> Array:
        key = ("values", *indices, span, is_open_ended)
        return self._recalled(key, partial(self._values, indices, span, is_open_ended))

    def times(self, index: int, span: range, may_repeat: bool) -> Array:
        return self._recalled(
            ("times", index, span, may_repeat), partial(self._times, index, span, may_repeat)
        )

    def is_empty(self, index: int) -> bool:
        if any(cell for row in self._source.sample for cell in row[index : index + 1]):
            return False
        if ("empty", index) not in self._memory:
            self._memory["empty", index] = not any(
                self._source.columns([index], range(len(self._source.lines)))[0]
            )
        return bool(self._memory["empty", index])

    def error(self, row: int, column: int, cause: str) -> InputError:
        place = f"row {row}, column {quoted(self._source.names[column] or str(column))}"
        return InputError(f"{place}: {cause}", Where(self._path, self._source.lines[row]))

    def seconds(self, index: int, span: range, notes: list[InputError]) -> Array:
        """The column's times, in the order of its rows, from any origin."""
        names = self._source.names
        has_fraction = index + 1 < len(names) and is_fraction_of(names[index + 1], names[index])
        before, cells, after = self._source.columns([max(index - 1, 0), index, index + has_fraction], span)
        complain, first = partial(self._complaint, index, span), as_text(cells, 1)[0]
        if (
            isinstance(cells, list)
            and spelled_out(first)
            and spelled_out(cells[-1])
            and not self._format.time_unit
        ):
            cells, first = [spelled_out(cell) or cell for cell in cells], "00:00"
        if isinstance(cells, list) and is_stamp(first):
            day = as_text(before, 1)[0]
            if index > 0 and ":" not in day and is_stamp(f"{day} {first}"):
                cells = [f"{day} {clock}" for day, clock in zip(before, cells, strict=True)]
            return stamps_to_seconds(cells, self._format.dates, complain)
        gaps: Gaps = "refuse" if self._format.gaps == "refuse" else "interpolate"
        numbers, unit = self._numbers(index, cells, span, gaps, notes)
        if has_fraction:
            return numbers - numbers[0] + 1e-9 * self._numbers(index + 1, after, span, gaps, notes)[0]
        scale, is_sure = seconds_per_unit(self._format.time_unit or unit, names[index], numbers)
        if scale is None:
            raise complain(0, "the unit of this time is unclear. Set the option time_unit.")
        if not is_sure:
            notes.append(
                complain(
                    0, "this time states no unit, and is taken to be in seconds. Set the option time_unit."
                )
            )
        return np.asarray((numbers - numbers[0]) * scale)

    def _recalled(self, key: tuple[object, ...], work: Callable[[list[InputError]], Array]) -> Array:
        if key not in self._memory:
            notes: list[InputError] = []
            self._memory[key] = _Found(work(notes), notes)
        for note in self._memory[key].notes:
            _log.warning("%s", note)
        return self._memory[key].numbers.copy()

    def _values(self, indices: list[int], span: range, is_open_ended: bool, notes: list[InputError]) -> Array:
        cells = self._source.columns(indices, span)
        if is_open_ended:
            span = span[: max([1, *map(_filled_length, cells)])]
        numbers = np.empty((len(span), len(indices)))
        for place, index in enumerate(indices):
            numbers[:, place] = self._numbers(
                index, cells[place][: len(span)], span, self._format.gaps, notes
            )[0]
        return numbers

    def _times(self, index: int, span: range, may_repeat: bool, notes: list[InputError]) -> Array:
        seconds = self.seconds(index, span, notes)
        steps, counts = np.diff(seconds), np.unique(seconds, return_counts=True)[1]
        is_coarse = np.median(counts) > (_ROWS_OF_AN_EVENT if (steps % 1).any() else 1)
        stalled = np.flatnonzero(~(steps >= 0) if may_repeat and not is_coarse else ~(steps > 0))
        if stalled.size:
            row = int(stalled[0]) + 1
            earlier, later = map(
                quoted, as_text(self._source.columns([index], span[row - 1 : row + 1])[0], 2)
            )
            remedy = "Sort the rows, remove repeated ones, or use the rows on one side."
            if is_coarse:
                remedy = (
                    "If the clock is coarser than the samples, set time_column to none and give their period. If each "
                    "row is of one signal, set the options tag_column and value_column."
                )
            raise self._complaint(
                index, span, row, f"time does not advance from {earlier} to {later}. {remedy}"
            )
        return np.asarray(seconds - seconds[0])

    def _complaint(self, column: int, span: range, offset: int, cause: str) -> InputError:
        return self.error(span[offset], column, cause)

    def _numbers(
        self, index: int, cells: Cells, span: range, gaps: Gaps, notes: list[InputError]
    ) -> tuple[Array, str]:
        """Without gaps, and the unit that the cells carry."""
        if not isinstance(cells, list) and len(cells) == len(span) and is_sound(cells):
            return cells, ""
        complain, source, texts = (
            partial(self._complaint, index, span),
            self._source,
            as_text(cells, len(span)),
        )
        neighbours = (cell for row in source.sample for cell in row)
        given = self._format.decimal if isinstance(cells, list) else "."
        mark = given or find_decimal_mark(texts, neighbours, source.separator, complain)
        numbers, unit = cells_to_numbers(texts, mark, gaps, complain)
        missing = np.flatnonzero(np.isnan(numbers))
        if not missing.size:
            return numbers, unit
        if missing.size == numbers.size:
            raise complain(0, "there is no number here or below. Use another.")
        notes.append(
            complain(int(missing[0]), f"filled {missing.size} missing values, of which this is the first.")
        )
        return fill_gaps(numbers, gaps), unit


def _filled_length(cells: Cells) -> int:
    if not isinstance(cells, list):
        return len(cells)
    return next((row + 1 for row in reversed(range(len(cells))) if cells[row]), 0)
