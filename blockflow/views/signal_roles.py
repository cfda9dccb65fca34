"""What each recorded signal is to the loop, judged by its name and its wiring."""

import re
from typing import Literal

from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Node
from blockflow.views.loop_facts import LoopFacts

Meaning = Literal["output", "reference", "estimate", "input", "other"]

# Each may be followed by a number or a suffix, as in y2 and u_limited.
_NAMES: dict[Meaning, str] = {
    "reference": r"(\w+_)?(ref|reference|setpoint|set_point|sp|target)|r",
    "estimate": r"y_?(hat|pred|est)",
    "output": r"y|output|pv",
    "input": r"u|input|control|mv",
}
_PLANTS = ("plant", "external")


def meaning_of(signal: str, facts: LoopFacts | None) -> Meaning:
    found = _by_name(signal.rpartition(".")[2])
    if found != "other" or facts is None:
        return found
    source = facts.source(signal)
    return _by_wiring(facts.graph.nodes[source.block], source, facts.readers[source])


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
    if (role == "controller" and is_main) or any(
        reader.block.role in _PLANTS and port != "d" for reader, port in readers
    ):
        return "input"
    return "estimate" if source.port == "y_hat" else "other"
