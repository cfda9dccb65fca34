"""The part of a diagram that lies between chosen inputs and outputs."""

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from blockflow.core.errors import InputError, suggest
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node


class SignalPaths(NamedTuple):
    """inputs: input ports, whose wires are cut, and output ports, which are added to. outputs: output ports.
    upstream: the blocks that the outputs depend on. between: those of them that the inputs reach.
    """

    inputs: list[End]
    outputs: list[End]
    upstream: list[Node]
    between: list[Node]


def find_paths(graph: Graph, inputs: Sequence[str], outputs: Sequence[str]) -> SignalPaths:
    starts = [_port(graph, text, may_be_input=True) for text in inputs]
    ends = [_port(graph, text, may_be_input=False) for text in outputs]
    for side, ports in (("input", starts), ("output", ends)):
        if not ports or len(set(ports)) < len(ports):
            raise InputError(f"To linearise, name at least one {side}, and each once.")
    # 0 and 1 stand for all of the inputs and all of the outputs.
    flow = nx.DiGraph([(end.block, 1) for end in ends])
    flow.add_node(0)
    for node in graph.nodes.values():
        for port in node.inputs:
            source = node.links[port].source if port in node.links else None
            if End(node.name, port) in starts or source in starts:
                flow.add_edge(0, node.name)
            if source is not None and End(node.name, port) not in starts:
                flow.add_edge(source.block, node.name)
    upstream, reached = nx.ancestors(flow, 1) - {0}, nx.descendants(flow, 0)
    if 1 not in reached and not set(starts) & set(ends):
        raise InputError(
            f"No wires lead from {', '.join(map(str, starts))} to {', '.join(map(str, ends))}. "
            "Name the inputs first, and then the outputs."
        )
    nodes = [node for name, node in graph.nodes.items() if name in upstream]
    return SignalPaths(starts, ends, nodes, [node for node in nodes if node.name in reached])


def _port(graph: Graph, text: str, may_be_input: bool) -> End:
    """As in a wire, a bare block name stands for its main port."""
    name, _, port = (part.strip() for part in str(text).partition("."))
    if name in graph.subsystems:
        inner = next((block for block in graph.nodes if block.startswith(f"{name}/")), name)
        raise InputError(f"{name} is a subsystem. Name a block inside it, such as {inner}.")
    if name not in graph.nodes:
        raise InputError(f"There is no block '{name}'. {suggest(name, graph.nodes)}")
    node = graph.nodes[name]
    ports = {**node.inputs, **node.outputs} if may_be_input else node.outputs
    vectors = [key for key, declared in ports.items() if declared.kind is None]
    if not may_be_input and port in node.links:
        raise InputError(f"{text} is an input. To read it, name its source, {node.links[port].source}.")
    if port in ports and port not in vectors:
        raise InputError(f"{text} carries {ports[port].carries}. Name a port that carries a vector.")
    if not vectors or (port and port not in vectors):
        raise InputError(
            f"{node.label} has no {'port' if may_be_input else 'output'} '{port}'. {suggest(port, vectors)}"
        )
    return End(name, port or vectors[0])
