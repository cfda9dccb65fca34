"""The one buffer that holds every block's constants, state and signals, a record to a block."""

import graphlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError
from blockflow.language.documents.validation import reported_at
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.records import Contents, Records
from blockflow.simulation.engine.context import PythonContext, take_loose
from blockflow.simulation.engine.forecast import Forecast


class Arena(Records):
    def __init__(self, graph: Graph) -> None:
        super().__init__(graph.nodes[name] for name in sorted(graph.nodes))
        self.graph, contents = graph, self.contents
        self.contexts = {name: self._context(graph.nodes[name], held) for name, held in contents.items()}
        self._unsaveable = {
            name for name, held in contents.items() if held.state.keys() - held.numeric().keys()
        }
        self.started: list[Node] = []

    def start(self) -> None:
        """Let each block build its objects, after the blocks whose objects it takes."""
        nodes = self.graph.nodes
        takes = {name: dict(_object_links(nodes[name])) for name in sorted(nodes)}
        needs = {name: [source.block for source in links.values()] for name, links in takes.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"These blocks are built from each other's objects: {' -> '.join(error.args[1])}."
            ) from None
        for name in order:
            node, context = nodes[name], self.contexts[name]
            with reported_at(node.label, node.entry, node.where):
                for port, source in takes[name].items():
                    vars(context)[port] = getattr(self.contexts[source.block], source.port)
                if any(port.forecast for port in node.inputs.values()):
                    context.forecast = Forecast(self.graph, self.contexts, node)
                if node.members:
                    context.members = [self.view(member.name).view(np.float64) for member in node.members]
                node.block.start(context)
            self.started.append(node)
            take_loose(context)

    def changing(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Every state and output, by `block.field`, as a view."""
        for name, slot in self.slots.items():
            record = self.view(name)
            for field in slot.changing:
                yield f"{name}.{field}", record[field]

    def unsaveable(self) -> list[str]:
        """The blocks that keep state where no checkpoint reaches."""
        self._unsaveable.update(name for name, context in self.contexts.items() if take_loose(context))
        nodes = self.graph.nodes
        return [
            node.label
            for name, node in nodes.items()
            if name in self._unsaveable or not node.block.checkpointable
        ]

    def _context(self, node: Node, held: Contents) -> PythonContext:
        """In Python an input is a view of its source, so nothing is copied. Compiled code copies into the record."""
        record, changing = self.records[node.name], set(self.slots[node.name].changing)
        objects = {name: value for name, value in held.state.items() if name not in changing}
        attributes = held.constants | held.inputs | objects
        for name, value in held.numeric().items():
            if value.ndim or name not in changing:
                attributes[name] = record[name] if value.ndim or value.dtype.kind == "f" else value.item()
        for port, (source, _) in node.links.items():
            if node.inputs[port].kind is None:
                view = self.records[source.block][source.port]
                view.flags.writeable = False
                attributes[node.inputs[port].attribute or port] = view
        return PythonContext(
            self.view(node.name), attributes, writable=changing, fixed=attributes.keys() - held.state.keys()
        )


def _object_links(node: Node) -> Iterator[tuple[str, End]]:
    return (
        (port, link.source)
        for port, link in node.links.items()
        if node.inputs[port].kind and not node.inputs[port].equations
    )
