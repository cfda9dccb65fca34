"""`blockflow sim`."""

import enum
import sys
from typing import Annotated, Any

import typer

from blockflow.cli import options
from blockflow.cli.terminal import print_outcome, progress_bar, stdout_to_stderr


class Export(enum.StrEnum):
    npz = "npz"
    mat = "mat"


def sim(
    source: options.Source,
    variant: options.Variant = None,
    settings: options.Settings = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="In place of the diagram's seed.")
    ] = None,
    steps: options.Steps = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
    engine: options.EngineChoice = options.Engine.auto,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the checkpoint in the output folder.")
    ] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Pace the run by the clock.")] = False,
    exports: Annotated[
        list[Export] | None, typer.Option("--export", help="Also save the signals for NumPy or MATLAB.")
    ] = None,
) -> None:
    """Run a diagram, and save its signals, summary, plot and report."""
    from blockflow.diagram import graph_of
    from blockflow.simulation.result import export_beside
    from blockflow.simulation.run import run

    folder = out or options.default_folder(source, variant)
    with stdout_to_stderr():
        graph = graph_of(options.load_diagram(source, variant, settings), seed=seed, steps=steps)
        with progress_bar(graph.name) as show:
            result = run(
                graph,
                engine.value,
                out=folder,
                overwrite=overwrite,
                resume=resume,
                realtime=realtime,
                progress=show,
            )
    if result.status != "interrupted":
        export_beside(result, folder, exports or (), overwrite)
    summary = result.summary
    print_outcome(summary, _in_words(summary), summary["warnings"], folder, as_json)
    if result.status == "failed":
        print(summary["error"], file=sys.stderr)
        raise typer.Exit(1)
    if result.status == "interrupted":
        print(
            f"Interrupted after {summary['steps']} steps. The same command with --resume continues.",
            file=sys.stderr,
        )
        raise typer.Exit(130)


def _in_words(summary: dict[str, Any]) -> str:
    rows = {
        name: "undefined" if value is None else f"{value:.6g}" for name, value in summary["metrics"].items()
    }
    for name, timing in summary["timing"].items():
        rows[f"{name} step"] = f"{timing['median_ms']:.3g} ms median, {timing['p99_ms']:.3g} ms p99"
    if clock := summary.get("realtime"):
        rows["missed deadlines"] = (
            f"{clock['missed_deadlines']} of {clock['ticks']}, worst by {clock['worst_late_ms']:.3g} ms"
        )
    head = "{name}: {status}, {steps:,} steps in {run_s:.3g} s, seed {seed}".format_map(summary)
    return "\n".join([head, *(f"  {name:<{max(map(len, rows))}}  {text}" for name, text in rows.items())])
