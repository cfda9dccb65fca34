"""Changing a document: variants, and settings such as `ctrl.horizon=20`."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from blockflow.core.errors import InputError, Problems, Where, suggest
from blockflow.core.ports import Input, Port
from blockflow.language.catalog.block_tables import specimen_ports
from blockflow.language.documents.document import SETTINGS, Document
from blockflow.language.documents.instantiation import instantiate
from blockflow.language.documents.registry import Subsystem
from blockflow.language.documents.validation import reported_at
from blockflow.language.documents.wire_syntax import End, Wire, parse_end, parse_wires
from blockflow.language.text.line_numbers import Map, Seq, brief, copy_map, copy_seq, place

# A plant's and a subsystem's. To change one entry keeps the others, as it does among the diagram's own params.
NAMED_NUMBERS = ("constants", "params")


def apply_variant(document: Document, name: str) -> None:
    variants = document.tree["variants"]
    if name not in variants:
        raise InputError(f"There is no variant '{name}'. {suggest(name, variants)}", place(variants))
    overlay = variants[name] or {}
    if not isinstance(overlay, dict):
        raise InputError(f"Variant {name} must map blocks to their changes.", place(variants, name))
    _refuse_unused_params(document, overlay.get("params"))
    # Wires come last, when the blocks that they join are all there.
    for key in sorted(overlay, key=lambda key: key in ("unwire", "wires")):
        with document.problems.gathering(place(overlay, key)):
            _lay_over(document, key, overlay[key], place(overlay, key))


def apply_setting(document: Document, path: str, value: Any, where: Where | None = None) -> None:
    """`path` is a setting such as dt, a param, or a block's parameter, with dots or [0] to reach inside."""
    first, *rest = (key.strip() for key in re.sub(r"\[(\d+)\]", r".\1", path).split("."))
    tree = document.tree
    if first in tree["params"] and not (rest and first in tree["blocks"]):
        first, rest = "params", [first, *rest]
    if not rest:
        _lay_over(document, first, value, where)
        return
    section = tree["params"] if first == "params" else tree["blocks"].get(first)
    if not isinstance(section, dict):
        if "/" in first:
            outer = first.partition("/")[0]
            raise InputError(
                f"A subsystem changes only by its params, as in {outer}.params.NAME=VALUE.", where
            )
        raise InputError(f"There is no block '{first}'. {suggest(first, tree['blocks'])}", where)
    change = Map(where)
    change.put(rest[0], _replaced(section.get(rest[0]), rest[1:], value, where), where)
    if first == "params" and rest[0] not in section:
        raise InputError(f"There is no param '{rest[0]}'. {suggest(rest[0], section)}", where)
    _lay_over(document, first, change, where)


def change_setting(document: Document, key: str, value: Any, where: Where | None = None) -> None:
    """One of SETTINGS, even where a param has the same name."""
    document.tree.discard({"steps": "duration", "duration": "steps"}.get(key, ""))
    document.tree.put(key, value, where)


def remove_block(document: Document, name: str, where: Where | None = None) -> None:
    blocks = document.tree["blocks"]
    if name not in blocks:
        raise InputError(f"There is no block '{name}' to remove. {suggest(name, blocks)}", where)
    blocks.discard(name)
    wires = parse_wires(document.tree["wires"], document.problems)
    _store(document, [wire for wire in wires if name not in (wire.source.block, wire.target.block)])


def _lay_over(document: Document, key: str, value: Any, where: Where | None) -> None:
    tree = document.tree
    if key in ("wires", "unwire"):
        lines = copy_seq(value if isinstance(value, list) else [value])
        lines.where = lines.where or where
        if key == "wires":
            new = parse_wires(lines, document.problems)
            _rewire(document, [wire.target for wire in new], new)
        else:
            _rewire(document, [parse_end(str(line), where) for line in lines], [])
    elif key == "params" and isinstance(value, dict):
        for name in value:
            tree["params"].put(name, value[name], place(value, name) or where)
    elif value is None and key in tree["blocks"]:
        remove_block(document, key, where)
    elif isinstance(value, dict) and (key in tree["blocks"] or "type" in value):
        _change_block(document, key, value, where)
    elif key in tree["params"]:
        tree["params"].put(key, value, where)
    elif key in SETTINGS:
        change_setting(document, key, value, where)
    else:
        raise InputError(_why_not(document, key), where)


def _why_not(document: Document, key: str) -> str:
    blocks, (first, dot, rest) = document.tree["blocks"], key.partition(".")
    if key in blocks:
        return f"{key} is a block, so name its parameter, as in {key}.period."
    if dot and first in blocks:
        return f"In a variant, write this as {first}: {{{rest}: ...}}."
    if key == "blocks":
        return "A variant names the blocks that it changes directly. Remove the level `blocks:`."
    known = [*blocks, *document.tree["params"], *SETTINGS]
    return f"There is no block, param or setting '{key}'. {suggest(key, known)}"


def _refuse_unused_params(document: Document, params: Any) -> None:
    """A variant may bring params of its own, but one that no expression names is a slip of the pen."""
    known = document.tree["params"]
    if isinstance(params, dict) and (new := params.keys() - known.keys()):
        used = {word for text in set(texts_in(document.tree)) for word in re.findall(r"\w+", text)}
        for name in new - used:
            document.problems.add(f"There is no param '{name}'. {suggest(name, known)}", place(params, name))


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


def _change_block(document: Document, name: str, changes: dict[str, Any], where: Where | None) -> None:
    blocks = document.tree["blocks"]
    entry = copy_map(blocks[name]) if isinstance(blocks.get(name), dict) else Map(where)
    if "type" in changes and "type" in entry:
        with contextlib.suppress(InputError):  # an unknown type is reported when the diagram is checked
            registry = document.registry(Problems())
            old, new = registry.find(entry["type"]), registry.find(changes["type"])
            for key in old.model_fields.keys() - new.model_fields.keys():
                entry.discard(key)
    for key, value in changes.items():
        if value is None and key in entry:
            entry.discard(key)
        elif key in NAMED_NUMBERS and isinstance(value, dict) and isinstance(entry.get(key), dict):
            entry.put(key, _merged(entry[key], value, where), place(changes, key) or where)
        else:
            entry.put(key, value, place(changes, key) or where)
    blocks.put(name, entry, place(blocks, name) if name in blocks else where)


def _merged(old: dict[str, Any], changes: dict[str, Any], where: Where | None) -> Map:
    merged = copy_map(old)
    for key, value in changes.items():
        if value is None:
            merged.discard(key)
        else:
            merged.put(key, value, place(changes, key) or where)
    return merged


def _replaced(container: Any, path: list[str], value: Any, where: Where | None) -> Any:
    """A copy of `container` with `value` at `path`."""
    if not path:
        return value
    key, *rest = path
    if container is None or isinstance(container, dict):
        mapping = copy_map(container)
        mapping.put(key, _replaced(mapping.get(key), rest, value, where), where)
        return mapping
    if not isinstance(container, list) or not key.isdecimal() or int(key) >= len(container):
        raise InputError(f"There is no entry '{key}' in {brief(container)}. Lists count from 0.", where)
    items, index = copy_seq(container), int(key)
    items[index], items.places[index] = _replaced(items[index], rest, value, where), where
    return items


def _rewire(document: Document, freed: list[End], new: list[Wire]) -> None:
    """Take the old wires off the `freed` inputs, and add the `new` ones."""
    main_inputs = {name: _main_input(document, name) for name in {end.block for end in freed}}

    def explicit(end: End) -> End:
        return End(end.block, end.port or main_inputs.get(end.block, ""))

    gone = {explicit(end) for end in freed if explicit(end).port}
    old = parse_wires(document.tree["wires"], document.problems)
    _store(document, [wire for wire in old if explicit(wire.target) not in gone] + new)


def _main_input(document: Document, name: str) -> str:
    """A faulty block, which the check reports, is taken to have the usual ports of its type."""
    entry, registry = document.tree["blocks"].get(name), document.registry(Problems())
    ports: Mapping[str, Port] = {}
    with contextlib.suppress(InputError), reported_at(name, entry, None):
        block = instantiate(name, entry, document.params(), registry, document.folder, Problems())
        if isinstance(block, Subsystem):
            return next(iter(Document.read(block.file).tree["inputs"]), "")
        ports = block.ports() if block else {}
    if not ports and isinstance(entry, dict):
        with contextlib.suppress(InputError):
            ports = specimen_ports(registry.find(entry.get("type"))) or {}
    return next((port for port, kind in ports.items() if isinstance(kind, Input)), "")


def _store(document: Document, wires: list[Wire]) -> None:
    targets: dict[tuple[End, Where | None], list[str]] = {}
    for wire in wires:
        targets.setdefault((wire.source, wire.where), []).append(str(wire.target))
    lines = document.tree["wires"] = Seq(place(document.tree, "wires"))
    for (source, where), names in targets.items():
        lines.put(f"{source} -> {', '.join(names)}", where)
