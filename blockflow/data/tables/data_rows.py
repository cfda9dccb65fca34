"""Which lines of a text are the rows of its table, with a note of any that are left out."""

from collections.abc import Sequence

from blockflow.core.errors import Problem, Where
from blockflow.data.tables.cells import is_gap, is_stamp, is_value, quoted
from blockflow.data.tables.delimiters import Row, split_rows
from blockflow.data.tables.table_format import Separator

_CLOSING_ROWS = 5


def data_lines(
    text: str, separator: Separator, path: str, start: int, filled: list[int], skips_messages: bool
) -> tuple[list[int], list[Problem]]:
    """The line of each data row, without a logger's messages, a closing total or a row cut off in mid-write."""
    lines, messages, blanks, expected = list[int](), list[Row](), list[Row](), start
    for row in split_rows(text, separator, path, start):
        if row.line > expected:
            blanks.append(Row(expected, []))
        expected = row.line + 1 + sum(cell.count("\n") for cell in row.cells)
        if (
            skips_messages
            and lines
            and len(row.cells) <= filled[-1]
            and not row.comment
            and _is_a_message(row)
        ):
            messages.append(row)
        elif not row.comment:
            lines.append(row.line)
    tail = split_rows(text, separator, path, lines[-min(_CLOSING_ROWS, len(lines))])
    closing = []
    for row in reversed([row for row in tail if row.line in lines[-_CLOSING_ROWS:]][1:]):
        lead = row.cells[0]
        worded = filled[0] == 0 and lead[:1].isalpha() and not (is_value(lead) or is_gap(lead))
        if not worded and not (len(row.cells) <= max(filled) and row.line > text.count("\n")):
            break
        closing += left_out([row], "not a full row of data", path)
        lines.pop()
    blanks = [row for row in blanks if row.line < lines[-1]]
    is_double_spaced = len(blanks) >= max(len(lines) - 1, 2)
    notes = left_out(messages, "a message and no data", path) + left_out(
        [] if is_double_spaced else blanks, "empty", path
    )
    return lines, notes + closing


def left_out(rows: Sequence[Row], what: str, path: str) -> list[Problem]:
    """One note for them all."""
    if not rows:
        return []
    shown = quoted(" ".join(rows[0].cells)) if rows[0].cells else "this line"
    more = f" So are {len(rows) - 1:,} more, down to line {rows[-1].line}." * (len(rows) > 1)
    return [Problem(f"{shown} is {what}, so it is left out.{more}", Where(path, rows[0].line))]


def _is_a_message(row: Row) -> bool:
    words = row.cells[1:] if is_stamp(row.cells[0]) else row.cells
    return not any(map(is_value, words)) and not all(map(is_gap, words))
