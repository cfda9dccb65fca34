"""Picks the training and test signals out of tables or arrays, and checks that they can be learned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from blockflow import InputError, Table, TableFormat, read_table
from blockflow.blocks.identification.model_file import WARMUP, as_columns
from blockflow.blocks.identification.network import Array

MIN_ROWS = 80
MAX_INPUTS, MAX_OUTPUTS = 20, 10

Rows = slice | str | None  # counted from 0 with the end left out, as in slice(100, 500) or "100:500"
Column = str | int  # a name, or a number from 0
Columns = Column | Sequence[Column]


class Log(NamedTuple):
    """Evenly spaced samples, [rows, channels], in their own units."""

    u: Array
    y: Array
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    dt: float | None
    source: str
    rows: range


@dataclass(frozen=True)
class Source:
    """A table, or anything that gives an array for a name, such as a dict, a DataFrame or a run's result."""

    data: Any
    time: Column | Literal[False] | None
    dt: float | None

    @classmethod
    def open(
        cls, data: Any, format: TableFormat | None, time: Column | Literal[False] | None, dt: float | None
    ) -> "Source":
        return cls(read_table(data, format) if isinstance(data, str | PathLike) else data, time, dt)

    def log(self, inputs: Columns, outputs: Columns, rows: Rows) -> Log:
        inputs, outputs = listed(inputs, "inputs"), listed(outputs, "outputs")
        if isinstance(self.data, Table):
            return self._from_table(self.data, inputs, outputs, as_slice(rows))
        (u, input_names), (y, output_names) = self._arrays(inputs), self._arrays(outputs)
        if len(u) != len(y):
            raise InputError(
                f"The inputs have {len(u)} rows and the outputs {len(y)}. Make them equally long."
            )
        span = as_slice(rows)
        return Log(u[span], y[span], input_names, output_names, self.dt, "arrays", range(len(u))[span])

    def width(self, inputs: Columns) -> int:
        """The channels in these columns, of which an array may have several."""
        columns = listed(inputs, "inputs")
        return len(columns) if isinstance(self.data, Table) else len(self._arrays(columns)[1])

    def _from_table(self, table: Table, inputs: list[Column], outputs: list[Column], rows: slice) -> Log:
        columns = [table.column(column) for column in inputs + outputs]
        for column in columns:
            if columns.count(column) > 1:
                cause = f"column {table.names[column]!r} is named twice. Each is one input or one output."
                raise InputError(cause, table.path)
        values, dt = table.even_samples(columns, rows, self.time, self.dt)
        names, split = tuple(table.names[column] for column in columns), len(inputs)
        u, y = values[:, :split].copy(), values[:, split:].copy()
        return Log(u, y, names[:split], names[split:], dt, table.path, table.span(rows))

    def _arrays(self, wanted: list[Column]) -> tuple[Array, tuple[str, ...]]:
        arrays, names = [], []
        for name in wanted:
            try:
                arrays.append(as_columns(self.data[name], repr(name)))
            except (LookupError, TypeError):
                raise InputError(
                    f"The data has no {name!r}. Give a file, or a mapping from names to arrays."
                ) from None
            width = arrays[-1].shape[1]
            names += [str(name)] if width == 1 else [f"{name}[{index}]" for index in range(width)]
        if len({len(array) for array in arrays}) > 1:
            raise InputError(f"{', '.join(map(repr, wanted))} differ in length. Make them equally long.")
        return np.hstack(arrays), tuple(names)


def as_slice(rows: Rows) -> slice:
    if rows is None or (isinstance(rows, slice) and rows.step in (None, 1)):
        return rows or slice(None)
    try:
        start, stop = (int(end) if end.strip() else None for end in str(rows).split(":"))
    except ValueError:
        raise InputError(
            f"{rows!r} is not a range of rows. Write START:STOP, as in 100:500 or 100:."
        ) from None
    return slice(start, stop)


def split_logs(
    sources: Sequence[Source],
    signals: tuple[Columns, Columns],
    rows: Sequence[Rows],
    test_source: Source | None,
    test_signals: tuple[Columns, Columns],
    test_rows: Sequence[Rows],
) -> tuple[list[Log], list[Log]]:
    """The training logs, which are each range of `rows` in each source, and the tests.

    Without `rows`, training takes the longest stretch of each source that no test uses.
    """
    tested = sources if test_source is None else [test_source]
    tests = [(source, span, source.log(*test_signals, span)) for source in tested for span in test_rows]
    trainings = []
    for source in sources:
        taken = [test.rows for origin, _, test in tests if origin is source and test_signals[1] == signals[1]]
        spans = rows or [_longest_gap(taken, source, signals) if taken else None]
        trainings += [(source, span, source.log(*signals, span)) for span in spans]
    first = trainings[0][2]

    def at_first_period(source: Source, columns: tuple[Columns, Columns], span: Rows, log: Log) -> Log:
        differs = log.dt and first.dt and log.dt != first.dt
        return replace(source, dt=first.dt).log(*columns, span) if differs else log

    trainings = [
        (source, span, at_first_period(source, signals, span, log)) for source, span, log in trainings
    ]
    tests = [(source, span, at_first_period(source, test_signals, span, log)) for source, span, log in tests]
    _check_training([log for _, _, log in trainings])
    for _, _, test in tests:
        _check_test(test, first)
    for (source, _, log), (other_source, _, other) in product(trainings, tests):
        _check_apart(
            log, other, source is other_source, "both the training and the test", "the test means something"
        )
    for (source, _, log), (other_source, _, other) in combinations(trainings, 2):
        _check_apart(log, other, source is other_source, "two experiments", "rows can be held back")
    return [log for _, _, log in trainings], [log for _, _, log in tests]


def listed(columns: Columns, role: str) -> list[Column]:
    listed = [columns] if isinstance(columns, str | int) else list(columns)
    if not listed:
        raise InputError(f"No {role} are named. Name at least one column.")
    return listed


def _longest_gap(taken: list[range], source: Source, signals: tuple[Columns, Columns]) -> slice:
    table = source.data
    length = len(table) if isinstance(table, Table) else len(source.log(*signals, None).rows)
    gaps, start = [], 0
    for span in [*sorted(taken, key=lambda span: span.start), range(length, length)]:
        gaps.append(range(start, span.start))
        start = max(start, span.stop)
    if not (longest := max(gaps, key=len)):
        raise InputError("The test takes every row, which leaves none to train on. Give it fewer rows.")
    return slice(longest.start, None if longest.stop == length else longest.stop)


def _check_training(logs: list[Log]) -> None:
    log, where = logs[0], logs[0].source
    for each in logs:
        if len(each.y) < MIN_ROWS:
            raise InputError(
                f"{len(each.y)} rows are too few to learn from. Give at least {MIN_ROWS}.", each.source
            )
        if (each.u.shape[1], each.y.shape[1]) != (log.u.shape[1], log.y.shape[1]):
            raise InputError(
                "the logs differ in their numbers of inputs or outputs. Make them agree.", each.source
            )
        if (each.dt is None) != (log.dt is None):
            raise InputError(
                "some logs have times and some have none. Give dt, the period of those with none.",
                each.source,
            )
    if log.u.shape[1] > MAX_INPUTS or log.y.shape[1] > MAX_OUTPUTS:
        raise InputError(
            f"a model takes at most {MAX_INPUTS} inputs and {MAX_OUTPUTS} outputs. Name fewer.", where
        )
    signals = np.vstack([np.hstack([each.u, each.y]) for each in logs])
    for name, signal in zip(log.input_names + log.output_names, signals.T, strict=True):
        if signal.min() == signal.max():
            cause = f"{name!r} is {signal[0]:g} in every training row, so nothing can be learned of it."
            raise InputError(f"{cause} Leave it out, or use rows in which it changes.", where)


def _check_test(test: Log, training: Log) -> None:
    where = test.source
    if (test.u.shape[1], test.y.shape[1]) != (training.u.shape[1], training.y.shape[1]):
        raise InputError(
            "the test needs as many inputs and outputs as the training. Name one for each.", where
        )
    if len(test.y) <= WARMUP:
        raise InputError(
            f"a test's first {WARMUP} rows are not scored, and it has {len(test.y)}. Give more.", where
        )


def _check_apart(log: Log, other: Log, is_one_source: bool, places: str, purpose: str) -> None:
    shared = range(max(log.rows.start, other.rows.start), min(log.rows.stop, other.rows.stop))
    is_one_file = log.source != "arrays" and Path(log.source).resolve() == Path(other.source).resolve()
    if shared and (is_one_source or is_one_file) and log.output_names == other.output_names:
        raise InputError(
            f"rows {shared.start}:{shared.stop} are in {places}. Part them, so that {purpose}.", other.source
        )
