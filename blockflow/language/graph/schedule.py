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

    def call_of(end: End) -> tuple[str, str]:
        return end.block, nodes[end.block].outputs[end.port].function

    for key, (node, _, ports) in calls.items():
        for output in ports:
            needs.add_edges_from(
                (call_of(node.links[port].source), key, {"port": port}) for port in node.feedthrough(output)
            )
            if not isinstance(named := node.outputs[output].feedthrough, bool):
                own = (call_of(End(node.name, port)) for port in named if port in node.outputs)
                needs.add_edges_from((other, key) for other in own if other != key)
        # A subsystem's model copies its blocks' state before they change it.
        needs.add_edges_from(
            (key, call_of(End(inner.name, port))) for inner in node.members for port in inner.outputs
        )
    for key, (node, _, _) in calls.items():
        for port, (source, _) in node.links.items():
            if node.inputs[port].latest and not nx.has_path(needs, key, call_of(source)):
                needs.add_edge(call_of(source), key, port=port)
    try:
        return [calls[key] for key in nx.lexicographical_topological_sort(needs)]
    except nx.NetworkXUnfeasible:
        for knot in nx.strongly_connected_components(needs):
            if len(knot) > 1 or needs.has_edge(min(knot), min(knot)):
                cycle = nx.find_cycle(needs.subgraph(knot), min(knot))
                _report_loop(
                    [(nodes[hop[1][0]], needs.edges[hop]["port"]) for hop in cycle if needs.edges[hop]],
                    problems,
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
