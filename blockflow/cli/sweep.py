"""`blockflow sweep`."""

from typing import Annotated

import typer

import blockflow
from blockflow.cli import options, study


def sweep(
    source: options.Source,
    over: study.Over = None,
    draws: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Draw N random points, instead of the whole grid.")
    ] = None,
    sampler_seed: study.SamplerSeed = 0,
    seeds: study.Seeds = 1,
    metric: study.Metric = None,
    variants: Annotated[
        list[str] | None,
        typer.Option("--variant", metavar="NAME", help="May be repeated, and each then runs at every point."),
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
    """Run a diagram over a grid or random draws of its parameters.

    On a grid a range has 5 points; 0.1..10:log:7 has 7.
    """
    found = study.conduct(
        blockflow.sweep,
        source,
        settings,
        out or options.default_folder(source, "sweep"),
        as_json,
        over=study.space(over),
        draws=draws,
        sampler_seed=sampler_seed,
        seeds=seeds,
        metric=metric,
        variants=variants or (),
        steps=steps,
        engine=engine.value,
        jobs=jobs,
        scheduler=scheduler,
        overwrite=overwrite,
    )
    raise typer.Exit(int(found.failed.all()))
