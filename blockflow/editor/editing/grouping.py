"""Making a subsystem of some blocks: a new file, and one block in their place."""

import itertools
import re
from collections.abc import Collection

from blockflow.core.errors import InputError
from blockflow.editor.editing.clipboard import centre, params_used
from blockflow.editor.editing.draft import Draft, patched_diagram
from blockflow.editor.editing.sketch import Link, Sketch, document_from
from blockflow.editor.editing.wire_lines import filtered, listed, rewired, wires_of
from blockflow.editor.editing.write_back import mapping
from blockflow.language.documents.access import unsaved_text
from blockflow.language.documents.positions import Position
from blockflow.language.documents.subsystems import check_name
from blockflow.language.documents.wire_syntax import End

_PORT_GAP, _PORT_PITCH = 22, 6


def group(draft: Draft, names: list[str], name: str) -> None:
    check_name(name, in_subsystem=bool(draft.sketch.ports))
    sketch, path = draft.sketch, draft.path.with_name(f"{name}.yaml")
    blocks = {own: entry for own, entry in sketch.blocks.items() if own in names}
    if sketch.free_name(name) != name or path.exists() or unsaved_text(path) is not None:
        raise InputError(f"There is a block '{name}' or a file {path.name} already. Choose another name.")
    if not blocks:
        raise InputError("Select the blocks that the subsystem is to hold.")
    _refuse_what_variants_change(draft, blocks)
    inward = [
        wire for wire in sketch.wires if wire.source.block not in blocks and wire.target.block in blocks
    ]
    outward = [
        wire for wire in sketch.wires if wire.source.block in blocks and wire.target.block not in blocks
    ]
    inputs, outputs = _port_names(sketch, inward, ()), _port_names(sketch, outward, ["model"])
    inner = [
        *(Link(End(f"in.{inputs[source]}"), target) for source, target in inward),
        *(wire for wire in sketch.wires if wire.source.block in blocks and wire.target.block in blocks),
        *(Link(source, End(f"out.{port}")) for source, port in outputs.items()),
    ]
    params = params_used(blocks, sketch.params)
    tree = {
        "import": draft.tree.get("import"),
        "params": params,
        "inputs": list(inputs.values()),
        "outputs": list(outputs.values()),
        "blocks": blocks,
        "wires": _lines(draft, inner, list(inputs.values()), list(outputs.values())),
        "layout": _layout(draft, blocks, inputs.values(), outputs.values()),
    }
    # It is cut from the outer text, so that the blocks keep their comments and form.
    body = re.sub(r"\A(\s*#.*\n)*", "", draft.text)
    text = patched_diagram(body, {key: value for key, value in tree.items() if value}, path)
    draft.new_files[path] = re.sub(r"\n{3,}", "\n\n", text).strip("\n") + "\n"
    sketch.remove(blocks)
    passed = {"params": {param: param for param in params}} if params else {}
    sketch.blocks[name] = {"type": "Subsystem", "file": path.name, **passed}
    sketch.wires += [Link(source, End(name, port)) for source, port in inputs.items()]
    sketch.wires += [Link(End(name, outputs[source]), target) for source, target in outward]
    is_flipped = all(draft.shown[own].flipped for own in blocks)
    draft.put({name: centre([draft.shown[own] for own in blocks])._replace(flipped=is_flipped)})
    draft.selection = [name]


def _refuse_what_variants_change(draft: Draft, blocks: Collection[str]) -> None:
    """Within a variant the diagram keeps its blocks, so the other variants lose nothing."""
    for variant, overlay in (
        mapping(draft.tree.get("variants")).items() if draft.sketch.variant is None else ()
    ):
        changes = mapping(overlay)
        ends = (end for line in listed(changes.get("wires")) for wire in wires_of(line) for end in wire[:2])
        unwired = (str(end).partition(".")[0] for end in listed(changes.get("unwire")))
        for name in {*changes, *(end.block for end in ends), *unwired}.intersection(blocks):
            raise InputError(
                f"The variant {variant} changes {name} or its wires, and a variant cannot reach into a subsystem. "
                f"Leave {name} out of the selection, or change that variant first."
            )


def _port_names(sketch: Sketch, wires: list[Link], reserved: Collection[str]) -> dict[End, str]:
    names: dict[End, str] = {}
    for source in dict.fromkeys(wire.source for wire in wires):
        own = source.block.rpartition(".")[2]
        wishes = [source.port if len(sketch.face(source.block).outputs) > 1 else own, f"{own}_{source.port}"]
        numbered = (f"{own}{number}" for number in itertools.count(2))
        taken = {*reserved, *names.values()}
        names[source] = next(wish for wish in itertools.chain(wishes, numbered) if wish not in taken)
    return names


def _lines(draft: Draft, wires: list[Link], inputs: list[str], outputs: list[str]) -> list[str]:
    inside = Sketch(document_from(draft.text, draft.path), draft.sketch.variant)
    own = filtered(listed(draft.tree.get("wires")), lambda wire: inside.link(wire) in wires)
    inside.ports = [*(f"in.{port}" for port in inputs), *(f"out.{port}" for port in outputs)]
    return rewired(own, wires, inside)


def _layout(
    draft: Draft, blocks: Collection[str], inputs: Collection[str], outputs: Collection[str]
) -> dict[str, object]:
    positions = {name: draft.shown[name] for name in blocks}
    if all(at.flipped for at in positions.values()):  # Then the subsystem's own block is flipped instead.
        positions = {name: Position(-x, y) for name, (x, y, _) in positions.items()}
    xs, middle = [at.x for at in positions.values()], centre(list(positions.values()))
    for side, ports, x in (("in", inputs, min(xs) - _PORT_GAP), ("out", outputs, max(xs) + _PORT_GAP)):
        top = middle.y - _PORT_PITCH * (len(ports) - 1) // 2
        positions |= {
            f"{side}.{port}": Position(x, top + _PORT_PITCH * row) for row, port in enumerate(ports)
        }
    return {name: at.written() for name, at in positions.items()}
