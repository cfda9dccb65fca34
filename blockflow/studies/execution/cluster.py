"""Workers behind a Dask scheduler, which need share no file system with this machine."""

import concurrent.futures
import logging
import multiprocessing
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from blockflow.core.errors import InputError, RunError, Where
from blockflow.core.extras import require
from blockflow.studies.cases import Case
from blockflow.studies.execution.file_transfer import archive_name, deliver, pack_files, portable
from blockflow.studies.execution.processes import ATTEMPTS, Worker
from blockflow.studies.execution.task import WORKER_DIED, Order, Reply, Task, pack, perform, unpack
from blockflow.studies.provenance import software

SECONDS_TO_CONNECT = 10

_IDLE_SECONDS = 60

_of_this_thread = threading.local()
_log, _dask_log = logging.getLogger("blockflow"), logging.getLogger("distributed.client")


class Cluster:
    """Dask itself gives the run of a worker that dies to another."""

    def __init__(self, address: str) -> None:
        self._dask, self._address = require("distributed", extra="dask"), address
        self._where = Where(f"--scheduler {address}")
        self._archives: dict[str, Any] = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", self._dask.versions.VersionMismatchWarning)
            try:
                # A client with a malformed address takes long to give up.
                self._dask.comm.resolve_address(address)
                self._client = self._dask.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                remedy = "Start one with `dask scheduler`, and give the address it prints, such as tcp://HOST:8786."
                raise InputError(f"No Dask scheduler answers here ({error}). {remedy}", self._where) from None
        _dask_log.addFilter(_has_no_traceback)
        try:
            self._check_versions()
        except BaseException:
            self.close()
            raise

    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Reply]]:
        """Dask blames a death on all that waited at that worker, so each of those is tried again alone."""
        suspects = []
        for task, reply in self._side_by_side(tasks):
            if reply is WORKER_DIED and len(tasks) > 1:
                suspects.append(task)
            else:
                yield task, reply
        for task in suspects:
            yield from self._side_by_side([task])

    def close(self) -> None:
        self._client.close()
        _dask_log.removeFilter(_has_no_traceback)

    def _side_by_side(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Reply]]:
        waiting, running = deque(tasks), dict[Any, Task]()
        try:
            while waiting or running:
                threads = sum(self._client.nthreads().values())
                while waiting and len(running) < 2 * max(threads, 1):
                    task = waiting.popleft()
                    running[self._submit(task)] = task
                for future in self._finished(list(running), threads):
                    task = running.pop(future)
                    yield task, self._reply(future)
        except (OSError, concurrent.futures.CancelledError, self._dask.client.ClosedClientError):
            raise RunError(
                f"The connection to the scheduler at {self._address} broke. "
                "Once it is back, the same command continues."
            ) from None

    def _submit(self, task: Task) -> Any:
        case = task.case
        arguments = (pack(portable(case)), tuple(task.order), archive_name(case), self._archive(case))
        return self._client.submit(_doorway(), software(case.packages), *arguments, pure=False)

    def _archive(self, case: Case) -> Any:
        """As a task's result, which Dask makes again if its worker dies. Scattered data would be lost."""
        if (name := archive_name(case)) not in self._archives:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._archives[name] = self._client.submit(bytes, pack_files(case), pure=False)
        return self._archives[name]

    def _finished(self, futures: list[Any], threads: int) -> list[Any]:
        """Empty now and then, so that workers that join get their share."""
        if not threads:
            _log.info("Waiting for a worker. Start one with `dask worker %s`.", self._address)
        try:
            with self._client.as_current():
                self._dask.wait(futures, timeout=5 if threads else None, return_when="FIRST_COMPLETED")
        except TimeoutError:
            return []
        return [future for future in futures if future.done()]

    def _reply(self, future: Any) -> Reply:
        try:
            return future.result()
        except self._dask.KilledWorker:
            return WORKER_DIED
        except ImportError as error:
            message = f"A worker cannot load Blockflow ({error}). Install it wherever `dask worker` runs."
            raise InputError(message, self._where) from None

    def _check_versions(self) -> None:
        """Those that a task needs even to arrive. Each task checks the rest, since workers come and go."""

        def essential(found: dict[str, Any]) -> dict[str, str]:
            python = ".".join(found["packages"]["python"].split(".")[:2])
            return {"python": python, "distributed": found["packages"]["distributed"]}

        found = self._client.get_versions()
        workers = {f"The worker {address}": theirs for address, theirs in found["workers"].items()}
        for name, theirs in {"The scheduler": found["scheduler"], **workers}.items():
            _refuse_differences(name, essential(theirs), essential(found["client"]))


def _has_no_traceback(record: logging.LogRecord) -> bool:
    """Dask logs one for a broken connection, which we put into words."""
    return not record.exc_info


def _doorway() -> Callable[..., Any]:
    """A local function travels by value, so the scheduler needs no Blockflow to pass it on."""

    def blockflow_run(*arguments: Any) -> Any:
        from blockflow.studies.execution.cluster import on_worker

        return on_worker(*arguments)

    return blockflow_run


def on_worker(*arguments: Any) -> Reply:
    """Each of a worker's threads does its runs in a process of its own, so a run that crashes costs no worker."""
    import distributed

    worker = distributed.get_worker()
    if not hasattr(_of_this_thread, "process"):
        _of_this_thread.process = Worker(1, _IDLE_SECONDS)
        # A nanny's worker is marked as one that may have no children, lest they outlive it. Ours end with it.
        multiprocessing.current_process().daemon = False
    for _ in range(ATTEMPTS):
        future = _of_this_thread.process.submit(
            _apart, worker.address, Path(worker.local_directory), *arguments
        )
        if not isinstance(future.exception(), concurrent.futures.BrokenExecutor) and (
            reply := future.result()
        ):
            return reply
        _of_this_thread.process.stop()
    return Reply(error=WORKER_DIED.error)


def _apart(
    address: str,
    folder: Path,
    wanted: dict[str, str],
    packed: bytes,
    order: tuple[Any, ...],
    name: str,
    files: bytes,
) -> Reply | None:
    _refuse_differences(f"The worker {address}", software(wanted.keys() - software().keys()), wanted)
    diagram = unpack(packed)
    deliver(diagram, name, files, folder)
    return perform(diagram, Order(*order))


def _refuse_differences(who: str, theirs: dict[str, str], ours: dict[str, str]) -> None:
    differences = [
        f"{name} is {theirs[name]} there and {ours[name]} here" for name in ours if theirs[name] != ours[name]
    ]
    if differences:
        raise InputError(
            f"{who} has other software than this machine: {'; '.join(differences)}. "
            "Install the same on both, and restart it."
        )
