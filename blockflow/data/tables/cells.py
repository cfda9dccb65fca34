"""What one cell holds: a number in some spelling, a time stamp, a gap or text."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from blockflow.core.errors import InputError
from blockflow.data.tables.stamp_spellings import match_stamp
from blockflow.data.tables.table_format import DecimalMark

Complaint = Callable[[int, str], InputError]  # makes the error for a row, from its cause

_GAP = re.compile(r"|[-?.]+|[+-]?(nan|inf(inity)?)|n/?a|null|none|#+|#(n/a|nv|div/0!|name\?|[a-z]+!)", re.I)
_TRUTHS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0}
_UNIT = r"(?:[^\W\d_]|[°%])(?:[^\W\d_]|[°%/]){0,7}"
_NUMBERS = {
    mark: re.compile(
        rf"(?P<digits>[+-]?(?:[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+|\d+|(?=\{mark}\d))"
        rf"(?:\{mark}\d*)?(?:[eE][+-]?\d+)?) ?(?P<unit>{_UNIT})?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_GROUPING = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}
_ACCOUNTANTS_NEGATIVE = re.compile(r"\((\d[^()]*)\)|(\d[\d.,]*)-")
_LONGEST_VALUE = 100


def is_gap(cell: str) -> bool:
    """Whether the cell is empty or is one of the usual marks for a missing value."""
    return _GAP.fullmatch(cell) is not None


def is_stamp(cell: str) -> bool:
    return 0 < len(cell) <= _LONGEST_VALUE and match_stamp(cell) is not None


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return bool(parse_number(cell, ".") or parse_number(cell, ","))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def parse_number(cell: str, mark: DecimalMark) -> tuple[float, str] | None:
    """Return the number and the unit written after it, or None if the cell is not one."""
    if len(cell) > _LONGEST_VALUE:
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2013", "-")
    if negative := _ACCOUNTANTS_NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if match := _NUMBERS[mark].fullmatch(cell):
        return float(match["digits"].translate(_GROUPING[mark])), match["unit"] or ""
    return (_TRUTHS[cell.lower()], "") if cell.lower() in _TRUTHS else None


def evident_mark(cells: Iterable[str]) -> DecimalMark | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            with_point, with_comma = parse_number(cell, "."), parse_number(cell, ",")
            if bool(with_point) != bool(with_comma):
                return "." if with_point else ","
    return None


def quoted(cell: str) -> str:
    """The cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")
