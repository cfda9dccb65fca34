"""The outcome of one run."""

import functools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from blockflow.core.errors import InputError, Where, suggest
from blockflow.core.parameters import Array
from blockflow.data.output_folder import OutputFolder
from blockflow.data.recording import CsvRecording, Recording
from blockflow.language.graph.graph import Graph
from blockflow.language.graph.identity import resolved_yaml
from blockflow.simulation.result_formats import Contents, export, to_frame, write_export
from blockflow.simulation.summary import FORMAT

if TYPE_CHECKING:
    from pandas import DataFrame

    from blockflow.views.run_report import RunReport
    from blockflow.views.static_plots import ShownFigure

SIGNALS, HEALTH, SUMMARY, DIAGRAM = "signals.csv", "health.csv", "summary.json", "diagram.yaml"
PLOT, REPORT = "plot.png", "report.html"
FILES = (SIGNALS, HEALTH, SUMMARY, DIAGRAM, PLOT, REPORT)


class Result:
    """Signals, metrics and a summary. `result["scope.y"]` has a row for each tick, and a column for each entry
    unless it has only one.
    """

    def __init__(
        self,
        summary: dict[str, Any],
        signals: Recording,
        health: Recording,
        diagram: Graph | str,
        files: Mapping[str, bytes] | None = None,
    ) -> None:
        """`diagram` is only its text in a result from disk, since opening one must not run its imports."""
        self.summary = summary
        self._signals, self._health, self._diagram, self._files = signals, health, diagram, files or {}

    @property
    def status(self) -> str:
        """One of "done", "failed" and "interrupted"."""
        return self.summary["status"]

    @property
    def metrics(self) -> dict[str, float]:
        """By the name of the block, or by `block.key`. A failed run has none."""
        return self.summary["metrics"]

    @property
    def t(self) -> Array:
        """The time of each tick, in seconds."""
        return self._table[:, 0]

    @functools.cached_property
    def signals(self) -> dict[str, Array]:
        """What the scopes recorded, by `scope.port`."""
        return _split(self._signals, self._table)

    @functools.cached_property
    def health(self) -> dict[str, Array]:
        """What controllers and learners report of themselves, such as `ctrl.ess` and `ctrl.step_ms`."""
        return _split(self._health, self._health.table())

    def __getitem__(self, name: str) -> Array:
        if name not in self.signals:
            raise KeyError(f"No scope recorded '{name}'. {suggest(name, self.signals)}")
        return self.signals[name]

    def __repr__(self) -> str:
        about = f"{self.summary['name']!r}: {self.status}, {self.summary['steps']} steps"
        return f"<Result {about}, metrics {self.metrics}, signals {list(self._signals.widths)}>"

    def plot(self) -> "ShownFigure":
        """plot.png as a matplotlib figure, to change or to save in another format."""
        return self._pictures.figure()

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write what `blockflow sim` writes. An earlier result there moves to earlier/ unless `overwrite`."""
        if overwrite:  # which may delete the very files that a long result is read from
            self._signals, self._health = (
                rows.apart_from(Path(folder)) for rows in (self._signals, self._health)
            )
            vars(self).pop("_pictures", None)
        with OutputFolder(folder, [*FILES, *self._files], overwrite=overwrite) as output:
            for name, recording in ((SIGNALS, self._signals), (HEALTH, self._health)):
                with output.writing(name) as draft:
                    recording.write_csv(draft)
            self._describe(output)

    def to_pandas(self, *, health: bool = False) -> "DataFrame":
        """The signals, or else the health signals, with the index `t` and the columns of the CSV file."""
        return to_frame(self._health if health else self._signals)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the signals, health and summary to one file: .npz for NumPy, or .mat for MATLAB."""
        export(_contents(self), Path(path), overwrite)

    def _describe(self, output: OutputFolder, with_diagram: bool = True) -> None:
        """Write all but the recordings. The pictures come last, since they can be made again from the rest."""
        text = self._diagram if isinstance(self._diagram, str) else resolved_yaml(self._diagram)
        if with_diagram:
            output.write(DIAGRAM, text)
        for name, content in self._files.items():
            output.write(name, content)
        output.write(SUMMARY, self.summary)
        output.write(PLOT, self._pictures.png())
        output.write(REPORT, self._pictures.html(text))

    def _repr_png_(self) -> Any:
        return self.plot()._repr_png_()

    @functools.cached_property
    def _pictures(self) -> "RunReport":
        from blockflow.views.run_report import RunReport

        return RunReport(self.summary, self._signals, self._health, self._diagram)

    @functools.cached_property
    def _table(self) -> Array:
        return self._signals.table()


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open what a run wrote to `folder`."""
    path = Path(folder)
    try:
        summary = json.loads((path / SUMMARY).read_text(encoding="utf-8"))
        if summary["format"] != FORMAT:
            raise InputError("A newer Blockflow wrote this result. Upgrade to open it.", Where(str(path)))
        signals, health = (CsvRecording.open(path / name).settled() for name in (SIGNALS, HEALTH))
        return Result(summary, signals, health, (path / DIAGRAM).read_text(encoding="utf-8"))
    except (OSError, ValueError, KeyError, TypeError) as error:
        message = f"This is not a whole result ({error}). Give the folder that `blockflow sim` wrote."
        raise InputError(message, Where(str(path))) from None


def export_beside(result: Result, folder: Path, suffixes: Iterable[str], overwrite: bool) -> None:
    """Add signals.npz or signals.mat to the result's folder, to be kept or replaced with the rest of it."""
    for suffix in suffixes:
        with (
            OutputFolder(folder, [], overwrite=overwrite, resume=True) as output,
            output.writing(f"signals.{suffix}") as draft,
        ):
            write_export(_contents(result), draft)


def _contents(result: Result) -> Contents:
    return Contents(result.t, result.signals, result.health, result.summary)


def _split(recording: Recording, table: Array) -> dict[str, Array]:
    return {
        name: table[:, columns.start] if recording.widths[name] == 1 else table[:, columns]
        for name, columns in recording.slices.items()
    }
