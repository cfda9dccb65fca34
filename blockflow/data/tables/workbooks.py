"""A sheet of an Excel workbook as text, so that its titles and headers are found as those of a CSV file are."""

import datetime
import io
import warnings
from itertools import islice
from typing import Any

from blockflow.core.errors import InputError, Where, suggest
from blockflow.core.extras import require
from blockflow.data.tables.table_limits import SAMPLE_ROWS, require_bytes, require_lines


def sheet_text(data: bytes, path: str, name: str | None) -> str:
    """With tabs between the cells, and a line for each row. A formula gives the value that it last had."""
    with warnings.catch_warnings(action="ignore"):
        book = require("openpyxl", extra="xlsx").load_workbook(
            io.BytesIO(data), read_only=True, data_only=True
        )
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # which some programs state wrongly
        lines, size = [], 0
        for row in _chosen(sheets, name, path).iter_rows(values_only=True):
            lines.append("\t".join(map(_text, row)))
            require_lines(len(lines), path)
            require_bytes(size := size + len(lines[-1]), path)
    return "\n".join([*lines, ""])


def _chosen(sheets: dict[str, Any], name: str | None, path: str) -> Any:
    if name is not None:
        if name not in sheets:
            raise InputError(f"there is no sheet {name!r}. {suggest(name, sheets)}", Where(path))
        return sheets[name]
    filled = [title for title, sheet in sheets.items() if _has_a_table(sheet)] or [*sheets][:1]
    if len(filled) > 1:
        raise InputError(
            f"several sheets hold numbers. Set the option sheet to one of: {', '.join(filled)}.", Where(path)
        )
    return sheets[filled[0]]


def _has_a_table(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), SAMPLE_ROWS)
    return sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()!r} s"
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
