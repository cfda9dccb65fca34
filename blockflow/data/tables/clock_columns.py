"""Which of a table's columns hold the time, going by its first rows."""

from blockflow.data.tables.cell_sources import CellSource
from blockflow.data.tables.cells import is_stamp
from blockflow.data.tables.time_column import could_be_time, is_fraction_of, is_time_name, states_unit


def find_time_column(source: CellSource) -> int | None:
    """None also for a count of the samples, where the file states their period."""
    columns, names = _first_cells(source), source.names
    stamped = [i for i, cells in enumerate(columns) if is_stamp(cells[0])]
    named = [
        i for i, cells in enumerate(columns) if is_time_name(names[i], cells, names) and i not in stamped
    ]
    named[:0] = [i for i in range(len(columns) - 1) if is_fraction_of(names[i + 1], names[i])]
    if not any(names) and len(columns) > 1 and not stamped and could_be_time(columns[0]):
        named = [0]
    named = [i for i in named if not (source.period and _counts(columns[i]) and not states_unit(names[i]))]
    clocks = [i for i in stamped if ":" in columns[i][0]]
    # Elapsed time is usually finer than a date stamp beside it.
    return next((candidates[0] for candidates in (named, clocks, stamped) if candidates), None)


def time_parts(source: CellSource, clock: int | None) -> set[int]:
    """The clock, and the columns that are no signals either: dates, nanoseconds, and the count that a period is for."""
    columns, names = _first_cells(source), source.names
    return {
        i
        for i, cells in enumerate(columns)
        if i == clock
        or is_stamp(cells[0])
        or (i - 1 == clock and is_fraction_of(names[i], names[i - 1]))
        or (clock is None and source.period and len(cells) > 2 and _counts(cells) and len(columns) > 1)
    }


def unrecognised_clocks(source: CellSource) -> list[int]:
    """The first column, if it rises as a time would, and has others beside it. A count of the rows is not one."""
    columns = _first_cells(source)
    return (
        [0]
        if len(columns) > 1 and len(columns[0]) > 4 and could_be_time(columns[0]) and not _counts(columns[0])
        else []
    )


def _first_cells(source: CellSource) -> list[tuple[str, ...]]:
    return list(zip(*source.sample, strict=False))[: len(source.names)]


def _counts(cells: tuple[str, ...]) -> bool:
    numbers = [cell.removesuffix(".0") for cell in cells]
    return all(map(str.isdecimal, numbers)) and all(
        int(n) - int(numbers[0]) == k for k, n in enumerate(numbers)
    )
