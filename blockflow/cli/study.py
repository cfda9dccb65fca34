"""What `compare`, `sweep` and `tune` share."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from blockflow.cli import options
from blockflow.cli.terminal import print_outcome, progress_bar, stdout_to_stderr
from blockflow.errors import InputError, Where

if TYPE_CHECKING:
    from blockflow.studies.findings import Findings

Found = TypeVar("Found", bound="Findings")

Seeds = Annotated[int, typer.Option(min=1, metavar="N", help="Run on the seeds 0 to N-1.")]
SamplerSeed = Annotated[int, typer.Option(min=0, metavar="N", help="Sets the random choice of values.")]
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


def space(over: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in over or ():
        path, equals, values = (part.strip() for part in text.partition("="))
        where = Where(f"--over {text[:60]}")
        if not equals or not path:
            raise InputError("Write NAME=VALUES, as in --over ctrl.horizon=5,10,20.", where)
        if path in found:
            raise InputError(f"{path} is given twice. Keep one.", where)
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
    finished = [0, 0]
    try:
        with stdout_to_stderr(), progress_bar(study.__name__) as show:

            def progress(done: int, total: int) -> None:
                finished[:] = done, total
                show(done, total)

            changes = [options.parse_setting(text) for text in settings or ()]
            findings = study(source, settings=changes, out=out, progress=progress, **given)
    except KeyboardInterrupt:
        after = " after {:,} of {:,} runs".format(*finished) if finished[0] else ""
        print(f"Interrupted{after}. The same command continues from there.", file=sys.stderr)
        raise typer.Exit(130) from None
    print_outcome(findings.summary, f"{findings}\n", findings._notes(), out, as_json)
    return findings
