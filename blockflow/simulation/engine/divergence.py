"""Noticing that a run has diverged, and where."""

import numpy as np

from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph
from blockflow.simulation.engine.arena import Arena

# Low enough that a plant is caught before the squares of its outputs overflow in some other block.
DIVERGED = 1e100


class DivergenceCheck:
    """Every vector output, in the order computed, and what each may hold."""

    def __init__(self, graph: Graph, arena: Arena) -> None:
        self._floats = arena.floats
        self._entries = [
            (End(node.name, port), position, index)
            for node, _, ports in graph.schedule
            for port in ports
            if node.outputs[port].kind is None
            for position, index in enumerate(arena.indices(node.name, port))
        ]
        ends = [end for end, _, _ in self._entries]
        physical = np.array([graph.nodes[end.block].outputs[end.port].physical for end in ends], bool)
        self.indices = np.array([index for _, _, index in self._entries], np.intp)
        self.limits = np.where(physical, DIVERGED, np.finfo(float).max)
        self.gaps = np.array([end in graph.gaps for end in ends], bool)

    def fault(self) -> tuple[End, int, float] | None:
        """The first output that is out of bounds, the position in it, and its value."""
        values = self._floats[self.indices]
        sound = (np.abs(values) <= self.limits) | (self.gaps & np.isnan(values))
        if sound.all():
            return None
        first = int(sound.argmin())
        return self._entries[first][0], self._entries[first][1], float(values[first])
