"""The lines under `wires`, changed no more than is needed for them to say a given set of wires."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from blockflow.core.errors import InputError
from blockflow.editor.editing.sketch import Link, Sketch
from blockflow.language.documents.wire_syntax import Wire, parse_wire

_ARROW = re.compile("(->|→)")


def listed(section: Any) -> list[Any]:
    """One line of text is a list of one."""
    return list(section) if isinstance(section, list) else [section] if section else []


def wires_of(line: Any) -> list[Wire]:
    """A line that is no wire has none, and so is left as it is."""
    try:
        return parse_wire(line)
    except InputError:
        return []


def rewired(lines: list[Any], wanted: list[Link], sketch: Sketch) -> list[Any]:
    """A new wire joins a line that ends in wires from the same output, where there is one."""
    staying = set(wanted)
    lines = filtered(lines, lambda wire: sketch.link(wire) in staying)
    said = {sketch.link(wire) for line in lines for wire in wires_of(line)}
    ends = {
        sketch.link(wires[-1]).source: index for index, line in enumerate(lines) if (wires := wires_of(line))
    }
    for source, target in (link for link in wanted if link not in said):
        if source in ends:
            lines[ends[source]] += f", {sketch.spelled(target, 'inputs')}"
        else:
            ends[source] = len(lines)
            lines.append(f"{sketch.spelled(source, 'outputs')} -> {sketch.spelled(target, 'inputs')}")
    return lines


def filtered(lines: list[Any], stays: Callable[[Wire], bool]) -> list[Any]:
    kept: list[Any] = []
    for line in lines:
        verdicts = list(map(stays, wires_of(line)))
        kept += [line] if all(verdicts) else _remains(line, verdicts)
    return kept


def _remains(line: str, stays: list[bool]) -> Iterator[str]:
    """A chain falls into pieces where a wire is taken out, and each piece keeps its spacing."""
    *parts, last = _ARROW.split(line)
    stages, arrows = parts[::2], parts[1::2]
    targets = [target for target, kept in zip(last.split(","), stays[len(stages) - 1 :], strict=True) if kept]
    hops = zip(
        arrows, [*stages[1:], ",".join(targets)], [*stays[: len(stages) - 1], bool(targets)], strict=True
    )
    piece = stages[0]
    for arrow, stage, kept in hops:
        if kept:
            piece += arrow + stage
            continue
        if _ARROW.search(piece):
            yield piece.strip()
        piece = re.sub(r"\s*\.\s*\w+", "", stage)  # Within a chain, a port names the input.
    if _ARROW.search(piece):
        yield piece.strip()


def renamed(section: Any, old: str, new: str) -> Any:
    """`wires` or `unwire`, with a block's new name."""
    if isinstance(section, list):
        return [renamed(line, old, new) for line in section]
    pattern = rf"(^|->|→|,)(\s*){re.escape(old)}(?!\w)"
    return re.sub(pattern, rf"\g<1>\g<2>{new}", section) if isinstance(section, str) else section
