"""A clock that stands still while code is compiled or read from the cache, so that timings show the work alone."""

import threading
import time


class _Stopwatch(threading.local):
    def __init__(self) -> None:
        self._depth, self._paused_at, self._lost = 0, 0.0, 0.0

    def now(self) -> float:
        return time.perf_counter() - self._lost

    def pause(self) -> None:
        self._depth += 1
        if self._depth == 1:
            self._paused_at = time.perf_counter()

    def resume(self) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._lost += time.perf_counter() - self._paused_at


stopwatch = _Stopwatch()
