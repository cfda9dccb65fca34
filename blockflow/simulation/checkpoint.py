"""A checkpoint: every state and output at the start of a tick."""

import dataclasses
import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError, Where

FORMAT = 2


@dataclass
class Checkpoint:
    """diagram: the fingerprint of the diagram. unsaveable: the blocks whose state is not all in `arrays`.
    state_versions: by block, where not 1. notes: what earlier resumptions of the run had to say.

    Format 1 lacks the last three fields, and has the files' `lengths`, which `tick` implies.
    """

    diagram: str
    engine: str
    tick: int
    seconds: float
    unsaveable: list[str]
    arrays: Mapping[str, NDArray[Any]]
    state_versions: dict[str, int] = dataclasses.field(default_factory=dict)
    software: dict[str, str] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)

    def save(self, path: Path) -> None:
        """A zip of two members, since one for each array would be slow with thousands of blocks."""
        header = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        header["arrays"] = {name: [array.dtype.str, array.shape] for name, array in self.arrays.items()}
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("checkpoint.json", json.dumps({"format": FORMAT, **header}))
            archive.writestr("arrays.bin", b"".join(array.tobytes() for array in self.arrays.values()))

    @classmethod
    def load(cls, path: Path) -> "Checkpoint":
        try:
            with zipfile.ZipFile(path) as archive:
                header, data = json.loads(archive.read("checkpoint.json")), archive.read("arrays.bin")
            if header.pop("format") not in (1, FORMAT):
                raise InputError(
                    "A newer Blockflow wrote this checkpoint. Upgrade to resume it.", Where(str(path))
                )
            header.pop("lengths", None)
            arrays, offset = {}, 0
            for name, (dtype, shape) in header.pop("arrays").items():
                arrays[name] = np.frombuffer(data, dtype, int(np.prod(shape)), offset).reshape(shape)
                offset += arrays[name].nbytes
            return cls(**header, arrays=arrays)
        except (OSError, zipfile.BadZipFile, KeyError, ValueError, TypeError, AttributeError) as error:
            message = f"This checkpoint is damaged ({error}). Run again without --resume."
            raise InputError(message, Where(str(path))) from None
