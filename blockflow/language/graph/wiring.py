"""Joining each input to the output that feeds it, through any subsystem boundaries."""

import dataclasses
from collections.abc import Collection

from blockflow.core.errors import InputError, Problems, Where, suggest
from blockflow.language.documents.subsystems import MODEL_BLOCK, Flat
from blockflow.language.documents.wire_syntax import End, Wire
from blockflow.language.graph.graph import Link, Node


def connect(nodes: dict[str, Node], flat: Flat, problems: Problems) -> None:
    """Fill in each node's links, and note the inputs that have no wire, two wires or the wrong kind."""
    wiring = _Wiring(nodes, flat)
    for wire in flat.wires:
        with problems.gathering(wire.where):
            wiring.add(wire)
    wiring.mark_idle()
    for node in nodes.values():
        for port, declared in node.inputs.items():
            with problems.gathering(node.where):
                if End(node.name, port) in wiring.feeds:
                    wiring.link(node, port)
                elif not (declared.optional or node.is_idle) and node.name not in wiring.miswired:
                    line = f"SOURCE -> {node.name.rpartition('/')[2]}.{port}"
                    raise InputError(f"{node.label} has no wire to its input '{port}'. Add `- {line}`.")
            if port not in node.links and (End(node.name, port) in wiring.feeds or not declared.optional):
                node.broken.add(port)


class _Wiring:
    """A subsystem's port is a junction, named as it is from inside: `a/in.x` or `a/out.y`."""

    def __init__(self, nodes: dict[str, Node], flat: Flat) -> None:
        self.nodes, self.flat = nodes, flat
        # None stands for a source that has been reported already.
        self.feeds: dict[End, tuple[End | None, Where | None]] = {}
        self.miswired: set[str] = set()

    def add(self, wire: Wire) -> None:
        faults, source, target = Problems(), None, None
        with faults.gathering():
            source = self.resolve(wire.source, "output")
        with faults.gathering():
            target = self.resolve(self.opened(wire), "input")
        if target is None:
            self.miswired.add(wire.target.block)
            if (
                wire.source.port == "model"
            ):  # The faulty block may want the equations alone, which need no input.
                self.miswired.add(wire.source.block)
        elif target in self.feeds:
            other, where = self.feeds[target]
            first = f"{other or 'another wire'}" + (f" on line {where.line}" if where and where.line else "")
            faults.add(
                f"{target} is wired twice: to {wire.source} here, and to {first}. Remove one, or use a Sum."
            )
        else:
            self.feeds[target] = source, wire.where
        faults.raise_if_any()

    def opened(self, wire: Wire) -> End:
        """The wire's target, after a block that takes any port name has grown that port."""
        node = self.nodes.get(wire.target.block)
        if node is None or node.block.any_input is None:
            return wire.target
        port = wire.target.port or str(wire.source).rpartition("/")[2].replace(".", "_")
        own = f"input {len(node.inputs)}"
        node.inputs.setdefault(port, dataclasses.replace(node.block.any_input, width=own, attribute=own))
        return End(node.name, port)

    def resolve(self, end: End, side: str) -> End | None:
        parent, _, name = end.block.rpartition("/")
        if end.block in self.nodes:
            node = self.nodes[end.block]
            ports, others = (node.inputs, node.outputs) if side == "input" else (node.outputs, node.inputs)
            return End(end.block, _port(end, node.label, side, ports, others))
        if end.block in self.flat.subsystems:
            inputs, outputs, _ = self.flat.subsystems[end.block]
            inner, names, rest = ("in", inputs, outputs) if side == "input" else ("out", outputs, inputs)
            return End(f"{end.block}/{inner}", _port(end, end.block, side, names, rest))
        if parent and name == {"output": "in", "input": "out"}[side]:
            inputs, outputs, _ = self.flat.subsystems[parent]
            return End(end.block, _port(end, f"'{name}'", "port", inputs if name == "in" else outputs, ()))
        if end.block in self.flat.parts:
            return None
        every = (other.rpartition("/") for other in (*self.flat.parts, *self.flat.subsystems))
        raise InputError(
            f"There is no block '{name}'. {suggest(name, (last for first, _, last in every if first == parent))}"
        )

    def mark_idle(self) -> None:
        """A block or subsystem that only lends its equations does not run, and needs no inputs."""
        reads = [
            (source.block, target)
            for target in self.feeds
            if target.block in self.nodes and (source := self.traced(target)) is not None
        ]
        lenders = {
            source for source, target in reads if self.nodes[target.block].inputs[target.port].equations
        }
        for lender in lenders:
            prefix = lender.removesuffix(MODEL_BLOCK)
            group = {name for name in self.nodes if name.startswith(prefix)} if prefix != lender else {lender}
            readers = (target for source, target in reads if source in group and target.block not in group)
            if all(self.nodes[target.block].inputs[target.port].equations for target in readers):
                for name in group:
                    self.nodes[name].is_idle = True

    def traced(self, target: End) -> End | None:
        """The block's output behind any junctions, unless the wiring is faulty."""
        source: End | None = target
        for _ in self.feeds:
            source = self.feeds[source][0] if source in self.feeds else None
            if source is None or source.block in self.nodes:
                return source
        return None

    def link(self, node: Node, port: str) -> None:
        target, passed = End(node.name, port), dict[End, None]()
        source, where = self.feeds[target]
        while source is not None and source.block not in self.nodes:
            if source in passed:
                raise InputError(
                    f"{source} is wired to itself, with no block between. Give it a source.", where
                )
            if source not in self.feeds:
                name, _, side = source.block.rpartition("/")
                if name in self.miswired or source.block in self.miswired:
                    return
                if side == "in" and node.is_idle:  # which leaves the widths to be joined
                    node.links[port], node.via[port] = Link(End(f"{name}/{MODEL_BLOCK}", "unused"), where), []
                    return
                what = f"its input '{source.port}'" if side == "in" else f"out.{source.port}, inside its file"
                raise InputError(
                    f"Subsystem {name} has no wire to {what}. Add one.", self.flat.subsystems[name].where
                )
            passed[source] = None
            source = self.feeds[source][0]
        if source is not None:
            given, wanted = self.nodes[source.block].outputs[source.port], node.inputs[port]
            if given.kind is not wanted.kind:
                fitting = [
                    f"{source.block}.{name}"
                    for name, output in self.nodes[source.block].outputs.items()
                    if output.kind is wanted.kind
                ]
                remedy = f"Did you mean {fitting[0]}?" if fitting else "Wire it to another port."
                raise InputError(
                    f"{source} carries {given.carries}, but {target} takes {wanted.carries}. {remedy}", where
                )
            node.links[port], node.via[port] = Link(source, where), list(passed)


def _port(end: End, label: str, side: str, ports: Collection[str], others: Collection[str]) -> str:
    if end.port in ports or (ports and not end.port):
        return end.port or next(iter(ports))
    if end.port in others:
        raise InputError(f"{end} is not an {side}. A wire runs from an output, on the left, to inputs.")
    if not end.port:
        raise InputError(f"{label} has no {side}s, so it cannot stand at this end of a wire.")
    remedy = suggest(end.port, ports)
    if not remedy.endswith("?"):
        remedy += " After a change of type, a variant or --set can `unwire` an input and give new `wires`."
    raise InputError(f"{label} has no {side} '{end.port}'. {remedy}")
