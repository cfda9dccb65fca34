"""A historian's table, with one signal in each row, turned into one with a column for each signal."""

import re
import unicodedata

import numpy as np

from blockflow.core.errors import InputError, Problem, Where
from blockflow.data.tables.cell_sources import Cells, CellSource, ColumnCells, as_text
from blockflow.data.tables.cells import is_stamp, is_value
from blockflow.data.tables.clock_columns import find_time_column
from blockflow.data.tables.column_names import find_column, simplified
from blockflow.data.tables.column_reader import ColumnReader
from blockflow.data.tables.table_format import TableFormat
from blockflow.data.tables.table_limits import require_bytes, require_columns

_TAGS = "tagname tag varname variablename variable pointname signal channel sensor field entityid item metric name"
_VALUES = "value varvalue tagvalue val reading wert messwert state"
_QUALITIES = "validity quality qualitycode status"
_BAD = re.compile(r"bad.*|uncertain.*|invalid", re.I)
_BOOKKEEPING = re.compile(r"\$RT_\w+\$")  # WinCC's marks for a stop, and its count of rows


def widened(source: CellSource, path: str, format: TableFormat) -> CellSource:
    """The source itself, unless it has several signals one below the other."""
    tag, value = (
        _column(source, format.tag_column, _TAGS, path),
        _column(source, format.value_column, _VALUES, path),
    )
    is_asked = bool(format.tag_column or format.value_column)
    if tag is None or value is None or (clock := _clock(source)) is None:
        if is_asked:
            raise InputError(
                "this needs a column of times, and the options tag_column and value_column.", Where(path)
            )
        return source
    if not is_asked and any(is_value(cell) for row in source.sample for cell in row[tag : tag + 1]):
        return source
    every, quality = range(len(source.lines)), _column(source, None, _QUALITIES, path)
    tags, values, qualities = (
        as_text(cells, len(every))
        for cells in source.columns([tag, value, value if quality is None else quality], every)
    )
    tags = [unicodedata.normalize("NFC", tag) for tag in tags]
    rows = [row for row in every if not _BOOKKEEPING.fullmatch(tags[row])]
    names = list(dict.fromkeys(tags[row] for row in rows))
    if not is_asked and not 1 < len(names) <= len(rows) / 2:
        return source
    if quality is not None:
        is_flag = simplified(source.names[quality]) == "validity"
        bad = [
            row
            for row in rows
            if _BAD.fullmatch(qualities[row]) or (is_flag and qualities[row] in ("0", "2"))
        ]
        for row in bad:
            values[row] = "bad quality"
    wide = _pivoted(source, path, format, clock, rows, tags, values)
    if len(rows) < len(every):
        cause = f"{len(every) - len(rows)} rows are the historian's own records, such as $RT_OFF$, and are left out."
        wide.notes.append(Problem(cause, Where(path)))
    return wide


def _pivoted(
    source: CellSource,
    path: str,
    format: TableFormat,
    clock: int,
    rows: list[int],
    tags: list[str],
    values: list[str],
) -> ColumnCells:
    doubts: list[InputError] = []
    seconds = ColumnReader(source, path, format).seconds(clock, range(rows[0], rows[-1] + 1), doubts)
    times, first, places = np.unique(
        seconds[np.subtract(rows, rows[0])], return_index=True, return_inverse=True
    )
    names = list(dict.fromkeys(tags[row] for row in rows))
    require_columns(len(names), path)
    require_bytes(8 * len(names) * len(times), path)
    columns, replaced = {name: [""] * len(times) for name in names}, []
    for row, place in zip(rows, places.tolist(), strict=True):
        replaced += [row] * bool(columns[tags[row]][place])
        columns[tags[row]][place] = values[row] or "?"
    cells: list[Cells] = [times - times[0], *columns.values()]
    wide = ColumnCells(["time (s)", *names], cells, [source.lines[rows[index]] for index in first])
    wide.separator, wide.notes = source.separator, [*source.notes, *(doubt.problems[0] for doubt in doubts)]
    if replaced:
        cause = (
            f"{len(replaced)} rows from here on repeat both a signal and its time. The last of each is kept."
        )
        wide.notes.append(Problem(cause, Where(path, source.lines[replaced[0]])))
    return wide


def _column(source: CellSource, asked: str | None, usual: str, path: str) -> int | None:
    if asked is None:
        names = [simplified(name) for name in source.names]
        return next((names.index(name) for name in usual.split() if name in names), None)
    return find_column(asked, source.names, source.aliases, path, any(source.names))


def _clock(source: CellSource) -> int | None:
    """A stamp comes first here, because WinCC's column Time_ms is not in milliseconds."""
    first = source.sample[0] if source.sample else []
    return next(
        (i for i, cell in enumerate(first) if ":" in cell and is_stamp(cell)), find_time_column(source)
    )
