"""Inputs whose future can be known, because only time and stateless blocks lie behind them."""

from blockflow.core.errors import Problems
from blockflow.language.graph.graph import Node


def behind(node: Node, nodes: dict[str, Node]) -> list[Node]:
    """The block and every other that it depends on, as far as the first ones that have state."""
    found, waiting = dict[Node, None](), [node]
    while waiting:
        if (source := waiting.pop()) not in found:
            found[source] = None
            waiting += [nodes[link.source.block] for link in source.links.values() if source.block.stateless]
    return list(found)


def check_forecasts(nodes: dict[str, Node], problems: Problems) -> None:
    for node in nodes.values():
        for port, link in node.links.items():
            for source in (
                behind(nodes[link.source.block], nodes) if node.inputs[port].forecast is True else ()
            ):
                if not source.block.stateless:
                    problems.add(
                        f"{node.label} looks ahead on '{port}', but the future of {source.label} is unknown. "
                        "Feed it from Reference blocks, through stateless blocks only, or turn preview off.",
                        link.where,
                    )
