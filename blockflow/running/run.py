"""One run, from its first tick, or a checkpoint, to its result."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from blockflow.engine.simulation import EngineName, Simulation
from blockflow.errors import InputError, Where
from blockflow.graph.graph import Graph
from blockflow.graph.identity import identity
from blockflow.results.result import SUMMARY, Result, load_result
from blockflow.running.interrupts import deferred_interrupts
from blockflow.running.pacing import FlatOut, RealTime
from blockflow.running.recorder import CHECKPOINT, FOLDER_NAMES, FolderRecorder, Recorder
from blockflow.storage.checkpoint import Checkpoint
from blockflow.storage.folder import OutputFolder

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
) -> Result:
    """The result, whether the run was done, failed or was interrupted."""
    for node in graph.with_role("external"):
        raise InputError(
            f"{node.label} waits for a program to step it. Use Diagram.start() from Python.", node.where
        )
    if resume and out is None:
        raise InputError("To resume, name the folder of the earlier run as `out`.")
    if resume and out and not (out / CHECKPOINT).exists():
        if (finished := _finished_result(graph, out)) is not None:
            return finished
        _log.info("There is no checkpoint in %s, so the run starts from the beginning.", out)
        resume = False
    with ExitStack() as stack:
        checkpoint = None
        if out and resume:
            output = stack.enter_context(OutputFolder(out, FOLDER_NAMES, resume=True))
            checkpoint = _checkpoint_for(graph, engine, out / CHECKPOINT)
            engine = "compiled" if checkpoint.engine == "compiled" else "python"
        # A diagram that cannot start leaves the folder as it was.
        simulation = stack.enter_context(closing(Simulation(graph, engine)))
        if out and not resume:
            output = stack.enter_context(OutputFolder(out, FOLDER_NAMES, overwrite=overwrite))
        recorder = FolderRecorder(simulation, output, checkpoint) if out else Recorder(simulation)
        pace = RealTime(graph.dt) if realtime else FlatOut(len(simulation.program.recorded))
        status = _drive(simulation, recorder, pace, progress or (lambda done, total: None))
        return recorder.result(status, pace.report())


def _drive(simulation: Simulation, recorder: Recorder, pace: FlatOut | RealTime, progress: Progress) -> str:
    steps = simulation.graph.steps
    with simulation.working(), deferred_interrupts() as interrupt:
        while simulation.tick < steps:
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
    if result.summary.get("diagram_id") != identity(graph):
        raise _from_another_diagram(out / SUMMARY)
    if result.status != "done":
        return None
    _log.info("The run in %s is already done.", out)
    return result


def _checkpoint_for(graph: Graph, engine: EngineName, path: Path) -> Checkpoint:
    checkpoint, where = Checkpoint.load(path), Where(str(path))
    if checkpoint.diagram != identity(graph):
        raise _from_another_diagram(path)
    if checkpoint.unsaveable:
        blocks = ", ".join(checkpoint.unsaveable)
        raise InputError(
            f"{blocks} cannot be checkpointed: state is kept outside the context. Run again without --resume.",
            where,
        )
    if engine not in ("auto", checkpoint.engine):
        raise InputError(
            f"The {checkpoint.engine} engine wrote this checkpoint. Resume with --engine {checkpoint.engine}.",
            where,
        )
    return checkpoint


def _from_another_diagram(path: Path) -> InputError:
    return InputError(
        "This is from another diagram, or another variant, seed, length, import or data file. "
        "Resume with the command that began the run, or leave out --resume.",
        Where(str(path)),
    )
