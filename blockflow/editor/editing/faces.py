"""A block's ports and symbol, as far as they can be known of an entry that may be faulty."""

import contextlib
import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from blockflow.core.block import Block
from blockflow.core.errors import InputError, Problems
from blockflow.core.model import Model
from blockflow.core.ports import Input, Output, Port
from blockflow.language.catalog.block_tables import specimen_ports
from blockflow.language.documents.document import Document
from blockflow.language.documents.instantiation import instantiate
from blockflow.language.documents.registry import Subsystem
from blockflow.language.documents.validation import reported_at
from blockflow.views.drawing.netlist import Part, block_part, subsystem_part


class Face(NamedTuple):
    """`kind` is None for an unknown type, and `block` where the parameters make none."""

    kind: type[Block] | None
    block: Block | None
    inputs: dict[str, Input]
    outputs: dict[str, Output]
    named_widths: Mapping[str, int]

    @property
    def role(self) -> str:
        return self.kind.role if self.kind else "math"

    @property
    def any_input(self) -> Input | None:
        return self.kind.any_input if self.kind else None

    def width(self, port: Port) -> int | None:
        """Where the block settles it without its wires."""
        width = self.named_widths.get(port.width) if isinstance(port.width, str) else port.width
        return width if self.block and isinstance(width, int) else None


class Faces:
    """Of the entries of one document, whose params and imports they may use."""

    def __init__(self, document: Document) -> None:
        self.params, self.registry = document.params(), document.registry(Problems())
        self._folder, self._time_unit = document.folder, document.tree.get("time_unit") or "s"
        self._known: dict[str, Face] = {}

    def of(self, entry: Any) -> Face:
        if (key := repr(entry)) not in self._known:
            self._known[key] = self._face(entry)
        return self._known[key]

    def part(self, name: str, entry: Any, wired_in: Collection[str], wired_out: Collection[str]) -> Part:
        """A wire to a port that the block lacks is given one, so that it can be seen and mended."""
        face = self.of(entry)
        inputs = face.inputs | {port: Input() for port in wired_in if port not in face.inputs}
        outputs = face.outputs | {port: Output() for port in wired_out if port not in face.outputs}
        is_sound = face.any_input or (inputs.keys(), outputs.keys()) == (
            face.inputs.keys(),
            face.outputs.keys(),
        )
        if face.kind is Subsystem:
            return subsystem_part(name, list(inputs), list(outputs))
        if face.block and is_sound:
            return block_part(name, face.block, inputs, outputs, wired_in, self._period(face.block))
        kind = str(entry.get("type", "?"))[:40] if isinstance(entry, dict) else "?"
        return Part(name, "box", face.role, (kind,), (), True, tuple(inputs), tuple(outputs))

    def _period(self, block: Block) -> str:
        with contextlib.suppress(InputError, KeyError, TypeError):  # of a faulty or missing dt
            if block.period and not math.isclose(block.period, float(self.params["dt"])):
                return f"{block.period:g} {self._time_unit}"
        return ""

    def _face(self, entry: Any) -> Face:
        try:
            kind = self.registry.find(entry.get("type") if isinstance(entry, dict) else None)
        except (InputError, ImportError):
            return Face(None, None, {}, {}, {})
        with contextlib.suppress(InputError), reported_at("", entry, None):  # the check reports it
            if block := instantiate("", entry, self.params, self.registry, self._folder, Problems()):
                ports = _ports_of_file(block) if isinstance(block, Subsystem) else block.ports()
                return Face(kind, block, *_by_side(ports), block.named_widths())
        return Face(kind, None, *_by_side(specimen_ports(kind) or {}), {})


def _ports_of_file(subsystem: Subsystem) -> dict[str, Port]:
    """Outputs have a mark before their names, since an input may have the same."""
    tree = Document.read(subsystem.file).tree
    ports: dict[str, Port] = {str(name): Input("any") for name in tree["inputs"]}
    ports |= {f".{name}": Output("any") for name in tree["outputs"]}
    if len(tree["inputs"]) == len(tree["outputs"]) == 1:
        ports.setdefault(".model", Output(("m", "l"), "Its blocks together, as a model.", kind=Model))
    return ports


def _by_side(ports: Mapping[str, Port]) -> tuple[dict[str, Input], dict[str, Output]]:
    return (
        {name: port for name, port in ports.items() if isinstance(port, Input)},
        {name.removeprefix("."): port for name, port in ports.items() if isinstance(port, Output)},
    )
