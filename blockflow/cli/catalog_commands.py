"""`blockflow blocks` and `blockflow schema`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from blockflow.cli import options
from blockflow.cli.terminal import stdout_to_stderr
from blockflow.core.errors import InputError, Problems

if TYPE_CHECKING:
    from blockflow.language.documents.registry import Registry

Imports = Annotated[
    str | None,
    typer.Option("--diagram", metavar="DIAGRAM", help="Include the blocks that this diagram imports."),
]


def blocks(
    name: Annotated[str | None, typer.Argument(metavar="[TYPE]", help="A block type, such as MPPI.")] = None,
    source: Imports = None,
    as_markdown: Annotated[bool, typer.Option("--markdown", help="Print the whole reference.")] = False,
) -> None:
    """List the block types, or show one's equations, ports and parameters."""
    from blockflow.language.catalog import block_reference

    if name is not None and as_markdown:
        raise InputError("--markdown prints every type. Leave out either it or the type.")
    registry = _registry(source)
    if name is not None:
        print(block_reference.page(name, registry.find(name)))
        return
    kinds = registry.kinds()
    print(block_reference.markdown(kinds) if as_markdown else block_reference.listing(kinds))


def schema(
    source: Imports = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write to a file, not stdout.")] = None,
) -> None:
    """Print a JSON Schema, with which an editor completes and checks diagrams."""
    from blockflow.data.output_folder import atomically
    from blockflow.language.catalog.diagram_schema import diagram_schema

    registry = _registry(source)
    kinds = registry.kinds()
    text = json.dumps(diagram_schema(kinds, imports_known=source is not None), indent=2)
    if out is None:
        print(text)
        return
    if out.exists() and not (out.is_file() and b'"Blockflow diagram"' in out.read_bytes()):
        raise InputError(f"{out} exists, and is not a schema of Blockflow's. Choose another --out.")
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomically(out) as draft:
        draft.write_text(text + "\n", encoding="utf-8")
    print(f"Wrote {out}. Begin a diagram with this line:\n# yaml-language-server: $schema={out.as_posix()}")


def _registry(source: str | None) -> "Registry":
    from blockflow.diagram import document_of
    from blockflow.language.documents.registry import Registry

    if source is None:
        return Registry()
    problems = Problems()
    with stdout_to_stderr():
        registry = document_of(options.load_diagram(source)).registry(problems)
    problems.raise_if_any()
    return registry
