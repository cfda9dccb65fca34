"""Making wires, and choosing ports for those that a gesture leaves open."""

import itertools

from blockflow.core.errors import InputError
from blockflow.editor.editing.sketch import Link, Sketch
from blockflow.language.documents.wire_syntax import End


def connect(sketch: Sketch, source: End, target: End) -> None:
    """An input has one wire, so this replaces any other. A scope's input with no name is a new one."""
    if not target.port and sketch.face(target.block).any_input:
        target = End(target.block, _new_port(sketch, source, target.block))
    if Link(source, target) not in sketch.wires:
        sketch.wires = [*(wire for wire in sketch.wires if wire.target != target), Link(source, target)]


def splice(sketch: Sketch, name: str, target: End) -> None:
    """Put a block into the wire to `target`, by the first of its ports that fit."""
    source = next((wire.source for wire in sketch.wires if wire.target == target), None)
    if source is None:
        raise InputError(f"There is no wire to {target}.")
    face, kind = sketch.face(name), sketch.kind_of(source, "outputs")
    into = next((port for port, declared in face.inputs.items() if declared.kind is kind), None)
    out = next((port for port, declared in face.outputs.items() if declared.kind is kind), None)
    if into is not None and out is not None:
        connect(sketch, End(name, out), target)
    if into is not None or (face.any_input and kind is None):  # One with no output branches off.
        connect(sketch, source, End(name, into or ""))


def refit(sketch: Sketch, name: str) -> None:
    """After a change of type: drop the wires to ports that are gone. A controller's new `model` or `y` comes from
    the block that fed it before, or else from the plant that it drives.
    """
    face = sketch.face(name)
    if face.kind is None:
        return
    lost = [
        wire for wire in sketch.wires if wire.target.block == name and wire.target.port not in face.inputs
    ]
    lost = [] if face.any_input else lost
    lost += [
        wire for wire in sketch.wires if wire.source.block == name and wire.source.port not in face.outputs
    ]
    sketch.wires = [wire for wire in sketch.wires if wire not in lost]
    feeders = [wire.source.block for wire in lost if wire.target.block == name]
    driven = [wire.target.block for wire in sketch.wires if wire.source.block == name]
    plants = [block for block in driven if face.role == "controller" and sketch.face(block).role == "plant"]
    for port, declared in face.inputs.items():
        if declared.optional or any(wire.target == End(name, port) for wire in sketch.wires):
            continue
        for block in [*feeders, *plants] if declared.kind else plants:
            offered = sketch.face(block).outputs.get(port)
            if offered and offered.kind is declared.kind:
                connect(sketch, End(block, port), End(name, port))
                break


def _new_port(sketch: Sketch, source: End, scope: str) -> str:
    """Plots know a signal by such names as y, u and ref."""
    face = sketch.face(source.block)
    by_port = face.role in ("plant", "external", "controller") or len(face.outputs) > 1
    own = source.block.rpartition(".")[2]
    taken = {wire.target.port for wire in sketch.wires if wire.target.block == scope}
    wishes = [*[source.port, f"{own}_{source.port}"] * by_port, own]
    numbered = (f"{own}{number}" for number in itertools.count(2))
    return next(port for port in itertools.chain(wishes, numbered) if port and port not in taken)
