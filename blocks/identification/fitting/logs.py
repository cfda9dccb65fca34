"""Picks the training and test signals out of tables or arrays, and checks that they can be learned from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
        inputs, outputs = _listed(inputs, "inputs"), _listed(outputs, "outputs")
        if isinstance(self.data, Table):
            return self._from_table(self.data, inputs, outputs, as_slice(rows))
        (u, input_names), (y, output_names) = self._arrays(inputs), self._arrays(outputs)
        if len(u) != len(y):
            raise InputError(
                f"The inputs have {len(u)} rows and the outputs {len(y)}. Make them equally long."
            )
        span = as_slice(rows)
        return Log(u[span], y[span], input_names, output_names, self.dt, "arrays", range(len(u))[span])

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
    source: Source,
    signals: tuple[Columns, Columns],
    rows: Rows,
    test_source: Source | None,
    test_signals: tuple[Columns, Columns],
    test_rows: Sequence[Rows],
) -> tuple[Log, list[Log]]:
    """The training and test logs. Without `rows`, training takes the longest stretch that no test uses."""
    tests = [(test_source or source).log(*test_signals, span) for span in test_rows]
    same_signals = [test for test in tests if test_source is None and test_signals[1] == signals[1]]
    if rows is None and same_signals:
        rows = _longest_gap([test.rows for test in same_signals], source, signals)
    training = source.log(*signals, rows)
    _check_training(training)
    for index, test in enumerate(tests):
        if test.dt and training.dt and test.dt != training.dt:
            resampled = replace(test_source or source, dt=training.dt)
            tests[index] = test = resampled.log(*test_signals, test_rows[index])
        _check_test(test, training, own_data=test_source is not None and test.source == "arrays")
    return training, tests


def _listed(columns: Columns, role: str) -> list[Column]:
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


def _check_training(log: Log) -> None:
    where = log.source
    if len(log.y) < MIN_ROWS:
        raise InputError(f"{len(log.y)} rows are too few to learn from. Give at least {MIN_ROWS}.", where)
    if log.u.shape[1] > MAX_INPUTS or log.y.shape[1] > MAX_OUTPUTS:
        raise InputError(
            f"a model takes at most {MAX_INPUTS} inputs and {MAX_OUTPUTS} outputs. Name fewer.", where
        )
    for name, signal in zip(log.input_names + log.output_names, np.hstack([log.u, log.y]).T, strict=True):
        if signal.min() == signal.max():
            cause = f"{name!r} is {signal[0]:g} in every training row, so nothing can be learned of it."
            raise InputError(f"{cause} Leave it out, or use rows in which it changes.", where)


def _check_test(test: Log, training: Log, own_data: bool) -> None:
    where = test.source
    if (test.u.shape[1], test.y.shape[1]) != (training.u.shape[1], training.y.shape[1]):
        raise InputError(
            "the test needs as many inputs and outputs as the training. Name one for each.", where
        )
    if len(test.y) <= WARMUP:
        raise InputError(
            f"a test's first {WARMUP} rows are not scored, and it has {len(test.y)}. Give more.", where
        )
    shared = range(max(test.rows.start, training.rows.start), min(test.rows.stop, training.rows.stop))
    same_file = not own_data and Path(test.source).resolve() == Path(training.source).resolve()
    if shared and same_file and test.output_names == training.output_names:
        cause = f"rows {shared.start}:{shared.stop} are in both the training and the test."
        raise InputError(f"{cause} Part them, so that the test means something.", where)
