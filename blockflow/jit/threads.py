"""Sharing a process with other threads, and surviving a fork."""

import contextlib
import ctypes
import functools
import importlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

from blockflow.jit.exporting import is_exporting

_IN_USE, _WANTED, _LOST = range(3)
_STEPS_WORTH_THREADS = 4000  # about 50 µs


class ProcessLock:
    """A re-entrant lock that is free again in a forked child, where the thread that held it no longer exists."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(RuntimeError):  # it was taken before the fork
            self._lock.release()

    def _renew(self) -> None:
        self._lock = threading.RLock()


class _Pool:
    """numba's threads. Its `workqueue` layer aborts if two threads launch at once, and GNU OpenMP after a fork.

    Compiled code takes them only while all of `flags` are clear, and sets the first while it has them.
    """

    def __init__(self) -> None:
        self._lock, self.flags = ProcessLock(), (ctypes.c_bool * 8)()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._after_fork)

    @property
    def is_usable(self) -> bool:
        return not self.flags[_LOST]

    @contextlib.contextmanager
    def taken(self) -> Iterator[None]:
        with self._lock:
            self.flags[_WANTED] = True
            try:
                while self.flags[_IN_USE]:
                    time.sleep(0)
                yield
            finally:
                self.flags[_WANTED] = False

    def _after_fork(self) -> None:
        self.flags[_IN_USE] = self.flags[_WANTED] = False
        with contextlib.suppress(KeyError, ValueError, AttributeError):  # the threads were never started
            self.flags[_LOST] |= sys.modules["numba"].threading_layer() == "omp"


pool = _Pool()


def threads_for(steps: int, most: int) -> int:
    """The threads among which to share `most` pieces of a job that is worth that many steps of a small model.

    For a short job, waking the others would cost more than they save.
    """
    if steps < _STEPS_WORTH_THREADS or most == 1 or is_exporting() or not pool.is_usable:
        return 1
    return min(importlib.import_module("numba").get_num_threads(), most)


class _BlasUsers:
    """OpenBLAS has one setting for the whole process, so the first user's limit is lifted by the last to leave."""

    def __init__(self) -> None:
        self._lock, self._count, self._first = ProcessLock(), 0, None

    def __enter__(self) -> None:
        with self._lock, _in_control():
            limit = _blas().limit(limits=1, user_api="blas")  # other libraries keep a setting for each thread
            self._first = self._first if self._count else limit
            self._count += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock, _in_control():
            self._count -= 1
            if not self._count and self._first is not None:
                self._first.restore_original_limits()


_blas_users = _BlasUsers()


def one_blas_thread() -> contextlib.AbstractContextManager[None]:
    """A context in which BLAS uses one thread, so that its sums round alike everywhere. Any thread may enter it."""
    return _blas_users


@contextlib.contextmanager
def _in_control() -> Iterator[None]:
    """From version 3.8, threadpoolctl heeds only the first thread that calls it, until that is cleared."""
    from threadpoolctl import OpenBLASController

    clear = getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)
    clear(force=True)
    yield
    clear(force=True)


@functools.cache
def _blas() -> Any:
    import threadpoolctl

    importlib.import_module("scipy.linalg")  # it brings a BLAS of its own, which must be loaded to be limited
    return threadpoolctl.ThreadpoolController().select(user_api="blas")
