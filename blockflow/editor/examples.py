"""The bundled diagrams, as a new one can start from them."""

import functools
import itertools
from pathlib import Path

from blockflow.diagram import bundled_diagrams, graph_of, load
from blockflow.language.documents.document import Document
from blockflow.views.drawing.rendering import glance


@functools.cache
def gallery() -> list[dict[str, str]]:
    """The bundled diagrams, each with the comment that it opens with."""
    entries = []
    for name, path in bundled_diagrams().items():
        lines = path.read_text(encoding="utf-8").split("\n")
        comment = " ".join(
            line.lstrip("# ") for line in itertools.takewhile(lambda line: line[:1] == "#", lines)
        )
        entries.append({"name": name, "title": Document.read(path).tree.get("name", name), "about": comment})
    return entries


@functools.cache
def thumbnail(path: Path) -> str:
    return glance(graph_of(load(path))).svg
