"""Where a table's cells come from: delimited text, or columns that are already apart."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from blockflow.core.errors import InputError, Problem, Where
from blockflow.core.parameters import Array
from blockflow.data.tables.delimiters import split_rows
from blockflow.data.tables.dialects import plain_table, stated_period
from blockflow.data.tables.header import find_layout
from blockflow.data.tables.table_format import Separator, TableFormat
from blockflow.data.tables.table_limits import SAMPLE_ROWS

Cells = Array | list[str]


class CellSource(ABC):
    """names: "" where the file gives none. aliases: what else it calls each column. lines: that of each row, if it has
    lines. sample: the first rows. period: the seconds between rows, if the file states them. notes: for the user.
    """

    names: list[str]
    aliases: list[list[str]]
    lines: Sequence[int | None]
    sample: list[list[str]]
    notes: list[Problem]
    period: float | None = None
    separator: Separator = "tab"
    # Of each column, in a file of separate arrays.
    lengths: Sequence[int] = ()
    # The file's one matrix had a signal in each row.
    is_transposed = False

    @functools.cached_property
    def remembered(self) -> dict[Any, Any]:
        """What has been worked out from the cells."""
        return {}

    @abstractmethod
    def columns(self, indices: Sequence[int], span: range) -> list[Cells]:
        """Each as text, or as numbers, which stop where the column does."""


class TextCells(CellSource):
    def __init__(self, text: str, path: str, format: TableFormat) -> None:
        self._text, given = plain_table(text)
        if given:
            format = format.model_copy(
                update={"header": False, "separator": "tab" if "\t" in self._text else None, "decimal": "."}
            )
        self._path, self._fills_gaps = path, format.gaps != "refuse"
        self._layout = layout = find_layout(self._text, path, format)
        self.names, self.aliases, self.lines = given or layout.names, layout.aliases, layout.lines
        self._width = max(len(self.names), len(layout.names))
        if any(self.names):
            self.names = self.names[
                : max(layout.needed, *(i + 1 if name else 0 for i, name in enumerate(self.names)))
            ]
        self.aliases = [*self.aliases, *[[]] * len(self.names)][: len(self.names)]
        self.sample = [row.cells for row in layout.sample if len(row.cells) >= layout.needed]
        self.notes, self.separator = layout.notes, layout.separator
        self.period = stated_period([row.cells for row in layout.preamble])

    def columns(self, indices: Sequence[int], span: range) -> list[Cells]:
        layout, wanted = self._layout, set(self._layout.lines[span.start : span.stop])
        rows = split_rows(self._text, layout.separator, self._path, layout.lines[span.start])
        columns: list[list[str]] = [[] for _ in indices]
        data = islice((row for row in rows if row.line in wanted), len(span))
        for number, (line, cells, _) in enumerate(data, span.start):
            if len(cells) < layout.needed or any(cells[self._width :]):
                if not self._fills_gaps:
                    raise InputError(
                        f"row {number} has {len(cells)} cells where the table has {len(self.names)} columns. "
                        "Correct it, or set the option separator, header or gaps.",
                        Where(self._path, line),
                    )
                cells = []
            for column, index in zip(columns, indices, strict=True):
                column.append(cells[index] if index < len(cells) else "")
        return [*columns]


class ColumnCells(CellSource):
    def __init__(
        self, names: list[str], columns: list[Cells], lines: Sequence[int | None] | None = None
    ) -> None:
        self.names, self._columns, self.aliases, self.notes = names, columns, [[] for _ in names], []
        self.lines = [None] * max(map(len, columns)) if lines is None else lines
        first = range(min(len(self.lines), max(SAMPLE_ROWS * 20 // len(names), 10), SAMPLE_ROWS))
        shown = (as_text(cells, len(first)) for cells in self.columns(range(len(names)), first))
        self.sample = [list(row) for row in zip(*shown, strict=True)]

    def columns(self, indices: Sequence[int], span: range) -> list[Cells]:
        parts = (self._columns[index][span.start : span.stop] for index in indices)
        return [
            as_text(part, len(span)) if isinstance(part, list) else part.astype(np.float64) for part in parts
        ]


def as_text(cells: Cells, count: int) -> list[str]:
    texts = cells[:count] if isinstance(cells, list) else list(map(repr, cells[:count].tolist()))
    return texts + [""] * (count - len(texts))
