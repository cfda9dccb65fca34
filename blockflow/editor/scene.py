"""The canvas of a sketch: its symbols and routed wires, as `blockflow draw` makes them, and what each port takes."""

import functools
from typing import Any

from blockflow.editor.editing.sketch import Sketch
from blockflow.editor.forms import field_texts
from blockflow.editor.open_file import Buffer
from blockflow.language.documents.access import real_path
from blockflow.language.documents.positions import Position, Positions
from blockflow.language.documents.registry import Subsystem
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph
from blockflow.language.text.spans import Span, spans
from blockflow.views.drawing.layout import arrangement, wire_shapes
from blockflow.views.drawing.netlist import Connection, Part, Sheet
from blockflow.views.drawing.pinned import Pinned, pinned
from blockflow.views.drawing.rendering import svg_element
from blockflow.views.drawing.symbols import Symbol

_Parts = tuple[tuple[str, Part], ...]


def drawn(sketch: Sketch, buffer: Buffer) -> Pinned:
    """While the file gives no positions, the first arrangement stays, so that blocks do not jump at each edit."""
    sheet = sketch.sheet()
    if not sketch.positions and not buffer.arranged.get(sketch.variant):
        buffer.arranged[sketch.variant] = arrangement(sketch.sheet())
    positions = sketch.positions or buffer.arranged[sketch.variant]
    return _pinned(tuple(sheet.parts.items()), tuple(sheet.connections), tuple(positions.items()))


def positions_of(drawing: Pinned) -> Positions:
    return {name: symbol.position for name, symbol in drawing.symbols.items()}


def scene(sketch: Sketch, buffer: Buffer, graph: Graph | None) -> dict[str, Any]:
    """`graph` gives the widths, where the diagram is whole."""
    text = buffer.text or ""
    drawing, root = drawn(sketch, buffer), spans(text)
    wires = []
    for wire in drawing.wires:
        source, target, carries = wire.connection
        if carries != "object" and (_width(source, graph) or 1) > 1:
            wire = wire._replace(connection=Connection(source, target, "vector"))
        tag = drawing.tags.get(Connection(source, target, carries))
        shapes = [*wire_shapes(wire), *(tag.shapes if tag else ())]
        wires.append(
            {
                "source": source,
                "target": target,
                "points": wire.points,
                "isTag": tag is not None,
                "shapes": list(map(svg_element, shapes)),
            }
        )
    return {
        "blocks": [
            _block(name, symbol, sketch, text, root, graph) for name, symbol in drawing.symbols.items()
        ],
        "wires": wires,
        "settings": field_texts(sketch.settings),
        "params": field_texts(sketch.params),
    }


@functools.lru_cache(maxsize=8)
def _pinned(
    parts: _Parts, connections: tuple[Connection, ...], at: tuple[tuple[str, Position], ...]
) -> Pinned:
    """Most edits change a number and no symbol, and need no routing."""
    return pinned(Sheet("", dict(parts), list(connections)), dict(at))


def _block(
    name: str, symbol: Symbol, sketch: Sketch, text: str, root: Span | None, graph: Graph | None
) -> dict[str, Any]:
    """Its shapes, bounds and ports are measured from its position."""
    face, entry, (x, y, _) = sketch.face(name), sketch.blocks.get(name), symbol.position
    own, values = symbol.moved(-x, -y), field_texts(entry)
    ports = []
    for side, pins, declared in (("in", own.inputs, face.inputs), ("out", own.outputs, face.outputs)):
        for port, pin in pins.items():
            known = declared.get(port)
            width = _width(End(name, port), graph) if side == "out" else None
            ports.append(
                {
                    "name": port,
                    "side": side,
                    **pin._asdict(),
                    "kind": known.kind.__name__.lower() if known and known.kind else "vector",
                    "width": width or (face.width(known) if known and face.kind else None),
                    "isRequired": side == "in"
                    and known is not None
                    and not getattr(known, "optional", False),
                    "help": known.description if known else "",
                }
            )
    in_base = field_texts(sketch.base.tree["blocks"].get(name))
    written = root and (root.find("variants", sketch.variant or "", name) or root.find("blocks", name))
    return {
        "name": name,
        "type": values.pop("type", {"text": ""})["text"],
        "isPort": name in sketch.ports,
        "takesAnyInput": face.any_input is not None,
        "file": real_path(face.block.file) if isinstance(face.block, Subsystem) else None,
        "x": x,
        "y": y,
        "bounds": own.bounds,
        "shapes": list(map(svg_element, own.shapes)),
        "ports": ports,
        "values": values,
        "varied": [key for key in values | in_base if key != "type" and values.get(key) != in_base.get(key)],
        "lines": written and [text.count("\n", 0, end) + 1 for end in (written.start, written.value.end)],
    }


def _width(output: End, graph: Graph | None) -> int | None:
    node = graph.nodes.get(output.block) if graph else None
    return node.site.widths.get(output.port) if node else None
