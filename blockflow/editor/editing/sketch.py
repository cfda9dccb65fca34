"""A diagram as the canvas has it: with a variant laid over it, each wire between named ports, and perhaps not whole."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from blockflow.core.errors import Problems
from blockflow.core.ports import Input, Output
from blockflow.editor.editing.faces import Face, Faces
from blockflow.language.documents.document import SETTINGS, Document
from blockflow.language.documents.positions import Positions, read_positions
from blockflow.language.documents.variants import apply_variant
from blockflow.language.documents.wire_syntax import End, Wire, parse_wires
from blockflow.language.text.line_numbers import Map
from blockflow.views.drawing.netlist import Connection, Sheet, port_part

SIDES = {"in": "inputs", "out": "outputs"}


class Link(NamedTuple):
    """A subsystem's own port counts as a block, such as `in.error`, whose one port has no name."""

    source: End
    target: End


def document_from(text: str, path: Path) -> Document:
    """A text with nothing in it is a diagram with nothing in it."""
    is_blank = all(line.lstrip()[:1] in "#" for line in text.split("\n"))
    return Document(Map(), path.parent) if is_blank else Document.parse(text, path)


class Sketch:
    """Edits change its attributes. They replace a block's entry, and never change one in place.

    positions: those under `layout`, of the blocks that are there.
    """

    def __init__(self, document: Document, variant: str | None) -> None:
        self.base, self.variant, self.document = document, variant, document.copy()
        if variant is not None:
            apply_variant(self.document, variant)
        tree = self.document.tree
        self.faces = Faces(self.document)
        self.blocks: dict[str, Any] = dict(tree["blocks"])
        self.params: dict[str, Any] = dict(tree["params"])
        self.settings = {key: tree[key] for key in SETTINGS if key in tree}
        self.ports = [f"{side}.{port}" for side, key in SIDES.items() for port in tree[key]]
        self.wires = list(dict.fromkeys(map(self.link, parse_wires(tree["wires"], Problems()))))
        given = read_positions(tree["layout"], Problems())
        self.positions: Positions = {name: given[name] for name in self.names() if name in given}

    def copy(self) -> "Sketch":
        """One to edit. It shares the faces, which take the longest to make."""
        twin = copy.copy(self)
        for name in ("blocks", "params", "settings", "ports", "wires", "positions"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def names(self) -> list[str]:
        return [*self.blocks, *self.ports]

    def face(self, name: str) -> Face:
        if name in self.ports:
            is_input = name.startswith("in.")
            return Face(None, None, {} if is_input else {"": Input()}, {"": Output()} if is_input else {}, {})
        return self.faces.of(self.blocks.get(name))

    def remove(self, names: Collection[str]) -> None:
        """Blocks and their wires."""
        self.blocks = {name: entry for name, entry in self.blocks.items() if name not in names}
        self.ports = [name for name in self.ports if name not in names]
        self.wires = [wire for wire in self.wires if all(end.block not in names for end in wire)]
        self.positions = {name: at for name, at in self.positions.items() if name not in names}

    def link(self, wire: Wire) -> Link:
        """The ports that a wire stands for, where it may name only blocks."""
        source, target, _ = wire
        if self.face(target.block).any_input and not target.port:
            target = End(target.block, str(source).replace(".", "_"))
        return Link(self._named(source, "outputs"), self._named(target, "inputs"))

    def spelled(self, end: End, side: str) -> str:
        """As one would write it: with no port where the block has only the one."""
        face = self.face(end.block)
        return end.block if list(getattr(face, side)) == [end.port] and not face.any_input else str(end)

    def free_name(self, wish: str) -> str:
        """One that no variant uses either."""
        overlays = (overlay for overlay in self.base.tree["variants"].values() if isinstance(overlay, dict))
        taken = {*self.names(), *self.base.tree["blocks"], *self.params, *itertools.chain(*overlays)}
        numbered = (f"{wish.rstrip('0123456789')}{number}" for number in itertools.count(2))
        return next(name for name in itertools.chain([wish], numbered) if name not in taken)

    def sheet(self) -> Sheet:
        """Without the wires to blocks that are not there, which the check reports."""
        names = set(self.names())
        wires = [wire for wire in self.wires if {wire.source.block, wire.target.block} <= names]
        wired_in, wired_out = defaultdict(list), defaultdict(list)
        for source, target in wires:
            wired_in[target.block].append(target.port)
            wired_out[source.block].append(source.port)
        parts = {
            name: self.faces.part(name, entry, wired_in[name], wired_out[name])
            for name, entry in self.blocks.items()
        }
        connections = [
            Connection(source, target, "object" if self.kind_of(source, "outputs") else "scalar")
            for source, target in wires
        ]
        return Sheet("", parts | {name: port_part(name) for name in self.ports}, connections)

    def kind_of(self, end: End, side: str) -> type | None:
        """The class of the objects that a port carries, or None for a vector."""
        port = getattr(self.face(end.block), side).get(end.port)
        return port.kind if port else None

    def _named(self, end: End, side: str) -> End:
        own = [port for port in self.ports if port.startswith(f"{end.block}.")]
        if own and end.block not in self.blocks:
            return End(str(end) if end.port else own[0])
        return End(end.block, end.port or next(iter(getattr(self.face(end.block), side)), ""))
