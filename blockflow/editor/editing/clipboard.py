"""Copied blocks are the text of a small diagram, so they can pass between editors and into any other program."""

import re
from collections.abc import Collection
from typing import Any

from blockflow.core.errors import InputError
from blockflow.editor.editing.draft import Draft, patched_diagram
from blockflow.editor.editing.sketch import Link, Sketch, document_from
from blockflow.editor.editing.wire_lines import rewired
from blockflow.language.documents.positions import Position
from blockflow.language.documents.variants import texts_in
from blockflow.views.drawing.layout import arrangement

_ROW = 12


def copied(draft: Draft, names: Collection[str]) -> str:
    sketch = draft.sketch
    blocks = {name: entry for name, entry in sketch.blocks.items() if name in names}
    wires = [wire for wire in sketch.wires if wire.source.block in blocks and wire.target.block in blocks]
    tree = {
        "params": params_used(blocks, sketch.params),
        "blocks": blocks,
        "wires": rewired([], wires, sketch),
        "layout": {name: draft.shown[name].written() for name in blocks},
    }
    return patched_diagram("", {key: value for key, value in tree.items() if value}, draft.path)


def paste(draft: Draft, text: str, at: tuple[int, int] | None) -> None:
    """A param that the diagram has already keeps its value."""
    sketch = draft.sketch
    try:
        pasted = Sketch(document_from(text, draft.path), None)
    except InputError:
        pasted = None
    if not pasted or not pasted.blocks:
        raise InputError("The clipboard holds no blocks. Copy some, or the text of a diagram.")
    names = {}
    for name, entry in pasted.blocks.items():
        names[name] = sketch.free_name(name)
        sketch.blocks[names[name]] = entry
    sketch.params |= {name: value for name, value in pasted.params.items() if name not in sketch.params}
    sketch.wires += [
        Link(source._replace(block=names[source.block]), target._replace(block=names[target.block]))
        for source, target in pasted.wires
        if source.block in names and target.block in names
    ]
    given = pasted.positions if pasted.positions.keys() >= names.keys() else arrangement(pasted.sheet())
    middle = centre([given[name] for name in names])
    beneath = 2 * (middle.y - min(given[name].y for name in names)) + _ROW
    dx, dy = (at[0] - middle.x, at[1] - middle.y) if at else (0, beneath)
    draft.put(
        {names[name]: Position(x + dx, y + dy, way) for name, (x, y, way) in given.items() if name in names}
    )
    draft.selection = list(names.values())


def params_used(blocks: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    """Those that the blocks name, and those that these name in turn."""
    used, waiting = set[str](), [blocks]
    while waiting:
        words = {word for text in texts_in(waiting.pop()) for word in re.findall(r"\w+", text)}
        waiting += [params[name] for name in words & params.keys() - used]
        used |= words
    return {name: value for name, value in params.items() if name in used}


def centre(positions: list[Position]) -> Position:
    xs, ys, _ = zip(*positions, strict=True)
    return Position((min(xs) + max(xs)) // 2, (min(ys) + max(ys)) // 2)
