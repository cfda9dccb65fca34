"""The arrays in a MAT-file, by SciPy up to version 7, and by h5py for version 7.3. A struct's fields are
`name.field`.
"""

import io
import math
import struct
import warnings
from typing import Any

import numpy as np

from blockflow.core.extras import require
from blockflow.data.tables.array_files import Named
from blockflow.data.tables.mat_structure import check_structure
from blockflow.data.tables.table_limits import require_bytes

_DEEPEST, _MOST_PARTS = 8, 2000
_NUMERIC = {
    b"double",
    b"single",
    b"logical",
    *(f"{u}int{bits}".encode() for u in ("", "u") for bits in (8, 16, 32, 64)),
}


def is_version_4(data: bytes) -> bool:
    """It has no signature, but starts with five small numbers and a name."""
    for order in "<>" if len(data) > 22 else ():
        kind, rows, columns, is_complex, length = struct.unpack(f"{order}5i", data[:20])
        if (
            0 <= kind % 1000 <= 52
            and 0 <= kind < 2000
            and min(rows, columns) >= 0
            and is_complex in (0, 1)
            and 1 < length < 256
        ):
            return data[19 + length : 20 + length] == b"\0"
    return False


def mat_arrays(data: bytes, path: str) -> Named:
    from scipy.io import loadmat, whosmat

    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("error", ".*may be corrupt")
        if is_version_4(data):
            require_bytes(
                sum(8 * math.prod(map(int, shape)) for _, shape, _ in whosmat(io.BytesIO(data))), path
            )
        else:
            check_structure(data, path)
        variables = loadmat(io.BytesIO(data), chars_as_strings=False)
    if {"Aclass", "name", "dataInfo", "data_2"} <= variables.keys():
        yield from _modelica_result(variables)
        return
    for name, value in variables.items():
        yield from () if name.startswith("__") else _opened(name, value, 0)


def hdf5_arrays(data: bytes, path: str) -> Named:
    h5py, total = require("h5py", extra="mat"), 0

    def within(group: Any, prefix: str, depth: int) -> Named:
        nonlocal total
        # Links and outside storage could lead to other files.
        for name in (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)):
            item, kind = group[name], group[name].attrs.get("MATLAB_class")
            require_bytes(total := total + 2**16, path)  # so that groups which hold each other come to an end
            if isinstance(item, h5py.Group):
                yield from (
                    ()
                    if name.startswith("#") or depth > _DEEPEST
                    else within(item, f"{prefix}{name}.", depth + 1)
                )
            elif (
                item.external
                or item.is_virtual
                or item.dtype.kind not in "biuf"
                or "MATLAB_empty" in item.attrs
                or kind not in (None, *_NUMERIC)
            ):
                yield prefix + name, None
            else:
                require_bytes(total := total + 8 * max(item.size, math.prod(item.chunks or ())), path)
                yield prefix + name, np.asarray(item[()]).T if kind else np.asarray(item[()])

    with h5py.File(io.BytesIO(data), "r") as file:
        yield from within(file, "", 0)


def _opened(name: str, value: Any, depth: int) -> Named:
    if (
        not isinstance(value, np.ndarray)
        or type(value).__name__ in ("MatlabOpaque", "MatlabFunction")
        or depth > _DEEPEST
    ):
        yield name, None
    elif value.dtype.names or value.dtype.kind == "O":
        for index, item in enumerate(value.ravel()[:_MOST_PARTS]):
            own = name + f"[{index}]" * (value.size > 1)
            parts = [(f"{own}.{field}", item[field]) for field in value.dtype.names or ()] or [(own, item)]
            yield from (found for part in parts for found in _opened(*part, depth + 1))
    elif value.dtype.kind != "U":
        yield name, value


def _modelica_result(variables: dict[str, Any]) -> Named:
    """As Dymola and OpenModelica write it: `dataInfo` gives each name's matrix, its column from 1, and its sign."""
    is_turned = (
        "".join(variables["Aclass"][3]).startswith("binTrans") if len(variables["Aclass"]) > 3 else False
    )
    names, places, values = (
        variables[key].T if is_turned else variables[key] for key in ("name", "dataInfo", "data_2")
    )
    for letters, (matrix, column, *_) in zip(names, places.astype(int), strict=True):
        if matrix != 1:  # which holds the parameters
            yield (
                "".join(letters).strip("\0 ") + " (s)" * int(column == 1),
                np.sign(column) * values[:, abs(column) - 1],
            )
