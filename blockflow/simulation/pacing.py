"""How many ticks to run at a time: as many as keep a run responsive, or one to each tick of the clock."""

import time
from typing import Any

from blockflow.data.recording import VALUES_IN_A_CHUNK


class FlatOut:
    """Chunks of about 0.1 s, so that progress shows and Ctrl-C is heard. They change no result."""

    def __init__(self, columns: int) -> None:
        self._ticks, self._most = 1, VALUES_IN_A_CHUNK // (columns + 1) + 1
        self._began = 0.0

    def begin(self) -> int:
        self._began = time.perf_counter()
        return self._ticks

    def end(self) -> None:
        fitting = int(0.1 * self._ticks / max(time.perf_counter() - self._began, 1e-9))
        self._ticks = max(1, min(4 * self._ticks, fitting, self._most))

    def report(self) -> dict[str, Any]:
        return {}


class RealTime:
    """Each tick starts at its own time, and misses its deadline if it ends after the next should start.

    The clock starts when the first tick has ended, since that one may have to compile.
    Late ticks follow each other at once, until the run has caught up with the clock.
    """

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._due: float | None = None
        self._ticks, self._missed, self._worst = 0, 0, 0.0

    def begin(self) -> int:
        if self._due is not None and (early := self._due - time.perf_counter()) > 0:
            time.sleep(early)
        return 1

    def end(self) -> None:
        now = time.perf_counter()
        self._due = (now if self._due is None else self._due) + self._dt
        self._ticks += 1
        self._missed += now > self._due
        self._worst = max(self._worst, now - self._due)

    def report(self) -> dict[str, Any]:
        return {
            "realtime": {
                "ticks": self._ticks,
                "missed_deadlines": self._missed,
                "worst_late_ms": 1e3 * self._worst,
            }
        }
