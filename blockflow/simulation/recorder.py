"""Where the rows of a run go: to memory, or to a folder from which the run can be resumed."""

import logging
import time
from typing import Any

import numpy as np

from blockflow.core.errors import InputError, Where
from blockflow.core.parameters import Array
from blockflow.data.output_folder import OutputFolder
from blockflow.data.recording import CsvRecording, MemoryRecording, Recording
from blockflow.language.graph.identity import identity, resolved_yaml
from blockflow.simulation.checkpoint import Checkpoint
from blockflow.simulation.engine.simulation import Simulation
from blockflow.simulation.result import DIAGRAM, FILES, HEALTH, SIGNALS, SUMMARY, Result
from blockflow.simulation.summary import summarize

CHECKPOINT = "checkpoint.zip"
SECONDS_BETWEEN_CHECKPOINTS = 2.0
_UNFINISHED = {name: f"{name}.partial" for name in (SIGNALS, HEALTH)}
FOLDER_NAMES = (*FILES, CHECKPOINT, *_UNFINISHED.values())

_log = logging.getLogger("blockflow")


class Recorder:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.signals: Recording = MemoryRecording(self._widths(health=False))
        self.health: Recording = MemoryRecording(self._widths(health=True))

    def add(self, rows: Array) -> None:
        """Take the rows that the simulation has just advanced by."""
        t = np.arange(self.simulation.tick - len(rows), self.simulation.tick) * self.simulation.graph.dt
        split = len(self.signals.columns) - 1
        self.signals.append(np.column_stack([t, rows[:, :split]]))
        if self.health.widths:
            self.health.append(np.column_stack([t, rows[:, split:]]))

    def result(self, status: str, extras: dict[str, Any]) -> Result:
        simulation = self.simulation
        signals, health = self.signals.settled(), self.health.settled()
        summary = summarize(simulation, status, health) | extras
        files = {} if status == "failed" else simulation.files()
        return Result(summary, signals, health, simulation.graph, files)

    def _widths(self, health: bool) -> dict[str, int]:
        return {
            channel.name: channel.width
            for channel in self.simulation.program.channels
            if channel.health == health
        }


class FolderRecorder(Recorder):
    """Rows stream to NAME.partial, which becomes NAME when the run stops."""

    def __init__(self, simulation: Simulation, output: OutputFolder, resumed: Checkpoint | None) -> None:
        super().__init__(simulation)
        self._output, self._identity = output, identity(simulation.graph)
        self._streams = {
            name: CsvRecording(recording.widths, output / _UNFINISHED[name])
            for name, recording in ((SIGNALS, self.signals), (HEALTH, self.health))
        }
        self.signals, self.health = self._streams.values()
        if resumed is not None:
            self._restore(resumed)
        for name, stream in self._streams.items():
            stream.cut_to(resumed.lengths[name] if resumed else None)
        output.write(DIAGRAM, resolved_yaml(simulation.graph))
        self._checkpoint()

    def add(self, rows: Array) -> None:
        super().add(rows)
        if time.monotonic() >= self._next_checkpoint and self.simulation.failure is None:
            self._checkpoint()
            if unsaveable := self.simulation.arena.unsaveable():
                _log.warning(
                    "This run cannot be resumed, because %s cannot be checkpointed.", ", ".join(unsaveable)
                )

    def result(self, status: str, extras: dict[str, Any]) -> Result:
        if status != "failed":
            self._checkpoint()  # the files that are still to come may meet a full disk
        for name, stream in self._streams.items():
            stream.flush()
            stream.path = stream.path.replace(self._output / name)
        result = super().result(status, {**extras, "diagram_id": self._identity})
        result._describe(self._output)
        if status != "interrupted":
            (self._output / CHECKPOINT).unlink()
        return result

    def _checkpoint(self) -> None:
        simulation, began = self.simulation, time.monotonic()
        checkpoint = Checkpoint(
            diagram=self._identity,
            engine=simulation.engine.name,
            tick=simulation.tick,
            seconds=simulation.seconds,
            lengths={name: stream.flush() for name, stream in self._streams.items()},
            unsaveable=simulation.arena.unsaveable(),
            arrays=dict(simulation.arena.changing()),
        )
        with self._output.writing(CHECKPOINT) as draft:
            checkpoint.save(draft)
        now = time.monotonic()
        self._next_checkpoint = now + max(SECONDS_BETWEEN_CHECKPOINTS, 20 * (now - began))

    def _restore(self, checkpoint: Checkpoint) -> None:
        simulation, output = self.simulation, self._output
        arrays = dict(simulation.arena.changing())
        layouts = [
            {name: (array.dtype, array.shape) for name, array in held.items()}
            for held in (arrays, checkpoint.arrays)
        ]
        if layouts[0] != layouts[1]:
            message = "The blocks' code has changed since this checkpoint. Run again without --resume."
            raise InputError(message, Where(str(output / CHECKPOINT)))
        written = {
            name: stream.path if stream.path.exists() else output / name
            for name, stream in self._streams.items()
        }
        for name, path in written.items():
            if not path.exists() or path.stat().st_size < checkpoint.lengths[name]:
                raise InputError(
                    "This file is missing or cut short. Run again without --resume.", Where(str(path))
                )
        (output / SUMMARY).unlink(missing_ok=True)
        for name, path in written.items():
            path.replace(self._streams[name].path)
        for name, array in arrays.items():
            array[...] = checkpoint.arrays[name]
        simulation.tick, simulation.seconds = checkpoint.tick, checkpoint.seconds
