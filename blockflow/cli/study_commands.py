"""`blockflow compare`, `sweep` and `tune`."""

import enum
from typing import Annotated

import typer

import blockflow
from blockflow.cli import options
from blockflow.cli.study_options import Shared, conduct, with_shared_options
from blockflow.core.errors import InputError, Where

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


@with_shared_options
def compare(
    source: options.Source,
    shared: Shared,
    seeds: Seeds = 10,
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
) -> None:
    """Run a diagram's variants on the same seeds, and save statistics and figures."""
    comparison = conduct(
        blockflow.compare,
        source,
        shared,
        options.default_folder(source, "compare"),
        seeds=seeds,
        variants=variants or (),
        baseline=baseline,
    )
    raise typer.Exit(int(comparison.failed.all()))


@with_shared_options
def sweep(
    source: options.Source,
    shared: Shared,
    over: Over = None,
    draws: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Draw N random points, instead of the whole grid.")
    ] = None,
    sampler_seed: SamplerSeed = 0,
    seeds: Seeds = 1,
    metric: Metric = None,
    variants: Annotated[
        list[str] | None,
        typer.Option("--variant", metavar="NAME", help="May be repeated, and each then runs at every point."),
    ] = None,
) -> None:
    """Run a diagram over a grid or random draws of its parameters.

    On a grid a range has 5 points; 0.1..10:log:7 has 7.
    """
    found = conduct(
        blockflow.sweep,
        source,
        shared,
        options.default_folder(source, "sweep"),
        over=space(over),
        draws=draws,
        sampler_seed=sampler_seed,
        seeds=seeds,
        metric=metric,
        variants=variants or (),
    )
    raise typer.Exit(int(found.failed.all()))


class Sampler(enum.StrEnum):
    tpe = "tpe"
    random = "random"


@with_shared_options
def tune(
    source: options.Source,
    shared: Shared,
    over: Over = None,
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="How many sets of values to try.")] = 40,
    sampler: Annotated[Sampler, typer.Option(help="tpe learns from the trials so far.")] = Sampler.tpe,
    metric: Metric = None,
    maximize: Annotated[
        bool, typer.Option("--maximize", help="Seek the highest value, not the lowest.")
    ] = False,
    seeds: Seeds = 3,
    check_seeds: Annotated[
        int, typer.Option(min=1, metavar="N", help="Check the winner on N seeds that the search never saw.")
    ] = 10,
    sampler_seed: SamplerSeed = 0,
    batch: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Trials that run side by side. The default is 4 for tpe, else all."
        ),
    ] = None,
    variant: options.Variant = None,
) -> None:
    """Search for the best parameters, check them on fresh seeds, and save tuned.yaml."""
    conduct(
        blockflow.tune,
        source,
        shared,
        options.default_folder(source, variant, "tune"),
        over=space(over),
        trials=trials,
        sampler=sampler.value,
        metric=metric,
        maximize=maximize,
        seeds=seeds,
        check_seeds=check_seeds,
        sampler_seed=sampler_seed,
        batch=batch,
        variant=variant,
    )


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
