"""`blockflow export`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from blockflow.cli import options
from blockflow.cli.terminal import print_outcome, stdout_to_stderr


def export(
    source: options.Source,
    variant: options.Variant = None,
    settings: options.Settings = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="In place of the diagram's seed.")
    ] = None,
    plant: Annotated[
        str | None,
        typer.Option(
            metavar="BLOCK",
            help="The block to cut out, or none to export the whole diagram. The default is its plant.",
        ),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option(
            "--input",
            metavar="BLOCK",
            help="A block whose output the caller gives, such as a set point. May be repeated.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            "--name",
            metavar="NAME",
            help="Of the files and the C functions. The default is the diagram file's.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(
            metavar="TRIPLE",
            help="x86_64-linux-gnu, aarch64-linux-gnu, x86_64-windows-gnu or cortex-m7. The default is this machine's.",
        ),
    ] = None,
    cpu: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Use all the instructions of this processor, such as native or cortex-a72."
        ),
    ] = None,
    fmu: Annotated[bool, typer.Option("--fmu", help="Also make an FMU for co-simulation.")] = False,
    fmi: Annotated[
        int | None,
        typer.Option(min=2, max=3, metavar="N", help="The FMU's version, 2 or 3. The default is 2."),
    ] = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Make a C library or an FMU of a diagram's controller, which runs without Python."""
    from blockflow.export.exporter import Export
    from blockflow.export.targets import find_target

    folder, machine = out or options.default_folder(source, variant, "export"), find_target(target, cpu)
    stem = re.sub(r"\W", "_", Path(source).stem, flags=re.ASCII)
    with stdout_to_stderr():
        diagram = options.load_diagram(source, variant, settings)
        made = Export(
            diagram, name or (stem if stem[:1].isalpha() else f"loop{stem}"), plant, inputs or [], seed
        )
        summary = made.write(folder, machine, fmi or (2 if fmu else None), overwrite)
    print_outcome(summary, _in_words(summary), summary["warnings"], folder, as_json)


def _in_words(summary: dict[str, Any]) -> str:
    rows = {
        side: ", ".join(name + f"[{width}]" * (width > 1) for name, width in summary[side].items()) or "none"
        for side in ("inputs", "outputs")
    }
    rows |= {"params": ", ".join(summary["params"]) or "none", "memory": f"{summary['memory_bytes']:,} bytes"}
    check = summary["check"]
    if check is None or check["target"] != summary["target"]:
        rows["only built"] = "code for this target cannot be run here"
    if check is not None:
        rows["memory"] += f", and {check['stack_bytes']:,} of stack"
        rows["replay"] = (
            f"{check['steps']:,} steps on {check['target']}" + ", in an emulator" * check["emulated"]
        )
        rows["largest difference"] = (
            f"{check['largest_difference']:.2g}, in outputs of up to {check['largest_output']:.3g}"
        )
        if not check["emulated"]:
            rows["step time"] = f"{check['median_us']:,.1f} µs median, {check['p99_us']:,.1f} µs p99"
        for metric, (simulated, built) in check.get("closed_loop", {}).items():
            rows[f"{metric} in closed loop"] = f"{built:.6g}, against {simulated:.6g} in the simulation"
    head = f"{summary['name']}: exported for {summary['target']}, to be stepped every {summary['period_s']:.10g} s"
    return "\n".join([head, *(f"  {name:<{max(map(len, rows))}}  {text}" for name, text in rows.items())])
