"""What the wiring tells of a recorded signal: its entries' names, their bounds, and which references matter."""

from collections import defaultdict

import numpy as np

from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node

# The inputs by which a controller comes to know the plant's output.
_TOWARDS_THE_PLANT = ("model", "features", "y")


class LoopFacts:
    """Signals are named `scope.port`."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.readers = graph, defaultdict[End, list[tuple[Node, str]]](list)
        for node in graph.nodes.values():
            for port, link in node.links.items():
                self.readers[link.source].append((node, port))
        self._bounds: dict[End, tuple[Node, str]] = {}
        for node in graph.with_role("controller"):
            self._bounds[End(node.name, next(iter(node.outputs), ""))] = node, "u"
            if "y_min" in node.site.arrays:
                self._bounds |= dict.fromkeys(self._controlled_by(node), (node, "y"))

    def source(self, signal: str) -> End:
        scope, _, port = signal.rpartition(".")
        return self.graph.nodes[scope].links[port].source

    def names(self, signal: str) -> tuple[str, ...]:
        """Those that its source declares, or else a block that reads it, as a plant does its input."""
        end = self.source(signal)
        ports = [
            self.graph.nodes[end.block].outputs[end.port],
            *(node.inputs[port] for node, port in self.readers[end]),
        ]
        return next((port.names for port in ports if len(port.names) == self.graph.width(end)), ())

    def bounds(self, signal: str, entry: int) -> tuple[float, ...]:
        """The finite bounds that a controller keeps it in."""
        if (end := self.source(signal)) not in self._bounds:
            return ()
        node, name = self._bounds[end]
        given = (node.site.arrays.get(f"{name}_{side}", np.empty(0)) for side in ("min", "max"))
        fitting = (float(values[entry]) for values in given if values.shape == (self.graph.width(end),))
        return tuple(filter(np.isfinite, fitting))

    def is_unweighted(self, signal: str, entry: int) -> bool:
        """Whether it is a reference to which all that follow it give no weight."""
        followers = [
            node
            for node, port in self.readers[self.source(signal)]
            if port == "ref" and node.block.role != "scope"
        ]
        return bool(followers) and all(_ignores(node, entry) for node in followers)

    def _controlled_by(self, controller: Node) -> set[End]:
        found, waiting = set[End](), [controller]
        while waiting:
            node = waiting.pop()
            is_sensor = node.block.role in ("math", "source")
            for end, _ in (
                link for port, link in node.links.items() if is_sensor or port in _TOWARDS_THE_PLANT
            ):
                source = self.graph.nodes[end.block]
                if source.block.role in ("plant", "external"):
                    found.add(
                        End(source.name, next(iter(source.outputs))) if source.outputs[end.port].kind else end
                    )
                elif end not in found and source.block.role != "controller":
                    found.add(end)
                    # Only what passes the signal on as it is, as noise and delays do, leads to the same quantity.
                    if source.block.role != "math" or not source.block.stateless:
                        waiting.append(source)
        return found


def _ignores(node: Node, entry: int) -> bool:
    weights = [node.site.arrays[name] for name in ("Q", "Q_terminal") if name in node.site.arrays]
    has_own_cost = any(getattr(node.block, name, None) is not None for name in ("cost", "terminal_cost"))
    return bool(weights) and not has_own_cost and not any(np.any(Q[entry]) for Q in weights)
