"""Finds the header and the data among a file's titles, comments and closing lines."""

import re
from collections import Counter
from dataclasses import dataclass

from blockflow.core.errors import InputError, Problem, Where
from blockflow.data.tables.cells import is_gap, is_number, is_value
from blockflow.data.tables.column_names import is_unit, with_unit
from blockflow.data.tables.data_rows import data_lines, left_out
from blockflow.data.tables.delimiters import Row, find_separator, sample_rows
from blockflow.data.tables.table_format import Separator, TableFormat
from blockflow.data.tables.table_limits import require_lines

_HEADER_ROWS = 3


_PLACEHOLDER = re.compile(r"[(\[]?[-–—]{0,3}[)\]]?")


@dataclass(frozen=True)
class Layout:
    separator: Separator
    names: list[str]  # one for each column; empty where the file gives none
    aliases: list[list[str]]  # what other header rows call each column
    lines: list[int]  # the line of each data row
    needed: int  # a row with fewer cells has lost some, so the rest may have moved
    sample: list[Row]
    preamble: list[Row]
    notes: list[Problem]  # what was left out


def find_layout(text: str, path: str, format: TableFormat) -> Layout:
    require_lines(text.count("\n"), path)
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
    names, aliases = _names(header, usual, filled)
    lines, notes = data_lines(text, separator, path, rows[first].line, filled, format.gaps == "refuse")
    above = [row for row in rows[:first] if row.cells not in header]
    notes = left_out([row for row in above if is_number(row.cells[0])], "above the table", path) + notes
    notes += left_out([row for row in rows[:first] if _is_placeholders(row)], "a row of units", path)
    kept = set(lines[: len(rows)])
    preamble = [row for row in sample if row.line < rows[first].line]
    return Layout(
        separator,
        names,
        aliases,
        lines,
        max(filled) + 1,
        [row for row in rows if row.line in kept],
        preamble,
        notes,
    )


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
    """The first row that looks like data or, so that none is dropped unseen, a damaged one just above it."""
    counts = [sum(map(is_value, _cells_in(row, filled))) for row in rows]
    body = rows[len(rows) // 2 :]
    unused = [i for i in range(filled[0]) if not any(cell for row in body for cell in _cells_in(row, [i]))]
    widths = {len(row.cells) for row in body}

    def is_data(row: Row) -> bool:
        """A line of a preamble may have numbers too, but starts with a word or is of another length."""
        cells = _cells_in(row, filled)
        is_clean = all(is_value(cell) or is_gap(cell) for cell in cells) and not any(_cells_in(row, unused))
        return (
            is_clean
            and any(map(is_value, cells))
            and (len(row.cells) > filled[-1] or len(row.cells) in widths)
        )

    first = next((index for index, row in enumerate(rows) if is_data(row)), counts.index(max(counts)))
    # Numbers above the only header belong to the preamble, unless they are laid out as the data is.
    for index, row in enumerate(rows[: len(rows) // 2]):
        if len(filled) > 1 and not counts[index] and not any(map(is_gap, _cells_in(row, filled))):
            if index > first and not any(
                len(above.cells) in widths and is_number(above.cells[filled[0]])
                for above in rows[first:index]
            ):
                return index + 1 + _first_data_row(rows[index + 1 :], filled)
            if index > first:
                break
    while first > 0:
        above = rows[first - 1]
        parted = above.line + 1 < rows[first].line and not is_value(above.cells[0])
        is_damaged = counts[first - 1] or all(map(is_gap, above.cells))
        is_under_names = first > 1 and not counts[first - 2]
        if parted or not is_damaged or (is_under_names and (_is_units(above) or _is_placeholders(above))):
            break
        first -= 1
    return first


def _is_placeholders(row: Row) -> bool:
    return all(_PLACEHOLDER.fullmatch(cell) for cell in row.cells)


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
    """A quantity with no unit may have 1 as its unit."""
    units = [cell for cell in row.cells if cell not in ("", "1") and not _PLACEHOLDER.fullmatch(cell)]
    return len(row.cells) > 1 and all(map(is_unit, units)) and (bool(units) or _is_placeholders(row))


def _rejoin_units(cells: list[str]) -> list[str]:
    """Undo the split of 'time (s)' at its space."""
    joined: list[str] = []
    for cell in cells:
        if joined and re.match(r"[(\[]", cell) and not re.search(r"[)\]]$", joined[-1]):
            joined[-1] += " " + cell
        else:
            joined.append(cell)
    return joined


def _names(header: list[list[str]], usual_width: int, filled: list[int]) -> tuple[list[str], list[list[str]]]:
    if not header:
        return [""] * usual_width, [[] for _ in range(usual_width)]

    def tells_apart(cells: list[str]) -> bool:
        labels = [cells[i] for i in filled if i < len(cells)]
        return len({*labels, ""}) > len(filled) and not _is_mostly_units(cells)

    # Below the names come the units, and sometimes more, such as how each signal was sampled.
    is_over_units = len(header) > 1 and _is_mostly_units(header[-1]) and len(header[-2]) >= len(header[-1])
    last = len(header) - is_over_units
    if not all(i < len(header[last - 1]) and header[last - 1][i] for i in filled) and len(header) < 3:
        end = last  # a heading over two rows, as for an index
    else:
        end = next((index for index in range(last, 0, -1) if tells_apart(header[index - 1])), last)
    header, below = header[:end], header[end:]
    width = len(header[-1])
    columns = [[" ".join(row[i].split()) for row in header if i < len(row)] for i in range(width)]
    units = [
        "" if _PLACEHOLDER.fullmatch(unit) or is_number(unit) else unit for row in below[:1] for unit in row
    ]
    names = [
        with_unit(next((label for label in reversed(labels) if label), ""), unit)
        for labels, unit in zip(columns, units + [""] * width, strict=False)
    ]
    others = [[row[i] for row in below if i < len(row)] for i in range(width)]
    return names, [[*labels, " ".join(labels), *more] for labels, more in zip(columns, others, strict=True)]


def _is_mostly_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_PLACEHOLDER.fullmatch(cell)) or is_unit(cell) for cell in cells) > len(cells)
