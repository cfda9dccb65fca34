"""Tables of one or two axes, which expressions call as functions."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from blockflow.core.errors import InputError
from blockflow.core.parameters import Array, Matrix, Vector
from blockflow.data.tables import Table, TableFormat, read_table
from blockflow.language.expressions.interpolation import interpolators
from blockflow.language.expressions.operators import FUNCTIONS

MOST_VALUES = 2**22


class LookupTable(BaseModel):
    """y at each x, or z[i][j] at each x[i] and y[j], with straight lines in between."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    x: Vector | None = Field(default=None, description="The points of the first axis.")
    y: Vector | None = Field(default=None, description="The values, or with z the points of the second axis.")
    z: Matrix | None = Field(
        default=None, description="The values, with a row for each x and a column for each y."
    )
    file: Path | None = Field(default=None, description="A table to take the numbers from.")
    columns: list[str | int] | None = Field(
        default=None, description="The file's columns of x and y, or x, y and z.", min_length=2, max_length=3
    )
    format: TableFormat = Field(default=TableFormat(), description="How to read a file that is ambiguous.")
    extrapolate: bool = Field(
        default=False, description="Carry the outer lines on, instead of holding the ends."
    )

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        self.grid  # noqa: B018
        return self

    @functools.cached_property
    def grid(self) -> tuple[list[Array], Array]:
        """The axes, each rising, and the values."""
        *axes, values = (
            self._written() if self.file is None else self._read(read_table(self.file, self.format))
        )
        if values.ndim != len(axes) or min(values.shape) < 2:
            raise ValueError(
                "needs two or more points on each axis" + ", and z as a list of rows" * (len(axes) > 1)
            )
        if values.size > MOST_VALUES:
            raise ValueError(f"has over the limit of {MOST_VALUES:,} values. Use a coarser grid")
        for index, (name, points, count) in enumerate(zip("xy", axes, values.shape, strict=False)):
            if points.size == 2 and len(axes) > 1:
                points = np.linspace(points[0], points[1], count)
            if points.size != count:
                given = "values in y" if len(axes) == 1 else ("rows of z", "columns of z")[index]
                raise ValueError(
                    f"has {points.size} points in {name}, but {count} {given}. Give one for each"
                )
            if (np.diff(points) < 0).all():
                points, values = points[::-1], np.flip(values, index)
            if (stalls := np.flatnonzero(np.diff(points) <= 0)).size:
                after, then = points[stalls[0] :][:2]
                raise ValueError(
                    f"has {then:g} after {after:g} in {name}. Put the points in order, each once"
                )
            axes[index] = np.array(points, order="C")
        return axes, np.array(values, order="C")

    def functions(self, name: str) -> dict[str, Callable[..., float]]:
        """The table as a function of that name, and its slope along each axis. Their numbers are compiled in."""
        return {name + suffix: function for suffix, function in self._interpolators.items()}

    @functools.cached_property
    def _interpolators(self) -> dict[str, Callable[..., float]]:
        return interpolators(*self.grid, self.extrapolate)

    def _written(self) -> list[Array]:
        if self.x is None or self.y is None or self.columns:
            raise ValueError("needs x and y, or x, y and z, or a file")
        return [self.x, self.y, *([] if self.z is None else [self.z])]

    def _read(self, table: Table) -> list[Array]:
        every = range(len(table.names))
        if self.x is not None and self.y is not None and self.z is None and not self.columns:
            matrix = table.values(every)
            return [self.x, self.y, matrix.T if table._source.is_transposed else matrix]
        if any(given is not None for given in (self.x, self.y, self.z)):
            raise ValueError(
                "takes its numbers from the file. Leave out x, y and z, or give x and y for a file of z"
            )
        if not self.columns and _is_a_grid(table):
            rest = table.values(every[1:])
            return [table.values([0], slice(1, None))[:, 0], rest[0], rest[1:]]
        if not self.columns and len(every) not in (2, 3):
            raise ValueError(
                f"needs `columns`, to pick two or three of the file's: {', '.join(table.names[:20])}"
            )
        is_named = sorted(name.lower() for name in table.names) == [*"xyz"[: len(every)]]
        return _from_rows(table.values(self.columns or ([*"xyz"[: len(every)]] if is_named else every)))


def _named_as_functions(tables: dict[str, LookupTable]) -> dict[str, LookupTable]:
    for name in tables:
        if name in FUNCTIONS or not name.isidentifier():
            raise ValueError(f"cannot use the name '{name}'. Use one word, which no built-in function has")
    return tables


# A parameter that takes lookup tables by name, for a block's formulas to call.
Tables = Annotated[dict[str, LookupTable], AfterValidator(_named_as_functions)]


def _is_a_grid(table: Table) -> bool:
    """Its first row and column are the axes, so no row names the columns. A narrow one shows by its corner."""
    if table.names != [f"column {index}" for index in range(len(table.names))] or len(table.names) < 3:
        return False
    try:
        table.values([0], slice(1))
    except InputError:
        return True
    return len(table.names) > 3


def _from_rows(rows: Array) -> list[Array]:
    """Each row is a point and its value, in any order."""
    axes, places = zip(*(np.unique(column, return_inverse=True) for column in rows.T[:-1]), strict=True)
    shape = [len(points) for points in axes]
    if np.prod(shape) != len(rows) or len(np.unique(np.ravel_multi_index(places, shape))) < len(rows):
        raise ValueError(
            f"needs one row for each {'x' if len(axes) == 1 else 'pair of an x and a y'}, but its file has "
            f"{len(rows)} rows for {np.prod(shape)}. Remove repeated points, and fill in missing ones"
        )
    values = np.empty(shape)
    values[places] = rows[:, -1]
    return [*axes, values]
