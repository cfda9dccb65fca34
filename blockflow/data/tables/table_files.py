"""Opens a table in whichever format its content shows, and keeps the last few, so that a study parses each once."""

import bz2
import gzip
import hashlib
import io
import lzma
import threading
import zipfile
from collections.abc import Callable
from os import PathLike
from typing import Any

from blockflow.core.errors import BlockflowError, InputError, Where
from blockflow.data.decoding import read_bytes, to_text
from blockflow.data.tables import table_limits
from blockflow.data.tables.array_files import as_columns, numpy_arrays, parquet_arrays
from blockflow.data.tables.cell_sources import CellSource, TextCells
from blockflow.data.tables.long_format import widened
from blockflow.data.tables.mat_files import hdf5_arrays, is_version_4, mat_arrays
from blockflow.data.tables.table import Table
from blockflow.data.tables.table_format import TableFormat
from blockflow.data.tables.table_limits import require_bytes
from blockflow.data.tables.workbooks import sheet_text

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_COMPRESSIONS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
_ARRAY_FILES = {
    b"MATLAB 7.": hdf5_arrays,
    b"\x89HDF": hdf5_arrays,
    b"MATLAB 5.0": mat_arrays,
    b"\x93NUMPY": numpy_arrays,
    b"PAR1\x15": parquet_arrays,
}
_TABLES_KEPT = 16

_kept: dict[tuple[Any, ...], tuple[CellSource, int]] = {}
_keeping = threading.Lock()


def read_table(path: str | PathLike[str], format: TableFormat | None = None) -> Table:
    """Read delimited text, which may be compressed, or a MAT, XLSX, NPZ or Parquet file.

    Whatever `format` leaves unset is found from the content.
    """
    format, name = TableFormat.model_validate(format or {}), str(path)
    data = read_bytes(path, max_bytes=table_limits.MAX_BYTES)
    key = name, hashlib.sha256(data).digest(), format
    if (found := _kept.get(key)) is None:
        source = widened(_opened(data, name, format), name, format)
        found = source, max(len(data), 8 * len(source.lines) * len(source.names))
        with _keeping:
            _kept[key] = found
            while (
                len(_kept) > _TABLES_KEPT
                or sum(size for _, size in [*_kept.values()][:-1]) > table_limits.MAX_BYTES
            ):
                del _kept[next(iter(_kept))]
    return Table._of(found[0], name, format)


def _opened(data: bytes, path: str, format: TableFormat) -> CellSource:
    try:
        data = _unpacked(data, path)
        members = _members(data, path)
        if "xl/workbook.xml" in members:
            return TextCells(
                sheet_text(data, path, format.sheet), path, format.model_copy(update={"separator": "tab"})
            )
        reader = next((reader for start, reader in _ARRAY_FILES.items() if data.startswith(start)), None)
        if members and all(name.endswith(".npy") for name in members):
            reader = numpy_arrays
        if reader := mat_arrays if is_version_4(data) else reader:
            return as_columns(reader(data, path), path)
    except BlockflowError:
        raise
    except Exception as error:  # these libraries have no one class for a damaged file
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"this file is damaged or cut short ({cause}). Save it again.", Where(path)
        ) from None
    if data.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        raise InputError(
            "this is an archive, or a workbook that is not XLSX. Save one table as CSV or XLSX.", Where(path)
        )
    return TextCells(to_text(data, path, format.encoding), path, format)


def _unpacked(data: bytes, path: str) -> bytes:
    """The content of a compressed file, or of a zip of one."""
    for signature, opener in _COMPRESSIONS.items():
        if data.startswith(signature):
            with opener(io.BytesIO(data)) as file:
                data = file.read(table_limits.MAX_BYTES + 1)
            require_bytes(len(data), path)
            return data
    members = [name for name in _members(data, path) if not name.startswith("__MACOSX/")]
    if len(members) == 1 and not members[0].endswith(".npy"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(members[0]) as file:
            return file.read(table_limits.MAX_BYTES)
    return data


def _members(data: bytes, path: str) -> list[str]:
    """The files in a zip, none of which gives more than the size that it states."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_bytes(sum(member.file_size for member in archive.infolist()), path)
        return [member.filename for member in archive.infolist() if not member.is_dir()]
