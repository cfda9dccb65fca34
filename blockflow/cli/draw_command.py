"""`blockflow draw`."""

from pathlib import Path
from typing import Annotated

import typer

from blockflow.cli import options


def draw(
    source: options.Source,
    variant: options.Variant = None,
    settings: options.Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="An .svg, .png or .pdf file. The default is results/DIAGRAM.svg."),
    ] = None,
) -> None:
    """Draw a diagram's blocks and wires."""
    path = out or options.default_folder(source, variant).with_suffix(".svg")
    options.load_diagram(source, variant, settings).draw(path)
    print(f"Saved {path}")
