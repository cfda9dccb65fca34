"""What each recorded signal is to the loop, judged by its name and its wiring."""

import re
from collections import defaultdict
from typing import Literal

from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node

Meaning = Literal["output", "reference", "estimate", "input", "other"]

# Each may be followed by a number or a suffix, as in y2 and u_limited.
_NAMES: dict[Meaning, str] = {
    "reference": r"(\w+_)?(ref|reference|setpoint|set_point|sp|target)|r",
    "estimate": r"y_?(hat|pred|est)",
    "output": r"y|output|pv",
    "input": r"u|input|control|mv",
}
_PLANTS = ("plant", "external")


def meanings(signals: list[str], graph: Graph | None) -> dict[str, Meaning]:
    found = {signal: _by_name(signal.rpartition(".")[2]) for signal in signals}
    if graph is None:
        return found
    readers = defaultdict(list)
    for node in graph.nodes.values():
        for port, link in node.links.items():
            readers[link.source].append((node, port))
    for signal in signals:
        scope, _, port = signal.rpartition(".")
        if found[signal] == "other":
            source = graph.nodes[scope].links[port].source
            found[signal] = _by_wiring(graph.nodes[source.block], source, readers[source])
    return found


def _by_name(port: str) -> Meaning:
    for meaning, pattern in _NAMES.items():
        if re.fullmatch(rf"({pattern})(\d*|_\w+)", port, re.IGNORECASE):
            return meaning
    return "other"


def _by_wiring(node: Node, source: End, readers: list[tuple[Node, str]]) -> Meaning:
    role, is_main = node.block.role, source.port == next(iter(node.outputs))
    is_compared = any("-" in getattr(reader.block, "signs", "") for reader, _ in readers)
    if any(port == "ref" for _, port in readers) or (role == "source" and is_compared):
        return "reference"
    if role in _PLANTS and is_main:
        return "output"
    if (role == "controller" and is_main) or any(reader.block.role in _PLANTS for reader, _ in readers):
        return "input"
    return "estimate" if source.port == "y_hat" else "other"
