"""Splits a table's text into rows of cells, and finds the separator that does so."""

import csv
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from blockflow.core.errors import InputError, Where
from blockflow.data.tables.cells import is_value
from blockflow.data.tables.table_format import Separator, TableFormat
from blockflow.data.tables.table_limits import MAX_COLUMNS, SAMPLE_ROWS

_LONGEST_LINE = 100_000
_SAMPLE_CELLS = 8000

# In order of preference: a comma or a space may also stand inside a number or a time stamp.
_DELIMITERS: dict[Separator, str] = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.I)
# A spreadsheet's #N/A, #DIV/0! and #### are cells, not comments.
_COMMENT = re.compile(r"(?:#(?!N/A|NV\b|NAME\?|[A-Z/0]+!|#*[,;\t|])|//|% )[#\s]*")
_RULE = re.compile(r"[-=_*+`:|,;\s]*")


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False


def split_rows(text: str, separator: Separator, path: str, start: int = 1) -> Iterator[Row]:
    """Yield the rows from line `start` on, trimmed, without blank rows and ruled lines."""
    commented = False

    def lines() -> Iterator[str]:
        nonlocal commented
        for match in islice(_LINE.finditer(text), min(start - 1, len(text)), None):
            line = match[0]
            if len(line) > _LONGEST_LINE:
                cause = f"this line has over {_LONGEST_LINE:,} characters. Put one sample in each row."
                raise InputError(cause, Where(path, text.count("\n", 0, match.start()) + 1))
            if marker := _COMMENT.match(line):
                commented, line = True, line[marker.end() :].replace('"', "")
            yield line.replace("\t", " ").strip() if separator == "space" else line

    reader = csv.reader(lines(), delimiter=_DELIMITERS[separator], skipinitialspace=True)
    line = start
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if start + reader.line_num > line + 1:
                _refuse_swallowed_rows(cells, _DELIMITERS[separator], Where(path, line))
            if not _is_blank(cells):
                yield Row(line, cells, commented)
            line, commented = start + reader.line_num, False
    except csv.Error:
        raise InputError(
            "a cell that starts here never ends. Close its quotation mark.", Where(path, line)
        ) from None


def sample_rows(text: str, separator: Separator, path: str, start: int) -> list[Row]:
    """The first rows: enough of them to tell how the table is laid out."""
    rows: list[Row] = []
    cells = 0
    for row in split_rows(text, separator, path, start):
        if len(row.cells) > MAX_COLUMNS:
            raise InputError(
                f"this row has over {MAX_COLUMNS} cells. Put each signal in a column, "
                "with one sample in each row.",
                Where(path, row.line),
            )
        rows.append(row)
        cells += len(row.cells)
        if len(rows) >= SAMPLE_ROWS or (cells > _SAMPLE_CELLS and len(rows) >= 10):
            break
    return rows


def find_separator(text: str, path: str, format: TableFormat) -> Separator:
    """Choose the separator that leaves the most characters in cells that hold a value."""
    if format.separator:
        return format.separator
    declared = _DECLARED.match(text)
    candidates = {name: mark for name, mark in _DELIMITERS.items() if mark in text}
    samples, failures = {}, []
    for name, mark in candidates.items():
        if declared and declared[1] == mark:
            return name
        try:
            rows = sample_rows(text, name, path, format.skip_lines + 1)
        except InputError as failure:
            failures.append(failure)
        else:
            samples[name] = [row for row in rows if not row.comment]
    scores = {name: _value_characters(rows) for name, rows in samples.items()}
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or scores[best] == 0:
        if failures:
            raise failures[0]
        return "tab"
    if best == "," and _is_one_column_with_decimal_commas(samples[","], path, format):
        return "tab"
    return best


def _value_characters(rows: list[Row]) -> int:
    body = rows[len(rows) // 2 :]
    if 2 * sum(len(row.cells) > 1 for row in body) <= len(body):
        return 0
    return sum(sum(map(str.isalnum, cell)) for row in body for cell in row.cells if is_value(cell))


def _is_one_column_with_decimal_commas(rows: list[Row], path: str, format: TableFormat) -> bool:
    """Tell 1,5 as one number from 1,5 as two."""
    data = [row for row in rows if is_value(row.cells[0])]
    whole = re.compile(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?")
    if not data or not all(whole.fullmatch(",".join(row.cells)) for row in data):
        return False
    if format.decimal:
        return format.decimal == ","
    if above := [row for row in rows if row.line < data[0].line]:
        return len(above[-1].cells) == 1
    raise InputError(
        f"{','.join(data[-1].cells)!r} could be two whole numbers or one with a decimal comma. "
        "Add a header, or set the option decimal to '.' for two columns or ',' for one.",
        Where(path, data[-1].line),
    )


def _is_blank(cells: list[str]) -> bool:
    content = "".join(cells)
    # A dash or two in each cell marks missing values; a longer run is a ruled line.
    return not content or (_RULE.fullmatch(content) is not None and max(map(len, cells)) > 2)


def _refuse_swallowed_rows(cells: list[str], delimiter: str, where: Where) -> None:
    for cell in cells:
        for line in cell.split("\n")[1:3]:
            if delimiter in line and is_value(line.partition(delimiter)[0].strip()):
                raise InputError(
                    "a quotation mark opens here and takes in the rows below. Close or remove it.",
                    where,
                )
