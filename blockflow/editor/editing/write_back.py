"""From an edited sketch to the values of its file. Within a variant, only that variant's changes are rewritten."""

from collections.abc import Callable
from typing import Any

from blockflow.core.errors import InputError
from blockflow.editor.editing.sketch import SIDES, Sketch
from blockflow.editor.editing.wire_lines import filtered, listed, rewired, wires_of
from blockflow.language.documents.document import KEYS, Document
from blockflow.language.documents.variants import NAMED_NUMBERS
from blockflow.language.text.line_numbers import copy_map, place

Tree = dict[str, Any]


def written_back(tree: Tree, before: Sketch, after: Sketch) -> Tree:
    """`tree` is the file's own, and `before` its sketch."""
    tree = _in_base(tree, before, after) if after.variant is None else _in_variant(tree, before, after)
    for side, key in SIDES.items() if after.ports != before.ports else ():
        tree = with_section(
            tree, key, [port.partition(".")[2] for port in after.ports if port.startswith(f"{side}.")]
        )
    elsewhere = {*mapping(tree.get("blocks")), *(key for each in _overlays(tree).values() for key in each)}
    gone = set(before.names()) - set(after.names()) - elsewhere
    layout = {name: at for name, at in mapping(tree.get("layout")).items() if name not in gone}
    moved = {name: at.written() for name, at in after.positions.items() if at != before.positions.get(name)}
    return with_section(tree, "layout", layout | moved)


def with_section(tree: Tree, key: str, value: Any) -> Tree:
    """A new key goes in its usual place. One that is emptied is taken out."""
    if value is None or value in ([], {}):
        is_blank = value is not None and not tree.get(key)
        return tree if is_blank else {name: item for name, item in tree.items() if name != key}
    if key in tree:
        return {**tree, key: value}
    items, earlier = list(tree.items()), KEYS[: KEYS.index(key)]
    index = max((index + 1 for index, name in enumerate(tree) if name in earlier), default=0)
    return dict([*items[:index], (key, value), *items[index:]])


def mapping(section: Any) -> Tree:
    return dict(section) if isinstance(section, dict) else {}


def _overlays(tree: Tree) -> dict[str, Tree]:
    return {name: mapping(overlay) for name, overlay in mapping(tree.get("variants")).items()}


def _changes(old: Tree, new: Tree) -> Tree:
    """None stands for what is gone."""
    return {key: new.get(key) for key in old | new if key not in new or repr(old.get(key)) != repr(new[key])}


def _needs_rewiring(before: Sketch, after: Sketch) -> bool:
    """A block's bare name means another port once its type has changed."""
    kept = before.blocks.keys() & after.blocks.keys()
    return before.wires != after.wires or any(
        before.face(name).kind != after.face(name).kind for name in kept
    )


def _in_base(tree: Tree, before: Sketch, after: Sketch) -> Tree:
    for key, value in _changes(before.settings, after.settings).items():
        tree = with_section(tree, key, value)
    for key in ("params", "blocks"):
        if _changes(getattr(before, key), getattr(after, key)):
            tree = with_section(tree, key, getattr(after, key))
    if _needs_rewiring(before, after):
        tree = with_section(tree, "wires", rewired(listed(tree.get("wires")), after.wires, after))
    gone = before.blocks.keys() - after.blocks.keys()
    changed = {name: rest for name, own in _overlays(tree).items() if (rest := _without(own, gone)) != own}
    return {**tree, "variants": {**tree["variants"], **changed}} if changed else tree


def _without(overlay: Tree, blocks: set[str]) -> Tree:
    """A variant's changes to a block that is deleted would be errors, or bring it back."""
    rest = {key: value for key, value in overlay.items() if key not in blocks}
    wires = filtered(
        listed(rest.get("wires")), lambda wire: blocks.isdisjoint([wire.source.block, wire.target.block])
    )
    unwired = [end for end in listed(rest.get("unwire")) if str(end).partition(".")[0].strip() not in blocks]
    return _with_lines(_with_lines(rest, "wires", wires), "unwire", unwired)


def _with_lines(overlay: Tree, key: str, lines: list[Any]) -> Tree:
    if lines == listed(overlay.get(key)):
        return overlay
    return (
        {**overlay, key: lines} if lines else {name: value for name, value in overlay.items() if name != key}
    )


def _in_variant(tree: Tree, before: Sketch, after: Sketch) -> Tree:
    name, base = str(after.variant), before.base

    def laid(changes: Tree) -> Sketch:
        return Sketch(Document(copy_map({**base.tree, "variants": {name: changes}}), base.folder), name)

    overlay = _with_values(_overlays(tree)[name], before, after)
    for block, entry in _changes(before.blocks, after.blocks).items():
        if block in base.tree["blocks"]:
            overlay[block] = entry and _block_changes(block, mapping(overlay.get(block)), after, laid)
        else:
            _put(overlay, block, entry)
    if _needs_rewiring(before, after):
        inherited = laid(
            {key: value for key, value in overlay.items() if key not in ("wires", "unwire")}
        ).wires
        said = {after.link(wire) for line in listed(overlay.get("wires")) for wire in wires_of(line)}
        own = [wire for wire in after.wires if wire in said or wire not in inherited]
        fed = {wire.target for wire in after.wires}
        overlay = _with_lines(overlay, "wires", rewired(listed(overlay.get("wires")), own, after))
        overlay = _with_lines(
            overlay, "unwire", [str(target) for _, target in inherited if target not in fed]
        )
    result = laid(overlay)
    is_same = all(
        mapping(result.blocks.get(block)) == mapping(entry) for block, entry in after.blocks.items()
    )
    if not is_same or (_needs_rewiring(before, after) and set(result.wires) != set(after.wires)):
        message = (
            f"A variant cannot say this change. Make it in the diagram itself, or in the text of {name}."
        )
        raise InputError(message, place(base.tree["variants"], name))
    is_blank = not overlay and not tree["variants"][name]
    return tree if is_blank else {**tree, "variants": {**tree["variants"], name: overlay}}


def _with_values(overlay: Tree, before: Sketch, after: Sketch) -> Tree:
    """A setting or param that is cleared goes back to the diagram's own."""
    overlay, params = dict(overlay), mapping(overlay.get("params"))
    for key, value in _changes(before.settings, after.settings).items():
        _put(overlay, key, value)
    for key, value in _changes(before.params, after.params).items():
        _put(overlay if key in overlay and key not in after.blocks else params, key, value)
    if params != mapping(overlay.get("params")):
        _put(overlay, "params", params or None)
    return overlay


def _put(values: Tree, key: str, value: Any) -> None:
    if value is None:
        values.pop(key, None)
    else:
        values[key] = value


def _block_changes(block: str, changes: Tree, after: Sketch, laid: Callable[[Tree], Sketch]) -> Tree:
    """Mended against what they give, since a change of type drops some parameters and uncovers others."""
    wanted, base = after.blocks[block], mapping(after.base.tree["blocks"][block])
    if wanted.get("type") != changes.get("type", base.get("type")):
        changes = {"type": None, **changes} | {"type": wanted.get("type")}
    for _ in range(2):
        given = laid({block: changes}).blocks[block]
        for key, value in _changes(given, wanted).items():
            if key in NAMED_NUMBERS and isinstance(value, dict) and isinstance(base.get(key), dict):
                changes[key] = _changes(base[key], value)
            elif key not in wanted and key in changes:
                del changes[key]
            else:
                changes[key] = value
    return changes
