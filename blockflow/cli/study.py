"""What `compare`, `sweep` and `tune` share."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from blockflow.cli import options
from blockflow.cli.sim import Engine
from blockflow.cli.terminal import progress_bar, stdout_to_stderr
from blockflow.errors import InputError, Where

if TYPE_CHECKING:
    from blockflow.studies.findings import Findings

Found = TypeVar("Found", bound="Findings")

Seeds = Annotated[int, typer.Option(min=1, metavar="N", help="Run on the seeds 0 to N-1.")]
Steps = Annotated[int | None, typer.Option(min=1, metavar="N", help="In place of the diagram's length.")]
Over = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUES",
        help="A parameter and its values: 5,10,20 or 0.1..10 or 0.1..10:log. May be repeated.",
    ),
]
Metric = Annotated[
    str | None, typer.Option(metavar="NAME", help="The default is cost, or else the first metric.")
]
Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local processes. The default is one for each core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler there, such as tcp://HOST:8786."),
]
EngineChoice = Annotated[Engine, typer.Option(help="As for sim.")]


def space(over: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in over or ():
        path, equals, values = (part.strip() for part in text.partition("="))
        if not equals or not path:
            raise InputError(
                "Write NAME=VALUES, as in --over ctrl.horizon=5,10,20.", Where(f"--over {text[:60]}")
            )
        if path in found:
            raise InputError(f"{path} is given twice. Keep one.", Where(f"--over {text[:60]}"))
        found[path] = values
    return found


def conduct(
    study: Callable[..., Found],
    source: str,
    settings: list[str] | None,
    out: Path,
    as_json: bool,
    **given: Any,
) -> Found:
    """Run a study behind a progress bar, and print what it found."""
    from blockflow.text.json_writer import to_json

    finished = [0, 0]
    try:
        with stdout_to_stderr(), progress_bar(study.__name__) as show:

            def progress(done: int, total: int) -> None:
                finished[:] = done, total
                show(done, total)

            changes = [options.parse_setting(text, "--set") for text in settings or ()]
            findings = study(source, settings=changes, out=out, progress=progress, **given)
    except KeyboardInterrupt:
        after = " after {:,} of {:,} runs".format(*finished) if finished[0] else ""
        print(f"Interrupted{after}. The same command continues from there.", file=sys.stderr)
        raise typer.Exit(130) from None
    for note in findings._notes():
        logging.getLogger("blockflow").warning("%s", note)
    print(to_json(findings.summary) if as_json else f"{findings}\n\nSaved in {out}\n", end="")
    return findings
