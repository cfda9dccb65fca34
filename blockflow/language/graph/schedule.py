"""The order in which a tick computes its outputs."""

import networkx as nx

from blockflow.core.errors import Problems
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Call, Node


def schedule(nodes: dict[str, Node], problems: Problems) -> list[Call]:
    """Ties are broken by name, so the order in which blocks were written changes nothing."""
    calls = _calls(nodes)
    needs = nx.DiGraph()
    needs.add_nodes_from(calls)
    for key, (node, _, ports) in calls.items():
        for output in ports:
            for port in node.feedthrough(output):
                source = node.links[port].source
                needs.add_edge(
                    (source.block, nodes[source.block].outputs[source.port].function), key, port=port
                )
    try:
        return [calls[key] for key in nx.lexicographical_topological_sort(needs)]
    except nx.NetworkXUnfeasible:
        for knot in nx.strongly_connected_components(needs):
            if len(knot) > 1 or needs.has_edge(min(knot), min(knot)):
                cycle = nx.find_cycle(needs.subgraph(knot), min(knot))
                _report_loop(
                    [(nodes[to[0]], needs.edges[start, to]["port"]) for start, to in cycle], problems
                )
        return []


def outputs_with_gaps(nodes: dict[str, Node], calls: list[Call]) -> set[End]:
    """Where NaN is a missing sample rather than a fault: outputs that lead to an input which handles gaps."""
    gaps = {
        link.source
        for node in nodes.values()
        for port, link in node.links.items()
        if node.inputs[port].handles_gaps
    }
    gaps |= {
        End(node.name, port)
        for node in nodes.values()
        for port, output in node.outputs.items()
        if output.has_gaps or node.block.role == "external"
    }
    for node, _, ports in reversed(calls):
        for output in ports:
            if End(node.name, output) in gaps and node.block.role == "math":
                gaps.update(node.links[port].source for port in node.feedthrough(output))
    return {end for end in gaps if not nodes[end.block].outputs[end.port].physical}


def _calls(nodes: dict[str, Node]) -> dict[tuple[str, str], Call]:
    calls: dict[tuple[str, str], Call] = {}
    for node in nodes.values():
        for port, output in node.outputs.items():
            call = calls.get((node.name, output.function), Call(node, output.function))
            calls[node.name, output.function] = call._replace(ports=(*call.ports, port))
    return calls


def _report_loop(hops: list[tuple[Node, str]], problems: Problems) -> None:
    lines = []
    for node, port in hops:
        source, where = node.links[port]
        lines.append(f"  {source} -> {node.name}.{port}" + (f"  ({where})" if where else ""))
    problems.add(
        "This is an algebraic loop: each of these blocks needs its input within the same tick.\n"
        + "\n".join(lines)
        + "\nPut a Delay on one of these wires, or close the loop through an output without feedthrough.",
        hops[0][0].links[hops[0][1]].where,
    )
