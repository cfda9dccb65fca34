"""Finished runs on disk, a file each: a zip of run.json and, where they are kept, signals.npy."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from blockflow.core.errors import InputError, Where
from blockflow.core.parameters import Array
from blockflow.data.json_writer import to_json
from blockflow.simulation.result import Result

FORMAT = 1
_HEADER, _SIGNALS = "run.json", "signals.npy"
_DAMAGE = (
    OSError,
    EOFError,
    zipfile.BadZipFile,
    KeyError,
    ValueError,
    TypeError,
    AttributeError,
    RuntimeError,
)


@dataclass(frozen=True, slots=True)
class Run:
    """What a study keeps in memory of one run. The signals stay in its file.

    error: None unless the run failed. step_ms: its controllers' median step times, added up.
    refused: it failed before its first tick, from bad input.
    """

    seed: int
    error: str | None = None
    metrics: Mapping[str, float] = field(default_factory=dict)
    step_ms: float = math.nan
    warnings: tuple[str, ...] = ()
    refused: bool = False
    file: Path | None = None

    @property
    def failed(self) -> bool:
        return self.error is not None

    def signals(self) -> dict[str, Array]:
        """`t`, and what the scopes recorded, as in a Result."""
        if self.file is None:
            raise InputError(f"This run recorded nothing: {self.error}")
        try:
            with zipfile.ZipFile(self.file) as archive, archive.open(_SIGNALS) as member:
                widths, table = json.loads(archive.read(_HEADER))["widths"], np.lib.format.read_array(member)
        except _DAMAGE as error:
            raise InputError(
                f"Cannot read this run ({error}). Run the study again.", Where(str(self.file))
            ) from None
        parts = np.split(table, np.cumsum(list(widths.values()))[:-1], axis=1)
        return {
            name: part[:, 0] if widths[name] == 1 else part for name, part in zip(widths, parts, strict=True)
        }


def encode(result: Result, with_signals: bool) -> bytes:
    """The content of a run's file."""
    signals = {"t": result.t, **result.signals} if with_signals else {}
    widths = {name: math.prod(values.shape[1:]) for name, values in signals.items()}
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(_HEADER, to_json({"format": FORMAT, "summary": result.summary, "widths": widths}))
        if signals:
            with archive.open(_SIGNALS, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.column_stack(list(signals.values())), allow_pickle=False)
    return content.getvalue()


def read_run(file: Path) -> Run | None:
    """None where the file is missing, damaged or of another format, since the run can then be done again."""
    try:
        with zipfile.ZipFile(file) as archive:
            header = json.loads(archive.read(_HEADER))
            is_sound = header["format"] == FORMAT and not archive.testzip()
            return _run(header["summary"], file) if is_sound else None
    except _DAMAGE:
        return None


def _run(summary: dict[str, Any], file: Path) -> Run:
    times = [timing["median_ms"] for timing in summary["timing"].values()]
    return Run(
        seed=summary["seed"],
        error=summary["error"],
        metrics={name: math.nan if value is None else value for name, value in summary["metrics"].items()},
        step_ms=sum(times) if times else math.nan,
        warnings=tuple(summary["warnings"]),
        file=file,
    )
