"""The options that every study takes, and running a study with them."""

import functools
import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from blockflow.cli import options
from blockflow.cli.terminal import print_outcome, progress_bar, stdout_to_stderr

if TYPE_CHECKING:
    from blockflow.studies.study_result import StudyResult

Found = TypeVar("Found", bound="StudyResult")

Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Local processes. The default is one for each core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler there, such as tcp://HOST:8786."),
]


@dataclass
class Shared:
    settings: options.Settings = None
    steps: options.Steps = None
    engine: options.EngineChoice = options.Engine.auto
    jobs: Jobs = None
    scheduler: Scheduler = None
    out: options.Out = None
    overwrite: options.Overwrite = False
    as_json: options.Json = False


def with_shared_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of Shared as options, and hand them to the command as its argument `shared`."""
    own, common = (dict(inspect.signature(given).parameters) for given in (command, Shared))
    del own["shared"]

    @functools.wraps(command)
    def wrapped(**given: Any) -> None:
        command(shared=Shared(**{name: given.pop(name) for name in common}), **given)

    vars(wrapped)["__signature__"] = inspect.Signature([*own.values(), *common.values()])
    wrapped.__annotations__ = {name: option.annotation for name, option in (own | common).items()}
    return wrapped


def conduct(
    study: Callable[..., Found],
    source: str,
    shared: Shared,
    default_out: Path,
    **given: Any,
) -> Found:
    """Run a study behind a progress bar, and print what it found."""
    finished, out = [0, 0], shared.out or default_out
    try:
        with stdout_to_stderr(), progress_bar(study.__name__) as show:

            def progress(done: int, total: int) -> None:
                finished[:] = done, total
                show(done, total)

            changes = [options.parse_setting(text) for text in shared.settings or ()]
            result = study(
                source,
                settings=changes,
                steps=shared.steps,
                engine=shared.engine.value,
                jobs=shared.jobs,
                scheduler=shared.scheduler,
                out=out,
                overwrite=shared.overwrite,
                progress=progress,
                **given,
            )
    except KeyboardInterrupt:
        after = " after {:,} of {:,} runs".format(*finished) if finished[0] else ""
        print(f"Interrupted{after}. The same command continues from there.", file=sys.stderr)
        raise typer.Exit(130) from None
    print_outcome(result.summary, f"{result}\n", result.warnings(), out, shared.as_json)
    return result
