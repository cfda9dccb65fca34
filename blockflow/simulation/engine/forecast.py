"""`c.forecast(port, t)`: what an input will be, found by running the stateless blocks behind it at that time."""

import functools
from collections.abc import Mapping

from blockflow.core.block import Context
from blockflow.core.parameters import Array
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.preview import behind


class Forecast:
    def __init__(self, graph: Graph, contexts: Mapping[str, Context], node: Node) -> None:
        self._graph, self._contexts, self._node = graph, contexts, node
        self._remembered = functools.lru_cache(maxsize=2**14)(self._compute)
        self._is_certain = functools.cache(
            lambda source: all(other.block.stateless for other in behind(graph.nodes[source], graph.nodes))
        )
        self._function = functools.cache(lambda node, name: node.block.function(name, node.site))

    def __call__(self, port: str, t: float) -> Array:
        return self._value(self._node.links[port].source, round(t / self._graph.dt))

    def _value(self, end: End, tick: int) -> Array:
        return (self._remembered if self._is_certain(end.block) else self._compute)(end, tick)

    def _compute(self, end: End, tick: int) -> Array:
        node = self._graph.nodes[end.block]
        if not node.block.stateless:  # so its future is unknown
            return self._live(end).copy()
        if tick < node.offset:
            return 0 * self._live(end)
        last_run = tick - (tick - node.offset) % node.period
        inputs = {link.source: self._value(link.source, last_run) for link in node.links.values()}
        touched = [
            *inputs,
            *(End(node.name, port) for port, output in node.outputs.items() if not output.kind),
        ]
        present = [self._live(other).copy() for other in touched]
        try:
            for source, value in inputs.items():
                self._live(source)[:] = value
            self._function(node, node.outputs[end.port].function)(
                self._contexts[node.name], last_run * self._graph.dt
            )
            return self._live(end).copy()
        finally:
            for other, value in zip(touched, present, strict=True):
                self._live(other)[:] = value

    def _live(self, end: End) -> Array:
        return getattr(self._contexts[end.block], end.port)
