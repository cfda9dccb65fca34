"""Results go to stdout; progress and messages to stderr."""

import contextlib
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from blockflow.data.json_writer import to_json


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # sys.stderr is looked up each time, since a progress bar replaces it to keep below the messages.
        print(f"{'warning: ' * (record.levelno >= logging.WARNING)}{record.getMessage()}", file=sys.stderr)


def show_messages() -> None:
    logger = logging.getLogger("blockflow")
    logger.setLevel(logging.INFO)
    logger.handlers, logger.propagate = [_Messages()], False


def print_outcome(summary: Any, words: str, warnings: Iterable[str], folder: Path, as_json: bool) -> None:
    for warning in warnings:
        logging.getLogger("blockflow").warning("%s", warning)
    print(to_json(summary, in_ascii=True) if as_json else f"{words}\nSaved in {folder}\n", end="")


@contextlib.contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Gives `show(done, total)`. Only a terminal gets a bar."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task(description, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Whatever blocks or C libraries print meanwhile stays out of the results."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
