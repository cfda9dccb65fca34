"""A result as a pandas table, a NumPy archive or a MATLAB file."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.errors import InputError, Where
from blockflow.core.extras import require
from blockflow.core.parameters import Array
from blockflow.data.json_writer import to_json
from blockflow.data.output_folder import atomically
from blockflow.data.recording import Recording

FORMAT = 1
_LONGEST_MATLAB_NAME = 63
_LARGEST_MATLAB_VARIABLE = 2**31


class Contents(NamedTuple):
    """What an exported file holds."""

    t: Array
    signals: Mapping[str, Array]
    health: Mapping[str, Array]
    summary: dict[str, Any]


def to_frame(recording: Recording) -> Any:
    pandas, table = require("pandas", extra="pandas"), recording.table()
    return pandas.DataFrame(table[:, 1:], pandas.Index(table[:, 0], name="t"), recording.columns[1:])


def export(result: Contents, path: Path, overwrite: bool) -> None:
    where = Where(str(path))
    if path.suffix.lower() not in (".npz", ".mat"):
        raise InputError("The name must end in .npz or .mat. For CSV, use save(folder).", where)
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError("This exists already. Choose another name, or pass overwrite=True.", where)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as draft:
        write_export(result, draft)


def write_export(result: Contents, path: Path) -> None:
    """In the format that the suffix names."""
    summary = to_json(result.summary)
    with path.open("wb") as file:
        if path.suffix.lower() == ".npz":
            health = {f"health:{name}": values for name, values in result.health.items()}
            arrays: dict[str, Any] = {"t": result.t, **result.signals, **health}
            np.savez_compressed(file, **arrays, summary=summary, format=FORMAT)
        else:
            from scipy.io import savemat

            variables = {
                "t": result.t,
                "signals": _struct(result.signals),
                "health": _struct(result.health),
                "metrics": _struct(
                    {name: np.float64(value) for name, value in result.summary["metrics"].items()}
                ),
                "summary": json.dumps(json.loads(summary)),  # in ASCII, which every reader takes
                "format": FORMAT,
            }
            savemat(file, variables, long_field_names=True, do_compression=True, oned_as="column")


def _struct(values: Mapping[str, Any]) -> dict[str, Any]:
    if sum(value.nbytes for value in values.values()) >= _LARGEST_MATLAB_VARIABLE:
        raise InputError("These signals pass the 2 GB that a MAT file can hold. Export them as NPZ.")
    return dict(zip(_matlab_names(values), values.values(), strict=True))


def _matlab_names(names: Iterable[str]) -> list[str]:
    """`scope.y` becomes `scope_y`. Names that would then be the same are numbered."""
    taken: list[str] = []
    for name in names:
        stem = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))
        candidate, number = stem[:_LONGEST_MATLAB_NAME], 1
        while candidate in taken:
            number += 1
            candidate = f"{stem[: _LONGEST_MATLAB_NAME - len(str(number)) - 1]}_{number}"
        taken.append(candidate)
    return taken
