"""Turns dates and clock times into seconds."""

from contextlib import suppress
from datetime import date
from re import Match, findall

import numpy as np
from numpy.typing import NDArray

from blockflow.data.tables.cells import Complaint, quoted
from blockflow.data.tables.stamp_spellings import ZONES, match_stamp, month_number
from blockflow.data.tables.table_format import DateOrder

DAY = 86400


def stamps_to_seconds(cells: list[str], order: DateOrder | None, complain: Complaint) -> NDArray[np.float64]:
    """Seconds since the midnight before the first stamp."""
    dates, seconds = [], np.empty(len(cells))
    for row, cell in enumerate(cells):
        stamp = match_stamp(cell[:200]) if cell else None
        if stamp is None:
            raise complain(row, f"{quoted(cell)} is not a date or a time. Correct it.")
        dates.append(stamp["date"])
        seconds[row] = _clock_seconds(stamp)
    if any(dates):
        return seconds + DAY * _days(dates, order, complain)
    # A bare clock starts again at midnight.
    return seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY / 2)


def _clock_seconds(stamp: Match[str]) -> float:
    if not stamp["clock"]:
        return 0.0
    parts = [float(part) for part in stamp["clock"].replace(",", ".").split(":")]
    if len(parts) == 2:
        # Spreadsheets show minutes and seconds as 12:34.5, and hours and minutes as 12:34.
        parts = [*parts, 0.0] if stamp["clock"][-3] == ":" else [0.0, *parts]
    hours, minutes, seconds = parts
    if stamp["half"]:
        hours = hours % 12 + 12 * (stamp["half"].lower() == "pm")
    zone = (stamp["zone"] or "Z").replace(":", "")
    if zone[0] in "+-":
        minutes -= int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    else:
        hours -= ZONES[zone.upper()]
    return 3600 * hours + 60 * minutes + seconds


def _days(dates: list[str | None], order: DateOrder | None, complain: Complaint) -> NDArray[np.int64]:
    """Days since the first date. The order need not be known if it makes no difference."""
    readings, furthest = [], 0
    for candidate in [order] if order else ["dmy", "mdy", "ymd"]:
        known = {text: _day_number(text or "", candidate) for text in set(dates)}
        days = np.array([known[text] for text in dates])
        if days.all():
            readings.append(days - days[0])
        furthest = max(furthest, int(np.argmin(days)))
    if not readings:
        raise complain(furthest, f"{dates[furthest]!r} is not a valid date. Correct it.")
    differ = np.any(np.array(readings) != readings[0], axis=0)
    if differ.any():
        row = int(np.argmax(differ))
        raise complain(
            row,
            f"in {dates[row]!r} either number could be the day. Set the option dates to dmy, mdy or ymd.",
        )
    return readings[0]


def _day_number(text: str, order: str) -> int:
    """The date's ordinal, or 0 if it is not a date in that order."""
    parts = findall(r"\d+|[^\W\d]+", text)
    with suppress(ValueError, IndexError):
        if words := [part for part in parts if part.isalpha()]:
            order = "mdy" if parts[0] in words else "ymd" if len(parts[0]) == 4 else "dmy"
            parts[order.index("m")] = str(month_number(words[0]))
        elif len(parts[0]) == 4:
            order = "ymd"
        year, month, day = (int(parts[order.index(field)]) for field in "ymd")
        return date(year + 2000 * (year < 100), month, day).toordinal()
    return 0
