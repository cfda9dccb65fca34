"""The worker process. It takes orders on stdin, and sends frames and answers on stdout."""

import gc
import json
import os
import queue
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, TextIO

from blockflow.core.errors import BlockflowError
from blockflow.data.json_writer import finite
from blockflow.data.table_writer import shown
from blockflow.diagram import Diagram, from_document, graph_of
from blockflow.editor.running.live_run import LiveRun
from blockflow.editor.running.orders import ORDERS, Compare, Control, Job, Order, Question
from blockflow.language.documents.access import Access
from blockflow.language.documents.document import Document
from blockflow.studies.comparison import compare, overview
from blockflow.views.interactive_plots import plotly_figure

# A run gets this long before its first frame, or before a newer one replaces it. So a short run is drawn once and
# whole, and a slider that keeps moving still shows something.
_FIRST_FRAME, _BETWEEN_FRAMES = 0.2, 0.1

Frame = dict[str, Any]


class _Stopped(BaseException):
    """No handler for a block's own errors may catch it."""


class Worker:
    def __init__(self, inbox: "queue.Queue[Order]", out: TextIO) -> None:
        self._inbox, self._out = inbox, out
        self._waiting: Job | None = None
        self._last_run: LiveRun | None = None
        self._is_paused = self._is_stopped = False
        self._modules = 0
        self._number, self._began, self._next_frame = 0, 0.0, 0.0

    def serve(self) -> None:
        while True:
            while self._waiting is None or not self._inbox.empty():
                self._take(self._inbox.get())
            job, self._waiting = self._waiting, None
            self._number, self._began = job.number, time.monotonic()
            self._next_frame, self._is_paused, self._is_stopped = self._began + _FIRST_FRAME, False, False
            self._show(self._outcome(job))
            self._tidy()

    def _tidy(self) -> None:
        """A full collection walks all of numba's objects, so those of newly loaded code are set aside for good."""
        if len(sys.modules) != self._modules:
            self._modules = len(sys.modules)
            gc.collect()
            gc.freeze()

    def _take(self, order: Order) -> None:
        match order:
            case Job():
                self._waiting, self._is_paused = order, False
            case Control(action="stop"):
                if self._waiting:
                    self._send({"job": self._waiting.number, "state": "stopped"})
                self._waiting, self._is_paused, self._is_stopped = None, False, True
            case Control(action=action):
                self._is_paused = action == "pause"
            case Question():
                figure = self._last_run and self._last_run.signal(order.output, order.inside)
                self._send({"question": order.number, "figure": figure})

    def _outcome(self, job: Job) -> Frame:
        try:
            with Access(job.path.parent, job.texts, job.trusted).in_force():
                document = Document.read(job.path)
                document.tree.put("name", document.tree.get("name") or job.path.stem, None)
                diagram, work = from_document(document), job.work
                if isinstance(work, Compare):
                    return self._compared(diagram, work, job.has_unsaved_parts)
                graph = graph_of(diagram if work.variant is None else diagram.variant(work.variant))
                run = self._last_run = LiveRun(graph, work.with_plans)
                return run.go(lambda: self._attend(run.frame))
        except _Stopped as stop:
            return stop.args[0]
        except BlockflowError as error:
            return {"state": "failed", "error": str(error)}
        except Exception as error:
            traceback.print_exc()
            return {"state": "failed", "error": f"The run raised {type(error).__name__}: {error}"}

    def _compared(self, diagram: Diagram, work: Compare, has_unsaved_parts: bool) -> Frame:
        def progress(done: int, total: int) -> None:
            self._attend(
                lambda state: {"state": state, "progress": done / total, "time": f"{done} of {total} runs"}
            )

        jobs = 1 if has_unsaved_parts else None  # Other processes would read the subsystems from the disk.
        comparison = compare(diagram, seeds=work.seeds, variants=work.variants, jobs=jobs, progress=progress)
        headline, tables, quantities = overview(comparison)
        return {
            "state": "done",
            "time": headline,
            "figures": [plotly_figure(each.panel(), each.time_label, None) for each in quantities],
            "tables": [
                [title, header, [list(map(shown, row)) for row in rows]] for title, header, rows in tables
            ],
            "warnings": comparison.warnings(),
        }

    def _attend(self, frame: Callable[[str], Frame]) -> None:
        """Between ticks: take orders, wait while paused, and show how far the work is."""
        while not self._inbox.empty():
            self._take(self._inbox.get())
        if self._is_paused:
            self._show(frame("paused"))
            while self._is_paused:
                self._take(self._inbox.get())
            self._next_frame = 0.0
        now = time.monotonic()
        if self._is_stopped or (self._waiting and now >= self._began + _FIRST_FRAME):
            raise _Stopped(frame("stopped"))
        if now >= self._next_frame:
            running = frame("running")
            is_nearly_done = (now - self._began) * (1 - running["progress"]) < _FIRST_FRAME * running[
                "progress"
            ]
            if not is_nearly_done:  # or else the page would still be drawing this frame when the last came
                self._show(running)
            # The plots of a long run take long to make, and must not crowd out its ticks.
            self._next_frame = time.monotonic() + max(_BETWEEN_FRAMES, 4 * (time.monotonic() - now))

    def _show(self, frame: Frame) -> None:
        self._send({"job": self._number, **frame})

    def _send(self, message: Frame) -> None:
        print(json.dumps(finite(message)), file=self._out, flush=True)


def main() -> None:
    """What a user's block prints goes to stderr, and what it reads is empty, so neither garbles a message."""
    orders, out = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(sys.stderr.fileno(), 1)
    inbox = queue.Queue[Order]()

    def listen() -> None:
        for line in orders:
            inbox.put(ORDERS.validate_json(line))
        os._exit(0)  # The server has ended, in whatever way.

    threading.Thread(target=listen, daemon=True).start()
    Worker(inbox, out).serve()


if __name__ == "__main__":
    main()
