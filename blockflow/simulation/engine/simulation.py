"""A graph in motion: its state, its engine, and the ticks so far."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any, Literal, Protocol, get_args

import numpy as np

from blockflow.core.errors import EndOfRun, InputError, suggest
from blockflow.core.parameters import Array
from blockflow.jit import one_blas_thread
from blockflow.jit.stopwatch import stopwatch
from blockflow.language.documents.validation import reported_at
from blockflow.language.graph.graph import Graph
from blockflow.simulation.engine import failures
from blockflow.simulation.engine.arena import Arena
from blockflow.simulation.engine.engine_choice import compiling_is_faster
from blockflow.simulation.engine.program import BlockFailure, Program
from blockflow.simulation.engine.python_engine import PythonEngine

EngineName = Literal["auto", "python", "compiled"]


class _Engine(Protocol):
    name: str

    def run(self, first: int, log: Array) -> int: ...


class Simulation:
    """Call `close` when done. `failure` says why the run cannot go on, and is None while it can.

    `ending` says why a block has ended the run early, with no fault. A simulation that `is_live` compiles all that it
    may ever call before its first tick.
    """

    def __init__(self, graph: Graph, engine: EngineName = "auto", is_live: bool = False) -> None:
        if engine not in get_args(EngineName):
            raise InputError(f"There is no engine '{engine}'. {suggest(str(engine), get_args(EngineName))}")
        self.graph, self.tick, self.seconds = graph, 0, 0.0
        self.failure: str | None = None
        self.ending: str | None = None
        self._notes = _EachOnce()
        with self.working():
            self.arena = Arena(graph)
            try:
                self.arena.start()
                self.program = Program(graph, self.arena)
                if routines := self.program.routines():
                    from blockflow.jit.ahead import compile_ahead

                    compile_ahead(routines, is_live)
                self.engine = self._engine(engine)
            except BaseException:
                self.close()
                raise

    @contextlib.contextmanager
    def working(self, limits_blas: bool = True) -> Iterator[None]:
        """The conditions under which blocks run.

        One BLAS thread keeps results independent of the thread count, and leaves the cores to the rollouts.
        Overflow needs no warning, since the engine reports what comes of it.
        """
        logger = logging.getLogger("blockflow")
        self._notes.thread = threading.get_ident()
        logger.addFilter(self._notes)
        try:
            with one_blas_thread() if limits_blas else contextlib.nullcontext(), np.errstate(all="ignore"):
                yield
        finally:
            logger.removeFilter(self._notes)

    def advance(self, ticks: int) -> Array:
        """Run up to `ticks` ticks, within `working()`, and return a row for each that was completed."""
        log, began = np.empty((ticks, len(self.program.recorded))), stopwatch.now()
        try:
            done, raised = self.engine.run(self.tick, log), None
        except BlockFailure as failure:
            # A metric that only updates judges a tick that is already recorded.
            is_recorded = failure.node.block.role == "metric" and not failure.node.outputs
            done, raised = failure.tick - self.tick + is_recorded, failure
        self.seconds += stopwatch.now() - began
        self.program.hold_slow_scopes(log[:done], self.tick)
        self.tick += done
        if done < ticks or raised is not None:
            # A block may well have raised because of the bad value that it was given.
            if fault := self.program.divergence.fault():
                self.failure = failures.divergence(self.arena, self.tick, *fault)
            elif raised is not None and isinstance(raised.__cause__, EndOfRun):
                self.ending = failures.ending(self.graph, raised)
            elif raised is not None:
                self.failure = failures.exception(self.graph, raised)
        return log[:done]

    def metrics(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._gathered("metrics").items()}

    def files(self) -> dict[str, bytes]:
        return {name.replace("/", "."): content for name, content in self._gathered("files").items()}

    def warnings(self) -> list[str]:
        found = [f"{node.label}: {text}" for node, texts in self._asked("warnings") for text in texts]
        return [*map(str, self.graph.warnings), *found, *filter(None, [self.ending])]

    def close(self) -> None:
        while self.arena.started:
            node = self.arena.started.pop()
            node.block.close(self.arena.contexts[node.name])

    def _asked(self, method: str) -> list[tuple[Any, Any]]:
        answers = []
        with one_blas_thread():
            for name, node in sorted(self.graph.nodes.items()):
                with reported_at(node.label, node.entry, node.where):
                    answers.append((node, getattr(node.block, method)(self.arena.contexts[name])))
        return answers

    def _gathered(self, method: str) -> dict[str, Any]:
        return {
            f"{node.name}.{key}" if key else node.name: value
            for node, answer in self._asked(method)
            for key, value in answer.items()
        }

    def _engine(self, name: EngineName) -> _Engine:
        compiled = name == "compiled" or (
            name == "auto" and compiling_is_faster(self.program, self.graph.steps)
        )
        self.program.time_controllers(compiled)
        if not compiled:
            return PythonEngine(self.program)
        from blockflow.simulation.engine.compiled_engine import CompiledEngine

        return CompiledEngine(self.program)


class _EachOnce(logging.Filter):
    def __init__(self) -> None:
        self._topics: set[str] = set()
        self.thread = 0

    def filter(self, record: logging.LogRecord) -> bool:
        if record.thread != self.thread:  # and so of another run
            return True
        topic = getattr(record, "topic", record.getMessage())
        is_new = topic not in self._topics
        self._topics.add(topic)
        return is_new
