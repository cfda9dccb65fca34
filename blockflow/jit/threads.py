"""Sharing a process with other threads, and surviving a fork."""

import contextlib
import functools
import importlib
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any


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
    """numba's threads. Its `workqueue` layer aborts if two threads launch at once, and GNU OpenMP after a fork."""

    def __init__(self) -> None:
        self.launching, self.is_usable = ProcessLock(), True
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._after_fork)

    def _after_fork(self) -> None:
        with contextlib.suppress(KeyError, ValueError, AttributeError):  # the threads were never started
            self.is_usable &= sys.modules["numba"].threading_layer() != "omp"


pool = _Pool()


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
