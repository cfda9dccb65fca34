"""Where the rows of a run go: to memory, or to a folder from which the run can be resumed."""

import logging
import os
import time
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.versions import versions
from blockflow.data.output_folder import OutputFolder, move
from blockflow.data.recording import CsvRecording, MemoryRecording, Recording
from blockflow.language.graph.identity import identity, is_read_from, resolved_yaml
from blockflow.simulation.checkpoint import Checkpoint
from blockflow.simulation.engine.simulation import Simulation
from blockflow.simulation.result import DIAGRAM, FILES, HEALTH, SIGNALS, SUMMARY, Result
from blockflow.simulation.resuming import restore
from blockflow.simulation.summary import summarize

CHECKPOINT = "checkpoint.zip"
SECONDS_BETWEEN_CHECKPOINTS = 2.0
_UNFINISHED = {name: f"{name}.partial" for name in (SIGNALS, HEALTH)}
FOLDER_NAMES = (*FILES, CHECKPOINT, *_UNFINISHED.values())

_log = logging.getLogger("blockflow")


class Recorder:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation = simulation
        self.notes: list[str] = []
        self.signals: Recording = MemoryRecording(self._widths(health=False))
        self.health: Recording = MemoryRecording(self._widths(health=True))
        self._split = len(self.signals.columns) - 1

    def add(self, rows: Array) -> None:
        """Take the rows that the simulation has just advanced by."""
        t = np.arange(self.simulation.tick - len(rows), self.simulation.tick) * self.simulation.graph.dt
        self.signals.append(np.column_stack([t, rows[:, : self._split]]))
        if self.health.widths:
            self.health.append(np.column_stack([t, rows[:, self._split :]]))

    def result(self, status: str, extras: dict[str, Any]) -> Result:
        simulation = self.simulation
        signals, health = self.signals.settled(), self.health.settled()
        summary = summarize(simulation, status, health) | extras
        summary["warnings"] += self.notes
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
        if resumed is None:
            for stream in self._streams.values():
                stream.write_header()
        else:
            self._restore(resumed)
        # A run that is resumed from this very file must leave it as its user has it.
        self._writes_diagram = resumed is None or not is_read_from(simulation.graph, output / DIAGRAM)
        if self._writes_diagram:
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
            stream.path = move(stream.path, self._output / name)
        result = super().result(status, {**extras, "diagram_id": self._identity})
        result._describe(self._output, self._writes_diagram)
        if status != "interrupted":
            (self._output / CHECKPOINT).unlink()
        return result

    def _checkpoint(self) -> None:
        simulation, began = self.simulation, time.monotonic()
        for stream in self._streams.values():
            stream.flush()
        nodes = simulation.graph.nodes.values()
        checkpoint = Checkpoint(
            diagram=self._identity,
            engine=simulation.engine.name,
            tick=simulation.tick,
            seconds=simulation.seconds,
            unsaveable=simulation.arena.unsaveable(),
            arrays=dict(simulation.arena.changing()),
            state_versions={
                node.name: node.block.state_version for node in nodes if node.block.state_version != 1
            },
            software=versions(),
            notes=self.notes,
        )
        with self._output.writing(CHECKPOINT) as draft:
            checkpoint.save(draft)
        now = time.monotonic()
        self._next_checkpoint = now + max(SECONDS_BETWEEN_CHECKPOINTS, 20 * (now - began))

    def _restore(self, checkpoint: Checkpoint) -> None:
        """Nothing in the folder changes until all of it is known to be of use."""
        output = self._output
        self.notes = restore(self.simulation, checkpoint, output / CHECKPOINT)
        earlier = {
            name: CsvRecording.open(stream.path if stream.path.exists() else output / name)
            for name, stream in self._streams.items()
        }
        lengths = {
            name: rows.length_of(checkpoint.tick * (name == SIGNALS or bool(rows.widths)))
            for name, rows in earlier.items()
        }
        (output / SUMMARY).unlink(missing_ok=True)
        for name, stream in self._streams.items():
            os.truncate(earlier[name].path, lengths[name])
            earlier[name].path = move(earlier[name].path, stream.path)
            stream.take_over(earlier[name], checkpoint.tick, self.simulation.graph.dt)
