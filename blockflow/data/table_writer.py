"""Tables of results, as CSV and as text."""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from blockflow.data.plain_values import plain

# Where a spreadsheet would begin a formula: at the start of a cell, also when it splits on another separator.
_FORMULA = re.compile(r"""(^|[;,\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


class TextTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def csv(self) -> str:
        """Numbers at full precision, and nothing for a missing one."""
        text = io.StringIO()
        csv.writer(text).writerows(map(_csv_cell, row) for row in (self.header, *self.rows))
        return text.getvalue()

    def text(self) -> str:
        cells = [[shown(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = (
            "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in cells
        )
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in lines)])


def shown(value: Any) -> str:
    """A cell or a label: about four digits of a number, and a dash for a missing one."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
    return _words(value)


def interval(ends: Sequence[float]) -> str:
    return "–" if math.isnan(ends[0]) else " to ".join(map(shown, ends))


def _words(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(plain(value), ensure_ascii=False)


def _csv_cell(value: Any) -> Any:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    is_numbers = isinstance(value, list) and not re.search(r"[^-+\d\s.e,\[\]]", _words(value))
    return _words(value) if is_numbers else _FORMULA.sub(r"\1'", _words(value))
