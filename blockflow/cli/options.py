"""The arguments and options that several commands share."""

import enum
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from blockflow.core.errors import InputError, Where

if TYPE_CHECKING:
    from blockflow.diagram import Diagram


class Engine(enum.StrEnum):
    auto = "auto"
    python = "python"
    compiled = "compiled"


Source = Annotated[
    str, typer.Argument(metavar="DIAGRAM", help="A YAML file, or the name of a bundled diagram.")
]
Variant = Annotated[
    str | None, typer.Option(metavar="NAME", help="A variant of the diagram; a+b lays b over a.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Change a value, as in ctrl.horizon=20. May be repeated."
    ),
]
Steps = Annotated[int | None, typer.Option(min=1, metavar="N", help="In place of the diagram's length.")]
EngineChoice = Annotated[Engine, typer.Option(help="auto compiles the diagram where the run is long enough.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The output folder. The default is under results/.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier result, instead of moving it to earlier/.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]


def load_diagram(source: str, variant: str | None = None, settings: list[str] | None = None) -> "Diagram":
    from blockflow.diagram import document_of, load
    from blockflow.language.documents.variants import apply_setting

    diagram = load(source, variant=variant)
    for text in settings or ():
        apply_setting(document_of(diagram), *parse_setting(text))
    return diagram


def parse_setting(text: str) -> tuple[str, Any, Where]:
    from blockflow.language.text.yaml_reader import parse_yaml

    path, equals, value = text.partition("=")
    where = Where(f"--set {text[:60]}")
    if not equals or not value.strip():
        raise InputError(
            "Write NAME=VALUE, as in --set ctrl.horizon=20. The value null restores a default.", where
        )
    return path.strip(), parse_yaml(value, where.source, numbered=False), where


def default_folder(source: str, *labels: str | None) -> Path:
    """results/DIAGRAM-LABEL. Nothing in a name can lead out of results/."""
    words = [Path(source).stem, *filter(None, labels)]
    return Path("results") / re.sub(r"[^\w+-]", "_", "-".join(words))[:100]
