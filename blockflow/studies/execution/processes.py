"""Workers on this machine. loky spawns them afresh, and needs no `__main__` guard in a user's script."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

import loky
import psutil

from blockflow.studies.execution.task import WORKER_DIED, Order, Reply, Task, pack, perform, unpack

ATTEMPTS = 3  # at a run whose worker dies
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")

_log = logging.getLogger("blockflow")


def cores() -> int:
    """Those that this process may use, with a container's quota counted."""
    return loky.cpu_count()


class Processes:
    """Each worker is a pool of its own, so one that dies takes only its own run with it."""

    def __init__(self, jobs: int) -> None:
        if jobs > cores():
            _log.info("Running %d jobs at a time, since there are no more cores.", jobs := cores())
        threads = cores() // jobs
        threads = min(threads, int(os.environ.get("NUMBA_NUM_THREADS") or threads))
        self._workers = [Worker(threads) for _ in range(jobs)]

    def perform(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Reply]]:
        waiting, idle, deaths = deque(tasks), list(self._workers), Counter[Task]()
        running: dict[Future[Reply | None], tuple[Worker, Task]] = {}
        finished: list[tuple[Task, Reply]] = []
        while waiting or running or finished:
            while waiting and idle:
                worker, task = idle.pop(), waiting.popleft()
                running[worker.submit(_perform_packed, pack(task.case.diagram), task.order)] = worker, task
            while finished:  # only now, so that no worker waits for the disk
                yield finished.pop()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, task = running.pop(future)
                idle.append(worker)
                reply = None if isinstance(future.exception(), BrokenExecutor) else future.result()
                if reply is None:
                    worker.stop()
                    deaths[task] += 1
                if reply is None and deaths[task] < ATTEMPTS:
                    _log.info("A worker died, so its run starts again.")
                    waiting.appendleft(task)
                else:
                    finished.append((task, reply or WORKER_DIED))

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()


class Worker:
    """One process. It ends after `idle_seconds` without work, if that is given, and starts again when needed."""

    def __init__(self, threads: int, idle_seconds: float | None = None) -> None:
        self._idle_seconds = idle_seconds
        self._environment = {"NUMBA_NUM_THREADS": str(threads), **dict.fromkeys(_BLAS_THREADS, "1")}
        self._pool: loky.ProcessPoolExecutor | None = None

    def submit(self, *call: Any) -> Future[Reply | None]:
        """A function, and then its arguments."""
        if self._pool is not None:
            with suppress(BrokenExecutor):  # it died while idle
                return self._pool.submit(*call)
            self.stop()
        self._pool = loky.ProcessPoolExecutor(
            1,
            timeout=self._idle_seconds,
            initializer=_begin,
            initargs=(os.getpid(), _log.getEffectiveLevel()),
            env=self._environment,
        )
        with _children_deaf_to_interrupts():
            return self._pool.submit(*call)

    def stop(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


@contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal, but is the study's to act on. Children inherit a mask."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _begin(parent: int, log_level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _log.setLevel(log_level)
    _log.addHandler(logging.StreamHandler())
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A study that is killed cannot stop its workers."""
    # On Windows, os.getppid() stays the same after the parent has ended, and may be that of a launcher.
    with suppress(psutil.NoSuchProcess):
        study = psutil.Process(parent)
        while study.is_running() and study.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    os._exit(1)


def _perform_packed(packed: bytes, order: Order) -> Reply | None:
    return perform(unpack(packed), order)
