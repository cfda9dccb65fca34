"""`blockflow compare`."""

from typing import Annotated

import typer

import blockflow
from blockflow.cli import options, study


def compare(
    source: options.Source,
    seeds: study.Seeds = 10,
    variants: Annotated[
        list[str] | None,
        typer.Option(
            "--variant", metavar="NAME", help="May be repeated; a+b lays b over a. The default is all."
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The variant to measure against. The default is the first."),
    ] = None,
    settings: options.Settings = None,
    steps: options.Steps = None,
    engine: options.EngineChoice = options.Engine.auto,
    jobs: study.Jobs = None,
    scheduler: study.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Run a diagram's variants on the same seeds, and save statistics and figures."""
    comparison = study.conduct(
        blockflow.compare,
        source,
        settings,
        out or options.default_folder(source, "compare"),
        as_json,
        seeds=seeds,
        variants=variants or (),
        baseline=baseline,
        steps=steps,
        engine=engine.value,
        jobs=jobs,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    raise typer.Exit(int(comparison.failed.all()))
