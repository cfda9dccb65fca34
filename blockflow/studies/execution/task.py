"""One run of a study. Every kind of worker does it through `perform`, which is what `sim` does."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol

import cloudpickle

from blockflow.core.errors import BlockflowError, InputError
from blockflow.diagram import Diagram, graph_of
from blockflow.language.documents.imports import from_the_files
from blockflow.simulation.engine.simulation import EngineName
from blockflow.simulation.run import run
from blockflow.studies.cases import Case
from blockflow.studies.run_files import encode


class Order(NamedTuple):
    seed: int
    engine: EngineName
    with_signals: bool


class Task(NamedTuple):
    case: Case
    order: Order


class Reply(NamedTuple):
    """content: the run's file. Without it, `error` says what kept the run from an end of its own."""

    content: bytes = b""
    error: str = ""
    refused: bool = False
    notes: Sequence[str] = ()


WORKER_DIED = Reply(
    error="The worker died at each attempt at this run. "
    "Look for a crash or a lack of memory with `blockflow sim`."
)


class Workers(Protocol):
    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Reply]]:
        """The replies as they come, with few held at a time."""

    def close(self) -> None: ...


class ThisProcess:
    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Reply]]:
        for task in tasks:
            reply = perform(task.case.diagram, task.order)
            if reply is None:
                raise KeyboardInterrupt
            yield task, reply

    def close(self) -> None:
        """There is nothing to stop."""


def perform(diagram: Diagram, order: Order) -> Reply | None:
    """None if the run was interrupted."""
    with _warnings_held() as notes, from_the_files():
        try:
            result = run(graph_of(diagram, seed=order.seed), order.engine)
        except BlockflowError as error:
            return Reply(error=str(error), refused=isinstance(error, InputError))
        except MemoryError:
            return Reply(error="There is not enough memory for this run. Use fewer jobs, or a smaller model.")
        except SystemExit as stop:
            return Reply(error=f"A block called sys.exit({stop.code!r}). Raise an error instead.")
        finally:
            sys.stdout.flush()
    return None if result.status == "interrupted" else Reply(encode(result, order.with_signals), notes=notes)


def pack(diagram: Diagram) -> bytes:
    """For the way to a worker, and never for storage. Classes from a script or notebook go by value."""
    return _in_transit(lambda: cloudpickle.dumps(diagram))


def unpack(packed: bytes) -> Diagram:
    return _in_transit(lambda: cloudpickle.loads(packed))


def _in_transit(step: Callable[[], Any]) -> Any:
    try:
        return step()
    except Exception as error:
        raise InputError(
            f"This diagram holds a Python object that cannot travel to a worker ({error!r}). "
            "Put its blocks in a file under `import:`, or run in this process with jobs=1."
        ) from None


@contextmanager
def _warnings_held() -> Iterator[list[str]]:
    """The study shows each warning once, rather than once a run."""
    notes, thread = list[str](), threading.get_ident()

    def hold(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        if record.levelno >= logging.WARNING:
            notes.append(record.getMessage())
        return record.levelno < logging.WARNING

    logger = logging.getLogger("blockflow")
    logger.addFilter(hold)
    try:
        yield notes
    finally:
        logger.removeFilter(hold)
