"""What the check finds wrong with a diagram, each problem put on its block, field or wires."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from blockflow.core.errors import InputError, Problem, Problems, Where
from blockflow.editor.editing.sketch import Link, Sketch
from blockflow.language.documents.access import real_path
from blockflow.language.documents.document import SETTINGS, Document
from blockflow.language.documents.registry import Subsystem
from blockflow.language.documents.wire_syntax import parse_wires
from blockflow.language.graph.build import build
from blockflow.language.graph.graph import Graph

Keys = tuple[str, ...]

_MISSING = re.compile(r"needs a value for '(\w+)")
_WIRE_TO_ADD = re.compile(r"Add `- SOURCE -> ([^`]+)`")


def checked(document: Document) -> tuple[Graph | None, list[Problem]]:
    """The graph and its warnings, or else the errors."""
    try:
        graph = build(document)
    except InputError as error:
        return None, error.problems
    return graph, graph.warnings


def for_the_canvas(message: str) -> str:
    """The check's remedies are lines of text, but here a wire is drawn."""
    return _WIRE_TO_ADD.sub(r"Drag a wire to `\1`", message)


class Diagnosis:
    """Several fields share a line, so a problem's field is found by the column of its place."""

    def __init__(self, sketch: Sketch, path: Path) -> None:
        self._sketch, self._path, tree = sketch, real_path(path), sketch.document.tree
        self._fields: dict[object, list[Keys]] = defaultdict(list)
        self._wires: dict[object, list[Link]] = defaultdict(list)
        for key in tree.keys() & SETTINGS:
            self._fields[_spot(tree.places[key])].append((key,))
        for key in ("params", "blocks"):
            for where, keys in _places(tree[key], (key,)):
                self._fields[_spot(where)].append(keys)
        for wire in parse_wires(tree["wires"], Problems()):
            self._wires[_spot(wire.where)].append(sketch.link(wire))

    def of(self, problem: Problem) -> dict[str, Any]:
        """`field` is a path such as ["blocks", "ctrl", "Q"], which may stop at the block."""
        message, where = problem
        words = set(re.findall(r"[\w.]*\w", message))
        if where and where.line and (file := real_path(Path(where.source))) != self._path:
            users = [name for name in self._sketch.blocks if self._is_in(name, file, message)]
            return {"field": ["blocks", users[0]] if users else [], "wires": []}
        fields = self._fields.get(_spot(where), []) if where else []
        named = [keys for keys in fields if words.intersection(keys[1:2])]  # where blocks share an anchor
        wires = self._wires.get(_spot(where), []) if where else []
        targets = [wire for wire in wires if str(wire.target) in words] or [
            wire for wire in wires if {wire.target.block, wire.target.port} <= words
        ]
        field = next(iter(named or fields), ())
        if len(field) == 2 and (missing := _MISSING.search(message)):  # which has no place in the text
            field += (missing[1],)
        return {"field": field, "wires": [wire.target for wire in targets or wires]}

    def _is_in(self, name: str, file: Path, message: str) -> bool:
        block = self._sketch.face(name).block
        return isinstance(block, Subsystem) and (real_path(block.file) == file or f"{name}/" in message)


def _spot(where: Where | None) -> tuple[int | None, int] | None:
    return where and (where.line, getattr(where, "column", 0))


def _places(value: Any, keys: Keys) -> Iterator[tuple[Where | None, Keys]]:
    """An entry of a list counts as the list's field."""
    for key, where in getattr(value, "places", {}).items():
        inner = (*keys, key) if isinstance(value, dict) else keys
        yield where, inner
        yield getattr(value[key], "where", None), inner
        yield from _places(value[key], inner)
