"""Signals that are a function of time alone, which is what lets a controller preview them."""

import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from blockflow import (
    Array,
    Block,
    Context,
    Matrix,
    Output,
    ParameterError,
    Port,
    Site,
    TableFormat,
    Vector,
    parameter,
    read_table,
)
from blockflow.blocks.sources import waveforms

# What each shape needs, and what else it takes.
_PARAMETERS = {
    "constant": ((), ("value",)),
    "steps": (("levels",), ("every", "times")),
    "sine": (("frequency",), ("amplitude", "phase", "bias")),
    "ramp": ((), ("slope", "start_time", "bias")),
    "chirp": (("frequency", "end_frequency"), ("sweep_time", "amplitude", "phase", "bias")),
    "prbs": ((), ("every", "amplitude", "bias")),
    "file": (("file",), ("columns", "time_column", "every", "interpolate", "format")),
}


class Reference(Block):
    """A signal of time.

    constant:  y = value
    steps:     y = levels[i], in a cycle `every` so many seconds, or each from its entry in `times` (0 before)
    sine:      y = bias + amplitude sin(2π frequency t + phase)
    ramp:      y = bias + slope max(t − start_time, 0)
    chirp:     a sine whose frequency goes linearly to end_frequency in sweep_time, and stays there
    prbs:      y = bias ± amplitude, by a maximum-length sequence that moves on `every` so many seconds
    file:      columns of a table, by its time column or a row `every` so many seconds. The first row is at
               t = 0, and the last holds
    """

    role = "source"
    stateless = True

    shape: Literal["constant", "steps", "sine", "ramp", "chirp", "prbs", "file"] = parameter(
        "constant", "The kind of signal."
    )
    value: Vector = parameter(0.0, "constant: the value.", shape="n")
    levels: Matrix | None = parameter(None, "steps: a list of numbers, or of vectors.")
    every: float | None = parameter(None, "steps, prbs, file: seconds for each value.", gt=0)
    times: Vector | None = parameter(None, "steps: when each level starts.")
    amplitude: Vector = parameter(1.0, "sine, chirp, prbs: half of the swing.", shape="n")
    bias: Vector = parameter(0.0, "sine, ramp, chirp, prbs: added to the signal.", shape="n")
    frequency: Vector | None = parameter(None, "sine, chirp: in Hz.", shape="n")
    phase: Vector = parameter(0.0, "sine, chirp: in radians.", shape="n")
    end_frequency: Vector | None = parameter(None, "chirp: in Hz.", shape="n")
    sweep_time: float | None = parameter(None, "chirp: in seconds. The default is the whole run.", gt=0)
    slope: Vector = parameter(1.0, "ramp: the rise in a second.", shape="n")
    start_time: float = parameter(0.0, "ramp: when it starts.")
    file: Path | None = parameter(None, "file: a table, as text or in a MAT, XLSX, NPZ or Parquet file.")
    columns: list[str | int] | str | int | None = parameter(
        None, "file: by name, or by number from 0. The default is all but time."
    )
    time_column: str | int | Literal[False] | None = parameter(
        None, "file: the column of times, where its name does not show it, or false if there is none."
    )
    interpolate: bool = parameter(False, "file: draw lines between the rows, instead of holding each.")
    format: TableFormat = parameter(TableFormat(), "file: how to read a table that is ambiguous.")

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        for name in _PARAMETERS[self.shape][0]:
            if getattr(self, name) is None:
                raise ParameterError("shape", f"{self.shape} needs '{name}'")
        if "shape" not in self.model_fields_set:
            for name in self._idle_parameters():
                shapes = (shape for shape, (needs, takes) in _PARAMETERS.items() if name in needs + takes)
                raise ParameterError(name, f"has no effect on a constant. Add shape: {' or '.join(shapes)}")
        if self.shape == "steps" and self.levels is not None:
            if (self.every is None) == (self.times is None):
                raise ParameterError("shape", "steps needs either 'every' or 'times'")
            if self.times is not None and self.times.size != len(np.atleast_1d(self.levels)):
                raise ParameterError("times", "needs one entry for each of the levels")
            if self.times is not None and (np.diff(self.times.ravel()) <= 0).any():
                raise ParameterError("times", "must rise")
        return self

    def ports(self) -> Mapping[str, Port]:
        return {"y": Output("n", "The signal.")}

    def named_widths(self) -> Mapping[str, int]:
        if self.shape == "file":
            return {"n": self._recorded[1].shape[1]}
        if self.shape == "steps" and self.levels is not None and self.levels.ndim == 2:
            return {"n": self.levels.shape[1]}
        return {}

    def check(self, site: Site) -> None:
        if (
            self.shape == "file"
            and not self.every
            and self.time_column is not False
            and self._recorded[0] is None
        ):
            site.warnings.append(
                "its file states no times, so it plays a row in each of its periods. Give `every`, the time from row "
                "to row, or name the `time_column`."
            )

    def memory(self, site: Site) -> float:
        return 3 * 8.0 * 2**15 * site.widths["n"] if self.shape == "prbs" else 0

    def setup(self, site: Site) -> Mapping[str, Any]:
        width = site.widths["n"]
        if self.shape == "chirp":
            return {"sweep_time": self.sweep_time or site.duration}
        if self.shape == "prbs":
            signs = waveforms.binary_sequence(site.rng(), width)
            return {
                "every": self.every or site.dt,
                "levels": site.arrays["bias"] + site.arrays["amplitude"] * signs,
            }
        if self.shape == "file":
            times, values = self._recorded
            evenly = np.arange(len(values)) * (self.every or site.dt)
            return {"times": evenly if times is None else times / site.unit_seconds, "levels": values}
        if self.shape == "steps" and self.levels is not None:
            levels = self.levels.reshape(len(np.atleast_1d(self.levels)), -1) * np.ones(width)
            if self.times is None:
                return {"levels": levels}
            return {"times": np.append(-np.inf, self.times), "levels": np.vstack([np.zeros(width), levels])}
        return {}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if name != "output":
            return None
        if self.shape == "file":
            return waveforms.interpolated if self.interpolate else waveforms.scheduled
        if self.shape == "steps" and self.times is not None:
            return waveforms.scheduled
        return waveforms.cycled if self.shape in ("steps", "prbs") else getattr(waveforms, self.shape)

    def warnings(self, c: Context) -> list[str]:
        """No error, so that a variant can change the shape without clearing what the old one took."""
        return [
            f"{name} has no effect with shape: {self.shape}. Remove it." for name in self._idle_parameters()
        ]

    def _idle_parameters(self) -> list[str]:
        needs, takes = _PARAMETERS[self.shape]
        return sorted(self.model_fields_set - {"shape", *needs, *takes, *Block.model_fields})

    @functools.cached_property
    def _recorded(self) -> tuple[Array | None, Array]:
        """The file's times in seconds, unless it has none or `every` overrules them, and its values."""
        assert self.file is not None
        table = read_table(self.file, self.format)
        columns = self.columns if self.columns is None or isinstance(self.columns, list) else [self.columns]
        if not self.every:
            return table.timed_samples(columns, self.time_column)[::-1]
        if columns is None:
            clock = None if self.time_column is False else table.time_column(self.time_column)
            return None, table.values(table.signal_columns(clock))
        return None, table.values(columns)
