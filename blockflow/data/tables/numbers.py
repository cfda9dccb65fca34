"""Turns a column's cells into numbers, without guessing what a comma means."""

from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.data.tables.cells import Complaint, evident_mark, is_gap, parse_number, quoted
from blockflow.data.tables.table_format import DecimalMark, Gaps, Separator

_OVERLOAD = 9.9e37  # what SCPI instruments write when a reading is out of range


def find_decimal_mark(
    cells: list[str], neighbours: Iterable[str], separator: Separator, complain: Complaint
) -> DecimalMark:
    """The mark that the column's cells show or, failing that, the cells beside them."""
    if mark := evident_mark(chain(cells, neighbours)):
        return mark
    # Semicolons come from the countries where 1.234 is over a thousand.
    doubtful = ",." if separator == ";" else ","
    for row, cell in enumerate(cells):
        if any(sign in cell for sign in doubtful) and parse_number(cell, "."):
            raise complain(
                row,
                f"{quoted(cell)} could hold a decimal mark or a thousands separator. "
                "Set the option decimal to '.' or ','.",
            )
    return "."


def cells_to_numbers(
    cells: list[str], mark: DecimalMark, gaps: Gaps, complain: Complaint
) -> tuple[NDArray[np.float64], str]:
    """Return the numbers, with NaN for gaps that may be filled, and the unit that they carry."""
    with suppress(ValueError):
        if mark == "." and not any("_" in cell for cell in cells):
            plain = np.array([float(cell) for cell in cells])
            if is_sound(plain):
                return plain, ""
    numbers = np.full(len(cells), np.nan)
    unit: str | None = None
    for row, cell in enumerate(cells):
        number = parse_number(cell, mark)
        if number and abs(number[0]) < _OVERLOAD:
            if unit is not None and number[1] != unit:
                raise complain(row, f"{quoted(cell)} has another unit than the cells above it. Convert it.")
            numbers[row], unit = number
        elif parse_number(cell, "," if mark == "." else ".") and not number:
            raise complain(
                row, f"{quoted(cell)} does not have the decimal mark {mark!r}. Use one throughout."
            )
        elif gaps == "refuse":
            raise complain(row, _why_not_a_number(cell, row))
    return numbers, unit or ""


def is_sound(numbers: NDArray[np.float64]) -> bool:
    return bool(np.all(np.abs(numbers) < _OVERLOAD))


def fill_gaps(numbers: NDArray[np.float64], gaps: Gaps) -> NDArray[np.float64]:
    known = np.flatnonzero(np.isfinite(numbers))
    return resample(known, numbers[known], np.arange(len(numbers)), hold=gaps == "hold")


def resample(
    times: NDArray[Any], values: NDArray[np.float64], at: NDArray[Any], *, hold: bool
) -> NDArray[np.float64]:
    """The signal at other times: the last value before each, or a straight line between two."""
    if hold:
        return values[np.maximum(np.searchsorted(times, at, side="right") - 1, 0)]
    return np.interp(at, times, values)


def _why_not_a_number(cell: str, row: int) -> str:
    overload = parse_number(cell, ".") or parse_number(cell, ",")
    if row == 0 and not (overload or is_gap(cell)):
        return (
            f"{quoted(cell)} is not a number. If this line is a header or a title, "
            "set the option header or skip_lines."
        )
    cause = (
        f"{quoted(cell)} is {'out of range' if overload else 'not a number'}"
        if cell
        else "the value is missing"
    )
    return f"{cause}. Fill it in, use other rows, or set the option gaps to interpolate or hold."
