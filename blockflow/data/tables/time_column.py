"""Recognises a numeric time column and its unit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from blockflow.data.tables.cells import evident_mark, parse_number
from blockflow.data.tables.column_names import simplified, split_unit

_SPELLINGS = {
    1e-9: "ns nanoseconds",
    1e-6: "us μs usec micros microseconds",
    1e-3: "ms msec millis milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
}
_SECONDS = {word: seconds for seconds, words in _SPELLINGS.items() for word in words.split()}
_TIME_NAMES = {"time", "timestamp", "datetime", "date", "elapsed", "elapsedtime", "zeit", "tiempo"}
# These also name temperatures and other signals, so the values must bear them out.
_DOUBTFUL_NAMES = {"t", "temps", "tempo", "epoch"} | {word for word in _SECONDS if len(word) > 2}


def is_time_name(name: str, cells: Sequence[str]) -> bool:
    stem, unit = map(simplified, split_unit(name))
    if stem in _TIME_NAMES or (name == "t" or (stem == "t" and unit in _SECONDS)):
        return True
    return (stem in _DOUBTFUL_NAMES or "time" in stem or unit in _SECONDS) and could_be_time(cells)


def could_be_time(cells: Sequence[str]) -> bool:
    """Whether nearly all the cells rise, in steps of about one size."""
    mark = evident_mark(cells) or "."
    numbers = [number[0] for cell in cells if (number := parse_number(cell, mark))]
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        usual = np.median(steps) if steps.size else 0.0
        return bool(usual > 0 and np.mean(np.abs(steps - usual) < usual / 2) >= 0.8)


def seconds_per_unit(unit: str, name: str, numbers: NDArray[np.float64]) -> float | None:
    """The length of the column's unit, or None if the values cast doubt on plain seconds."""
    stem, named_unit = split_unit(name)
    for word in map(simplified, (unit, named_unit, stem)):
        if word in _SECONDS:
            return _SECONDS[word]
    # Unix time, from 2001 to 2065, in whichever unit has that many digits.
    for seconds in (1.0, 1e-3, 1e-6, 1e-9):
        if 1e9 < numbers[0] * seconds < 3e9:
            return seconds
    # A spreadsheet counts days from 1900.
    serial_days = 30_000 < numbers[0] < 60_000 and np.ptp(numbers) < len(numbers) / 10
    return None if serial_days else 1.0
