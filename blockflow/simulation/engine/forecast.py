"""`c.forecast(port, t)`: what an input will be, found by running the stateless blocks behind it at that time."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow.core.block import Context
from blockflow.core.parameters import Array
from blockflow.jit import Compiled, Routine, copy_into, define, is_exporting, routine, scratch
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

    def filling(self, port: str, rows: Array, step: float) -> Routine:
        """A routine that takes a time, and sets the rows to the input's values from then on, a `step` apart."""
        if is_exporting():
            return _Compiled(self._graph, self._contexts, self._node.links[port].source, rows, step).fill

        def fill(t: float) -> None:
            for index, row in enumerate(rows):
                row[:] = self(port, t + index * step)

        return Routine(fill)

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


class _Compiled(Compiled, boundscheck=True):
    """The same forecast for an export. Python's is quicker to start, and remembers its values."""

    users_code = "The forecast"

    def __init__(
        self, graph: Graph, contexts: Mapping[str, Context], source: End, rows: Array, step: float
    ) -> None:
        nodes = behind(graph.nodes[source.block], graph.nodes)
        self.rows, self.step, self.dt = rows, float(step), graph.dt
        self.records = tuple(contexts[node.name]._view for node in nodes)
        self.value = _value_function(graph, nodes, source)

    @routine
    def fill(self, t: float) -> None:
        for index in range(len(self.rows)):
            self.value(self.records, round((t + index * self.step) / self.dt), self.dt, self.rows[index])


def _value_function(graph: Graph, nodes: list[Node], end: End) -> Callable[..., None]:
    """`value(records, tick, dt, out)`, which runs the block on a copy of its record. Its code holds no user's text."""
    node = graph.nodes[end.block]
    lines = ["def value(records, tick, dt, out):", f"own = records[{nodes.index(node)}]"]
    names: dict[str, Any] = {"np": np, "copy_into": copy_into, "scratch": scratch, "port": end.port}
    if node.block.stateless:
        names["function"] = node.block.function(node.outputs[end.port].function, node.site)
        lines += ["spare = scratch(1, own.dtype)", "copy_into(spare, own)", "own = spare"]
        lines += [
            f"if tick < {node.offset}: out[:] = 0.0; return",
            f"tick -= (tick - {node.offset}) % {node.period}",
        ]
        for index, (port, link) in enumerate(node.links.items()):
            names[f"input{index}"], names[f"port{index}"] = (
                _value_function(graph, nodes, link.source),
                node.inputs[port].attribute or port,
            )
            lines.append(f"input{index}(records, tick, dt, own[0][port{index}])")
        lines.append("function(own[0], tick * dt)")
    return define("\n    ".join([*lines, "copy_into(out, own[0][port])"]), **names)
