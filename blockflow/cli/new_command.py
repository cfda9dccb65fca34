"""`blockflow new`."""

import enum
import keyword
import re
import string
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from blockflow.core.errors import InputError, Where


class Kind(enum.StrEnum):
    diagram = "diagram"
    plant = "plant"
    block = "block"


_DEFAULT_NAMES = {Kind.diagram: "loop", Kind.plant: "my_plant", Kind.block: "my_block"}


def new(
    kind: Annotated[
        Kind, typer.Argument(help="A diagram, or a plant or general block in Python with a diagram for it.")
    ] = Kind.diagram,
    name: Annotated[
        Path | None, typer.Argument(metavar="[NAME]", help="The files' name, with a folder if you like.")
    ] = None,
) -> None:
    """Write a working diagram, plant or block to start from. Nothing is overwritten."""
    path = name or Path(_DEFAULT_NAMES[kind])
    stem = re.sub(r"\.(ya?ml|py)$", "", path.name)
    if not re.fullmatch(r"[^\W\d_][\w-]{0,99}", stem):
        raise InputError(
            f"'{stem}' cannot be the name. Use letters, digits, _ and -, and start with a letter."
        )
    diagram = path.with_name(path.name if path.suffix == ".yml" else f"{stem}.yaml")
    files = {diagram: _filled(f"{kind}.yaml", stem)}
    if kind != Kind.diagram:
        files[path.with_name(f"{stem}.py")] = _filled(f"{kind}.py", stem)
    for file in files:
        if file.exists() or file.is_symlink():
            raise InputError(
                f"This exists already. Give another name, as in `blockflow new {kind} {stem}2`.",
                Where(str(file)),
            )
    path.parent.mkdir(parents=True, exist_ok=True)
    for file, text in files.items():
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    print(f"Wrote {' and '.join(map(str, files))}. Run it with: blockflow sim {diagram}")


def _filled(template: str, stem: str) -> str:
    from blockflow.language.documents.registry import ADDED_LATER, Registry

    text = (resources.files("blockflow.cli") / "templates" / f"{template}.template").read_text(
        encoding="utf-8"
    )
    name = "".join(word[:1].upper() + word[1:] for word in re.split("[_-]", stem))
    if (
        keyword.iskeyword(name) or name in set(Registry().names()) - ADDED_LATER
    ):  # an imported type comes first
        name = f"My{name}"
    return string.Template(text).substitute(stem=stem, Type=name)
