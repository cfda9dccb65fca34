"""One run, from its first tick, or a checkpoint, to its result."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from blockflow.core import limits
from blockflow.core.errors import InputError
from blockflow.data.output_folder import OutputFolder
from blockflow.language.graph.graph import Graph
from blockflow.language.graph.identity import is_read_from, resolved_yaml
from blockflow.simulation.engine.simulation import EngineName, Simulation
from blockflow.simulation.interrupts import deferred_interrupts
from blockflow.simulation.pacing import FlatOut, RealTime
from blockflow.simulation.recorder import CHECKPOINT, FOLDER_NAMES, FolderRecorder, Recorder
from blockflow.simulation.result import DIAGRAM, SUMMARY, Result, load_result
from blockflow.simulation.resuming import checkpoint_for, require_same_diagram

Progress = Callable[[int, int], None]

_log = logging.getLogger("blockflow")


def run(
    graph: Graph,
    engine: EngineName = "auto",
    *,
    out: Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    realtime: bool = False,
    progress: Progress | None = None,
    begun: Callable[[Recorder], None] | None = None,
) -> Result:
    """The result, whether the run was done, failed or was interrupted. `begun` is shown where the rows will go."""
    for node in graph.with_role("external"):
        raise InputError(
            f"{node.label} waits for a program to step it. Use Diagram.start() from Python.", node.where
        )
    if out is None:
        if resume:
            raise InputError("To resume, name the folder of the earlier run as `out`.")
        recording = _in_memory(graph, engine)
    elif resume and (out / CHECKPOINT).exists():
        recording = _from_checkpoint(graph, engine, out)
    elif resume and (finished := _finished_result(graph, out)):
        return finished
    else:
        if resume:
            _log.info("There is no checkpoint in %s, so the run starts from the beginning.", out)
        recording = _into_folder(graph, engine, out, overwrite)
    with recording as recorder:
        simulation = recorder.simulation
        if begun:
            begun(recorder)
        pace = (
            RealTime(graph.dt * graph.unit_seconds) if realtime else FlatOut(len(simulation.program.recorded))
        )
        status = _drive(simulation, recorder, pace, progress or (lambda done, total: None))
        return recorder.result(status, pace.report())


@contextmanager
def _in_memory(graph: Graph, engine: EngineName) -> Iterator[Recorder]:
    with closing(Simulation(graph, engine)) as simulation:
        gigabytes = 8 * graph.steps * (1 + len(simulation.program.recorded)) / 2**30
        if gigabytes > limits.memory_gb():
            raise InputError(
                f"The signals would take about {gigabytes:,.1f} GB of memory, past the limit of "
                f"{limits.memory_gb():g} GB. Stream them to a folder with `out`, or take fewer steps."
            )
        yield Recorder(simulation)


@contextmanager
def _into_folder(graph: Graph, engine: EngineName, out: Path, overwrite: bool) -> Iterator[Recorder]:
    """In this order, so that a diagram which cannot start leaves the folder as it was."""
    own = out / DIAGRAM
    is_edited = is_read_from(graph, own) and own.read_bytes() != resolved_yaml(graph).encode()
    with (
        closing(Simulation(graph, engine)) as simulation,
        OutputFolder(
            out, FOLDER_NAMES, overwrite=overwrite, inputs=[*graph.files, *[own] * (is_edited and overwrite)]
        ) as output,
    ):
        yield FolderRecorder(simulation, output, None)


@contextmanager
def _from_checkpoint(graph: Graph, engine: EngineName, out: Path) -> Iterator[Recorder]:
    with OutputFolder(out, FOLDER_NAMES, resume=True) as output:
        checkpoint = checkpoint_for(graph, engine, out / CHECKPOINT)
        with closing(
            Simulation(graph, "compiled" if checkpoint.engine == "compiled" else "python")
        ) as simulation:
            yield FolderRecorder(simulation, output, checkpoint)


def _drive(simulation: Simulation, recorder: Recorder, pace: FlatOut | RealTime, progress: Progress) -> str:
    steps = simulation.graph.steps
    with simulation.working(), deferred_interrupts() as interrupt:
        while simulation.tick < steps and simulation.ending is None:
            if interrupt.is_set():
                return "interrupted"
            rows = simulation.advance(min(pace.begin(), steps - simulation.tick))
            pace.end()
            recorder.add(rows)
            if simulation.failure is not None:
                return "failed"
            progress(simulation.tick, steps)
    return "done"


def _finished_result(graph: Graph, out: Path) -> Result | None:
    if not (out / SUMMARY).exists():
        return None
    result = load_result(out)
    doubts = require_same_diagram(graph, str(result.summary.get("diagram_id")), out / SUMMARY)
    if result.status != "done":
        return None
    _log.info("The run in %s is already done.", out)
    for doubt in doubts:
        _log.warning("%s", doubt)
    return result
