"""Finds the header and the data among a file's titles, comments and closing lines."""

import logging
import re
from collections import Counter
from dataclasses import dataclass

from blockflow.core.errors import InputError, Where
from blockflow.data.tables.cells import is_gap, is_value, quoted
from blockflow.data.tables.column_names import is_unit, with_unit
from blockflow.data.tables.delimiters import Row, find_separator, sample_rows, split_rows
from blockflow.data.tables.table_format import Separator, TableFormat

_log = logging.getLogger("blockflow")

MAX_LINES = 5_000_000
_HEADER_ROWS = 3
_CLOSING_ROWS = 5


@dataclass(frozen=True)
class Layout:
    separator: Separator
    names: list[str]  # one for each column; empty where the file gives none
    aliases: list[list[str]]  # what other header rows call each column
    lines: list[int]  # the line of each data row
    needed: int  # a row with fewer cells has lost some, so the rest may have moved
    sample: list[Row]


def find_layout(text: str, path: str, format: TableFormat) -> Layout:
    if text.count("\n") > MAX_LINES:
        raise InputError(f"this file has over {MAX_LINES:,} lines. Split or trim it.", Where(path))
    separator = find_separator(text, path, format)
    sample = sample_rows(text, separator, path, format.skip_lines + 1)
    rows = [row for row in sample if not row.comment]
    filled = _value_columns(rows)
    if not filled:
        raise InputError(
            "this file has no rows of numbers. If they start far down or are laid out unusually, "
            "set the option skip_lines or separator.",
            Where(path),
        )
    first = _first_data_row(rows, filled)
    header = _header(sample, rows[first].line, filled, separator)
    if format.header is False:
        header = []
    elif format.header and not header:
        header, first = [rows[first].cells], first + 1
    if first == len(rows):
        raise InputError("this file has a header but no rows of numbers.", Where(path))
    usual = Counter(len(row.cells) for row in rows[first:]).most_common(1)[0][0]
    names, aliases = _names(header, usual)
    needed = max(filled) + 1
    lines = _data_lines(text, separator, path, rows[first].line, filled)
    return Layout(separator, names, aliases, lines, needed, rows[first:])


def _value_columns(rows: list[Row]) -> list[int]:
    """The columns in which most rows hold a value."""
    values = [[i for i, cell in enumerate(row.cells) if is_value(cell)] for row in rows]
    values = [columns for columns in values if columns]
    body = values[len(values) // 2 :]
    counts = Counter(column for columns in body for column in columns)
    often = max(counts.values(), default=0) / 2
    return sorted(column for column, count in counts.items() if count >= often)


def _cells_in(row: Row, columns: list[int]) -> list[str]:
    return [row.cells[i] if i < len(row.cells) else "" for i in columns]


def _first_data_row(rows: list[Row], filled: list[int]) -> int:
    """The first complete row or, so that none is dropped unseen, a damaged one just above it."""
    counts = [sum(map(is_value, _cells_in(row, filled))) for row in rows]
    first = counts.index(max(counts))
    while first > 0:
        above = rows[first - 1]
        parted = above.line + 1 < rows[first].line and not is_value(above.cells[0])
        if parted or not (counts[first - 1] or all(map(is_gap, above.cells))):
            break
        first -= 1
    return first


def _header(sample: list[Row], end: int, filled: list[int], separator: str) -> list[list[str]]:
    """The rows that label the data's columns, the nearest last."""

    def labels(row: Row) -> list[str]:
        return _rejoin_units(row.cells) if separator == "space" else row.cells

    def spans_the_data(row: Row) -> bool:
        texts = [cell for cell in _cells_in(row, filled) if cell]
        wide = len(texts) >= min(2, len(filled)) or (len(row.cells) > 1 and not row.cells[0])
        return wide and not any(map(is_value, texts))

    above = [row for row in sample if row.line < end]
    plain = [row for row in above if not row.comment][-_HEADER_ROWS:]
    # numpy.savetxt and many loggers write their header as a comment.
    commented = [row for row in above[-1:] if len(labels(row)) > max(filled)]
    for candidates in (plain, commented):
        if header := [labels(row) for row in candidates if spans_the_data(row) or _is_units(row)]:
            return header
    return []


def _is_units(row: Row) -> bool:
    return len(row.cells) > 1 and all(is_unit(cell) for cell in row.cells if cell)


def _rejoin_units(cells: list[str]) -> list[str]:
    """Undo the split of 'time (s)' at its space."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.match(r"[(\[]", cell) and not re.search(r"[)\]]$", joined[-1]):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _names(header: list[list[str]], usual_width: int) -> tuple[list[str], list[list[str]]]:
    if not header:
        return [""] * usual_width, [[] for _ in range(usual_width)]
    units: list[str] = []
    if len(header) > 1 and _is_mostly_units(header[-1]) and len(header[-2]) >= len(header[-1]):
        *header, units = header
    width = len(header[-1])
    columns = [[" ".join(row[i].split()) for row in header if i < len(row)] for i in range(width)]
    units = units + [""] * width
    names = [
        with_unit(next((label for label in reversed(labels) if label), ""), unit)
        for labels, unit in zip(columns, units, strict=False)
    ]
    return names, [[*labels, " ".join(labels)] for labels in columns]


def _is_mostly_units(cells: list[str]) -> bool:
    return 2 * sum(not cell or is_unit(cell) for cell in cells) > len(cells)


def _data_lines(text: str, separator: Separator, path: str, start: int, filled: list[int]) -> list[int]:
    """The line of each data row, without a closing total or a row cut off in mid-write."""
    lines = [row.line for row in split_rows(text, separator, path, start) if not row.comment]
    tail = split_rows(text, separator, path, lines[-min(_CLOSING_ROWS, len(lines))])
    for row in reversed([row for row in tail if not row.comment][1:]):
        lead = row.cells[0]
        worded = filled[0] == 0 and lead[:1].isalpha() and not (is_value(lead) or is_gap(lead))
        if not worded and not (len(row.cells) <= max(filled) and row.line > text.count("\n")):
            break
        shown = quoted(" ".join(row.cells))
        _log.warning("%s:%d: %s is not a full row of data, so it is left out.", path, row.line, shown)
        lines.pop()
    return lines
