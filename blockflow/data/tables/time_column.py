"""Recognises a numeric time column and its unit."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from blockflow.data.tables.cells import evident_mark, parse_number
from blockflow.data.tables.column_names import simplified, split_unit

_SPELLINGS = {
    1e-12: "ps",
    1e-9: "ns nsec nanos nanosec nanoseconds",
    1e-6: "us μs usec micros microseconds",
    1e-3: "ms msec msecs millis milliseconds",
    1.0: "s sec secs second seconds sek sekunden",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
SECONDS_IN = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_TIME_NAMES = {
    "time",
    "timestamp",
    "datetime",
    "date",
    "elapsed",
    "elapsedtime",
    "zeit",
    "tiempo",
    "zeitstempel",
    "tout",
}
# These also name temperatures and other signals, so the values must bear them out.
_DOUBTFUL_NAMES = {"t", "temps", "tempo", "epoch", "xvalue", "stamp", "tick", "ticks", "clock"} | {
    word for word in SECONDS_IN if len(word) > 2
}


_GLUED_UNIT = re.compile(r".*(?:time|stamp|elapsed|tick)(?P<unit>[a-z]+)")
_WRITTEN_BY_HAND = 20  # rows. So short a table is a schedule, and no logger's.
_CHANNEL = re.compile(r"(ch|chan|channel|math)\d.*")


def is_time_name(name: str, cells: Sequence[str], others: Sequence[str] = ()) -> bool:
    """`others` are the names of the other columns. Beside an oscilloscope's channels, X is the time."""
    stem, unit = _stem_and_unit(name)
    if not any(cells):
        return False
    if stem in _TIME_NAMES or (name == "t" or (stem == "t" and unit in SECONDS_IN)):
        return True
    is_sweep = stem == "x" and not unit and any(_CHANNEL.fullmatch(simplified(other)) for other in others)
    return (stem in _DOUBTFUL_NAMES or "time" in stem or unit in SECONDS_IN or is_sweep) and could_be_time(
        cells
    )


def states_unit(name: str) -> bool:
    return any(word in SECONDS_IN for word in _stem_and_unit(name))


def is_fraction_of(name: str, whole: str) -> bool:
    """ROS writes a time as two columns, of seconds and of nanoseconds."""
    found = re.fullmatch(r"(.*)(?:nsecs?|nanosecs?)", simplified(name))
    return found is not None and simplified(whole) in (f"{found[1]}sec", f"{found[1]}secs")


def _stem_and_unit(name: str) -> tuple[str, str]:
    """Of the last part of a name such as header.stamp."""
    stem, unit = split_unit(name)
    stem = simplified(stem.rpartition(".")[2]) or simplified(stem)
    glued = _GLUED_UNIT.fullmatch(stem)
    return stem, simplified(unit) or (glued["unit"] if glued and glued["unit"] in SECONDS_IN else "")


def could_be_time(cells: Sequence[str]) -> bool:
    """Whether nearly all the cells rise, in steps of about one size."""
    mark = evident_mark(cells) or "."
    numbers = [number[0] for cell in cells if (number := parse_number(cell, mark))]
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        usual = np.median(steps) if steps.size else 0.0
        return bool(usual > 0 and np.mean(np.abs(steps - usual) < usual / 2) >= 0.8)


def seconds_per_unit(unit: str, name: str, numbers: NDArray[np.float64]) -> tuple[float | None, bool]:
    """The length of the column's unit, and whether that is sure. It is None where seconds would likely be wrong."""
    stem, named_unit = _stem_and_unit(name)
    for word in (simplified(unit), named_unit, stem):
        if word in SECONDS_IN:
            return SECONDS_IN[word], True
    first, step = numbers[0], float(np.median(np.diff(np.unique(numbers)))) if np.ptp(numbers) else 0.0
    is_whole = not (numbers % 1).any()
    # Unix time, from 2001 to 2065, in whichever unit has that many digits. A count since boot gets as large, but then
    # moves in steps that make no sense as seconds.
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):
        if 1e9 < first * seconds < 3e9 and _is_a_usual_period(round(step * seconds)):
            return seconds, True
    is_serial_days = (
        30_000 < first < 60_000 and np.ptp(numbers) < len(numbers) / 10
    )  # a spreadsheet's, from 1900
    if len(numbers) <= _WRITTEN_BY_HAND and first == 0 and stem in ("t", "time") and not (unit or named_unit):
        return 1.0, True
    is_since_boot = is_whole and step >= 2 and (first >= 1000 * step or "stamp" in stem)
    is_a_count = is_whole and (stem in ("tick", "ticks") or (step >= 1000 and not _is_a_usual_period(step)))
    if unit or named_unit or is_serial_days or is_since_boot or is_a_count:
        return None, False
    return 1.0, step < 2 if is_whole else step < 1000


def _is_a_usual_period(seconds: float) -> bool:
    return seconds < 100 or (seconds <= 86400 and seconds % 60 == 0) or seconds in (100, 200, 500)
