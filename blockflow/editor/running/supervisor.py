"""The server's side of the worker process: starting it, keeping its latest frame, and outliving its crashes."""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import threading
from typing import Any

from blockflow.editor.running.orders import Control, Job, Order, Question, Work
from blockflow.editor.workspace import Workspace
from blockflow.language.documents.wire_syntax import End

# After this many seconds, a worker that has not stopped is compiling or stuck, and is replaced.
_PATIENCE = 1.5
_BUSY = ("starting", "running", "paused")
_CRASH = "The run crashed, with exit status {}. Your diagram is safe. `blockflow sim` on it may show more."


class Supervisor:
    """`frame` is the latest from any job, and `serial` counts them. A page that falls behind skips some."""

    def __init__(self) -> None:
        self._changed, self._writing = threading.Condition(), threading.Lock()
        self._numbers = itertools.count(1)
        self._kinds: dict[int, str] = {}
        self._answers: dict[int, Any] = {}
        self._newest, self._is_busy, self._is_closed = 0, False, False
        self._frame: dict[str, Any] | None = None
        self._serial = 0
        self._process = self._spawn()

    def start(self, workspace: Workspace, work: Work) -> int:
        access, parts = (
            workspace.access(),
            (each for each in workspace.buffers.values() if each is not workspace.root),
        )
        with self._changed:
            self._newest = number = next(self._numbers)
            self._kinds[number] = work.kind
            if not self._is_busy:  # or else the frames of the job before still have something to show
                self._publish({"job": number, "state": "starting"})
        job = Job(
            number=number,
            work=work,
            path=workspace.root.path,
            texts=dict(access.texts),
            trusted=access.trusted,
            has_unsaved_parts=any(each.is_unsaved for each in parts),
        )
        self._send(job)
        return number

    def control(self, order: Control) -> None:
        self._send(order)
        with self._changed:
            job = self._newest
            if order.action == "stop" and not self._changed.wait_for(
                lambda: not self._is_busy or self._newest != job, _PATIENCE
            ):
                self._replace({"state": "stopped"})

    def signal(self, output: End, inside: list[str]) -> Any:
        """None if the worker has no such signal, or is too busy to say."""
        number = next(self._numbers)
        self._send(Question(number=number, output=output, inside=inside))
        with self._changed:
            self._changed.wait_for(lambda: number in self._answers, _PATIENCE)
            return self._answers.pop(number, None)

    def news(self, serial: int, seconds: float) -> tuple[int, dict[str, Any] | None]:
        """Wait that long for a frame later than `serial`."""
        with self._changed:
            is_new = self._changed.wait_for(lambda: self._serial != serial, seconds)
            return self._serial, self._frame if is_new else None

    def close(self) -> None:
        """A comparison that is stopped first clears away its processes and files."""
        self._is_closed = True
        self._send(Control(action="stop"))
        with self._changed:
            self._changed.wait_for(lambda: not self._is_busy, _PATIENCE)
            self._process.kill()

    def _spawn(self) -> "subprocess.Popen[str]":
        # With a safe path, no Python file in the working folder can pass for a module of ours.
        process = subprocess.Popen(
            [sys.executable, "-m", "blockflow.editor.running.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | {"PYTHONSAFEPATH": "1"},
            start_new_session=True,
        )
        threading.Thread(target=self._listen, args=(process,), daemon=True).start()
        return process

    def _send(self, order: Order) -> None:
        with self._changed:
            if self._process.poll() is not None and not self._is_closed:
                self._process = self._spawn()
            pipe = self._process.stdin
        assert pipe is not None
        with self._writing, contextlib.suppress(OSError, ValueError):  # Its listener reports a crash.
            pipe.write(order.model_dump_json() + "\n")
            pipe.flush()

    def _listen(self, process: "subprocess.Popen[str]") -> None:
        with contextlib.suppress(OSError), process:
            for line in process.stdout or ():
                if line.endswith("\n"):  # which the last line of a killed worker may not
                    self._receive(process, json.loads(line))
        with self._changed:
            if process is self._process and self._is_busy:
                self._publish(
                    {"job": self._newest, "state": "failed", "error": _CRASH.format(process.returncode)}
                )

    def _receive(self, process: "subprocess.Popen[str]", message: dict[str, Any]) -> None:
        with self._changed:
            if "question" in message:
                self._answers = {message["question"]: message["figure"]}
                self._changed.notify_all()
            elif process is self._process:
                self._publish(message)

    def _replace(self, frame: dict[str, Any]) -> None:
        self._process.kill()
        self._process = self._spawn()
        self._publish({"job": self._newest, **frame})

    def _publish(self, frame: dict[str, Any]) -> None:
        self._is_busy = frame["state"] in _BUSY or frame["job"] != self._newest
        self._frame = frame | {"kind": self._kinds[frame["job"]], "isBusy": self._is_busy}
        self._serial += 1
        self._changed.notify_all()
