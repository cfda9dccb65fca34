"""Where a diagram with its plant cut out will not do on a rig what its author expects."""

from collections.abc import Iterable, Iterator, Mapping

from blockflow.core.errors import Problem
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.preview import behind

_DECIDING, _FAULTS = ("controller", "learner"), ("Noise", "Dropout")


def doubts_about(kept: Graph, plant: Node, given: Mapping[str, Node]) -> Iterator[Problem]:
    """`kept` has only the blocks on which the plant's input depends. `given` has the inputs' blocks as they were."""
    for node in _stand_ins(kept, plant):
        if node.name not in given:
            yield Problem(
                f"{node.label} stays with the controller, and acts on the real plant's signals. If it stands for "
                "something on the rig, take it out in a variant, or put it into one subsystem with the plant. "
                "If it is measured, make it an input.",
                node.where,
            )
    for name, source in given.items():
        for doubt in _about_input(kept, plant, source):
            yield Problem(f"The input {name} {doubt}", source.where)


def _stand_ins(graph: Graph, plant: Node) -> list[Node]:
    """Plants, simulated faults, and the sources that mix into a measurement or into a controller's output."""
    nodes = graph.nodes.values()
    mixed = _upstream(graph, (node.links["y"].source.block for node in nodes if _measures(node)))
    actuating = _upstream(graph, [plant.links["u"].source.block])
    mixed += actuating if any(node.block.role == "controller" for node in actuating) else []
    return [
        node
        for node in nodes
        if node.block.role == "plant"
        or (type(node.block).__name__ in _FAULTS and node.links)
        or (node.block.role == "source" and node in mixed)
    ]


def _measures(node: Node) -> bool:
    return node.block.role in _DECIDING and "y" in node.links


def _upstream(graph: Graph, names: Iterable[str]) -> list[Node]:
    """These blocks and those that feed them, as far as the plant, a controller or a learner."""
    found, waiting = list[Node](), list(names)
    while waiting:
        if (node := graph.nodes[waiting.pop()]) not in found:
            found.append(node)
            if node.block.role not in (*_DECIDING, "external"):
                waiting += [link.source.block for link in node.links.values()]
    return found


def _about_input(graph: Graph, plant: Node, source: Node) -> Iterator[str]:
    if source.name not in graph.nodes:
        yield "has no effect on the plant's input. Leave it out."
        return
    wires = [
        (node, port, link.source.block)
        for node in graph.nodes.values()
        for port, link in node.links.items()
        if link.source.block in graph.nodes
    ]
    if any(getattr(node.block, "preview", False) for node in graph.nodes.values()) and any(
        node.inputs[port].forecast and graph.nodes[source.name] in behind(graph.nodes[name], graph.nodes)
        for node, port, name in wires
    ):
        yield "has no known future, so `preview` takes it as constant. To keep the preview, do not make it an input."
    readers = [node for node, _, name in wires if name == source.name]
    if _runs_between(source, plant) and any(_runs_between(node, plant) for node in readers):
        yield "is given once in each period of the plant, though the simulation changes it more often."


def _runs_between(node: Node, plant: Node) -> bool:
    return bool(node.period % plant.period or node.offset % plant.period)
