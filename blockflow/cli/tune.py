"""`blockflow tune`."""

import enum
from typing import Annotated

import typer

import blockflow
from blockflow.cli import options, study


class Sampler(enum.StrEnum):
    tpe = "tpe"
    random = "random"


def tune(
    source: options.Source,
    over: study.Over = None,
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="How many sets of values to try.")] = 40,
    sampler: Annotated[Sampler, typer.Option(help="tpe learns from the trials so far.")] = Sampler.tpe,
    metric: study.Metric = None,
    maximize: Annotated[
        bool, typer.Option("--maximize", help="Seek the highest value, not the lowest.")
    ] = False,
    seeds: study.Seeds = 3,
    check_seeds: Annotated[
        int, typer.Option(min=1, metavar="N", help="Check the winner on N seeds that the search never saw.")
    ] = 10,
    sampler_seed: study.SamplerSeed = 0,
    batch: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Trials that run side by side. The default is 4 for tpe, else all."
        ),
    ] = None,
    variant: options.Variant = None,
    settings: options.Settings = None,
    steps: options.Steps = None,
    engine: options.EngineChoice = options.Engine.auto,
    jobs: study.Jobs = None,
    scheduler: study.Scheduler = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Search for the best parameters, check them on fresh seeds, and save tuned.yaml."""
    study.conduct(
        blockflow.tune,
        source,
        settings,
        out or options.default_folder(source, variant, "tune"),
        as_json,
        over=study.space(over),
        trials=trials,
        sampler=sampler.value,
        metric=metric,
        maximize=maximize,
        seeds=seeds,
        check_seeds=check_seeds,
        sampler_seed=sampler_seed,
        batch=batch,
        variant=variant,
        steps=steps,
        engine=engine.value,
        jobs=jobs,
        scheduler=scheduler,
        overwrite=overwrite,
    )
