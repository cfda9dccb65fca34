"""Files of named arrays as tables: NumPy's and Parquet. A vector is a column, and a matrix is several."""

import io
import math
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError, Where
from blockflow.core.extras import require
from blockflow.data.tables.cell_sources import Cells, ColumnCells
from blockflow.data.tables.column_names import simplified
from blockflow.data.tables.table_limits import require_bytes, require_columns, require_lines

Named = Iterator[tuple[str, NDArray[Any] | None]]  # None for what holds no plain numbers

_PERIODS, _RATES = ("ts", "dt", "sampletime", "samplingtime"), ("fs", "samplerate", "samplingrate")


def as_columns(arrays: Iterable[tuple[str, NDArray[Any] | None]], path: str) -> ColumnCells:
    """A matrix's longer side is taken for the time. A single number is no column, but may be the period."""
    names, columns, skipped, period, size, turned = list[str](), list[Cells](), list[str](), None, 0, False
    for name, given in arrays:
        array = np.empty((0, 0, 0)) if given is None else np.squeeze(given)
        require_bytes(size := size + max(8 * array.size, array.nbytes), path)
        if array.ndim == 0 and array.dtype.kind in "iuf" and 0 < array < math.inf:
            key = simplified(name.rpartition(".")[2])
            period = float(array) if key in _PERIODS else 1 / float(array) if key in _RATES else period
        elif array.ndim in (1, 2) and array.size and array.dtype.kind in "biufmMUS":
            turned = array.ndim == 2 and array.shape[1] > len(array)
            matrix = (array.T if turned else array).reshape(max(array.shape), -1)
            require_lines(len(matrix), path)
            require_columns(matrix.shape[1], path)
            unit = " (s)" * (array.dtype.kind == "m")
            names += [name + f"[{index}]" * (array.ndim == 2) + unit for index in range(matrix.shape[1])]
            columns += map(_cells, matrix.T)
        elif array.ndim:
            skipped.append(name)
    if not columns:
        held = f" It holds {', '.join(skipped[:10])}, which Blockflow cannot read." * bool(skipped)
        raise InputError(
            f"this file has no vector of numbers.{held} Save the signals as plain arrays.", Where(path)
        )
    source = ColumnCells(names, columns)
    source.period, source.is_transposed, source.lengths = period, turned, list(map(len, columns))
    return source


def numpy_arrays(data: bytes, path: str) -> Named:
    """Of an .npz or .npy file. An array of objects would need unpickling, and is passed over."""
    if not data.startswith(b"PK"):
        yield from _fields("data", _npy(data, path))
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            with archive.open(name) as file:
                yield from _fields(
                    name.removesuffix(".npy"), _npy(file.read(archive.getinfo(name).file_size), path)
                )


def parquet_arrays(data: bytes, path: str) -> Named:
    parquet, arrow = require("pyarrow.parquet", extra="parquet"), require("pyarrow", extra="parquet")
    about = parquet.read_metadata(io.BytesIO(data))
    require_lines(about.num_rows, path)
    require_columns(about.num_columns, path)
    unpacked = sum(about.row_group(index).total_byte_size for index in range(about.num_row_groups))
    require_bytes(max(unpacked, 8 * about.num_rows * about.num_columns), path)
    # Text stays in its dictionary, since a long word in every row would take more room than the file shows.
    flat = [field.name for field in about.schema.to_arrow_schema() if not arrow.types.is_nested(field.type)]
    table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat).read(flat, use_threads=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if arrow.types.is_dictionary(column.type):
            longest = max((len(str(word)) for chunk in column.chunks for word in chunk.dictionary), default=0)
            require_bytes(longest * len(column), path)
            column = column.cast(column.type.value_type)
        if arrow.types.is_decimal(column.type) or arrow.types.is_boolean(column.type):
            column = column.cast(arrow.float64())
        values = column.to_numpy()
        if values.dtype.kind == "O":
            values = np.array(["" if value is None else str(value) for value in values])
        yield ("index" if name.startswith("__index_level_") else name), values


def _npy(data: bytes, path: str) -> NDArray[Any] | None:
    file, format = io.BytesIO(data), np.lib.format
    read_header = (
        format.read_array_header_1_0 if format.read_magic(file) == (1, 0) else format.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    require_bytes(math.prod(shape) * max(dtype.itemsize, 8), path)
    return None if dtype.hasobject else np.load(io.BytesIO(data), allow_pickle=False)


def _fields(name: str, array: NDArray[Any] | None) -> Named:
    if array is None or array.dtype.names is None:
        yield name, array
    else:
        yield from (
            (field if name == "data" else f"{name}.{field}", array[field]) for field in array.dtype.names
        )


def _cells(column: NDArray[Any]) -> Cells:
    if column.dtype.kind == "m":
        return np.asarray(column / np.timedelta64(1, "s"))
    return column if column.dtype.kind in "biuf" else [text.strip() for text in column.astype(str).tolist()]
