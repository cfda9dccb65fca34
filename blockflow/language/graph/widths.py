"""Working out every width. Wires join widths into classes; a class takes the first size that anything gives it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from networkx.utils import UnionFind

from blockflow.core import limits
from blockflow.core.errors import InputError, Problems, Where
from blockflow.core.parameters import Array, Shape, declared_shape, expand, sizes_given, stored_shape
from blockflow.core.ports import Port, Width
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Link, Node
from blockflow.language.text.line_numbers import place

# A block, and a name that it gave a width, or a port and the position among its widths.
_Key = tuple[str, Any]


class Widths:
    """`order` has each block after those it takes its widths from, where it can, to keep the recursion shallow."""

    def __init__(self, nodes: dict[str, Node], order: list[Node], problems: Problems) -> None:
        self._nodes, self._problems = nodes, problems
        self._classes = UnionFind()
        self._sizes: dict[_Key, tuple[int, str]] = {}  # by class: the size, and what set it
        self._derived: dict[_Key, list[tuple[Node, str, Any]]] = {}
        for node in nodes.values():
            self._declare(node)
        for node in nodes.values():
            self._join_wires(node)
        for node in nodes.values():
            self._take_parameters(node)
        self._derive(order)

    def of(self, node: Node) -> dict[str, int]:
        """The block's named widths, and the width of each vector port."""
        names = {width for _, port in _ports(node) for width in port.widths if isinstance(width, str)}
        names |= {size for _, _, shape in _shaped(node) for size in shape if isinstance(size, str)}
        named = {name: self.size((node.name, name)) for name in names}
        vectors = {
            name: self.size(_key(node, name, port, 0)) for name, port in _ports(node) if port.kind is None
        }
        return named | dict(node.named_widths) | vectors

    def size(self, key: _Key) -> int:
        """A width that nothing sets is 1."""
        root = self._classes[key]
        for node, port, rule in self._derived.pop(root, ()):
            size = rule(_OnDemand(self, node.name))
            self._settle(
                root, size, f"{node.name}.{port}", f"{node.name}.{port} has width {size}", node.where
            )
        return self._sizes.setdefault(root, (1, "the default"))[0]

    def _declare(self, node: Node) -> None:
        for name, size in node.named_widths.items():
            self._sizes[node.name, name] = size, node.name
        for name, port in _ports(node):
            for index, width in enumerate(port.widths):
                if isinstance(width, int):
                    self._sizes[_key(node, name, port, index)] = width, f"{node.name}.{name}"

    def _join_wires(self, node: Node) -> None:
        for name, link in node.links.items():
            given = self._nodes[link.source.block].outputs[link.source.port].widths
            for index in range(min(len(given), len(node.inputs[name].widths))):
                self._join(link, End(node.name, name), index)

    def _join(self, link: Link, target: End, index: int) -> None:
        source, giver, taker = link.source, self._nodes[link.source.block], self._nodes[target.block]
        port = taker.inputs[target.port]
        keys = (
            _key(giver, source.port, giver.outputs[source.port], index),
            _key(taker, target.port, port, index),
        )
        given, wanted = (self._sizes.get(self._classes[key]) for key in keys)
        if given and wanted and given[0] != wanted[0]:
            counted = f" in its {port.kind.widths[index]}" if port.kind else ""
            self._problems.add(
                f"{source} has width {_explained(given, source)}{counted}, but {target} takes "
                f"{_explained(wanted, target)}. Mux joins signals, and Select picks from one.",
                link.where,
            )
            return
        self._classes.union(*keys)
        if size := given or wanted:
            self._sizes[self._classes[keys[0]]] = size

    def _take_parameters(self, node: Node) -> None:
        for name, value, shape in _shaped(node):
            where, subject = place(node.entry, name) or node.where, f"{node.label}: {name}"
            for wanted, size in zip(shape, sizes_given(value, shape), strict=False):
                if isinstance(wanted, str):
                    root = self._classes[node.name, wanted]
                    self._settle(root, size, f"{node.name}.{name}", f"{subject} has size {size}", where)
                elif size != wanted:
                    self._problems.add(f"{subject} has size {size}, but must have {wanted}.", where)

    def _derive(self, order: list[Node]) -> None:
        derived = [
            (self._classes[_key(node, name, port, index)], (node, name, width))
            for node in order
            for name, port in _ports(node)
            for index, width in enumerate(port.widths)
            if callable(width)
        ]
        for root, rule in derived:
            self._derived.setdefault(root, []).append(rule)
        for root, (node, port, _) in derived:
            self._limit(root, node, port)
        for node in order:
            for name, declared in _ports(node):
                for index in range(len(declared.widths) if declared.kind is None else 0):
                    self._limit(_key(node, name, declared, index), node, name)

    def _limit(self, key: _Key, node: Node, port: str) -> None:
        if self.size(key) > limits.WIDTH:
            message = f"{node.name}.{port} is wider than the limit of {limits.WIDTH:,}. Split the signal."
            raise InputError(message, node.where)

    def _settle(self, root: _Key, size: int, origin: str, subject: str, where: Where | None) -> None:
        known, set_by = self._sizes.setdefault(root, (size, origin))
        if known != size:
            self._problems.add(f"{subject}, but {set_by} sets that width to {known}. Make them agree.", where)


class _OnDemand(dict[str, int]):
    """A block's named widths, each worked out when a rule first asks for it."""

    def __init__(self, widths: Widths, block: str) -> None:
        self._widths, self._block = widths, block

    def __missing__(self, name: str) -> int:
        return self._widths.size((self._block, name))


def expanded_parameters(node: Node, widths: Mapping[str, int]) -> dict[str, Array]:
    return {name: expand(value, shape, widths) for name, value, shape in _shaped(node)}


def expanded_bytes(node: Node, widths: Mapping[str, int]) -> float:
    sizes = (
        [widths[size] if isinstance(size, str) else size for size in shape] for _, _, shape in _shaped(node)
    )
    return sum(8.0 * np.prod(size, dtype=float) for size in sizes)


def _shaped(node: Node) -> Iterator[tuple[str, Array, Shape]]:
    for name, field in type(node.block).model_fields.items():
        if declared_shape(field) and isinstance(value := getattr(node.block, name), np.ndarray | float):
            yield name, np.asarray(value), stored_shape(field, np.asarray(value))


def _ports(node: Node) -> list[tuple[str, Port]]:
    return [*node.inputs.items(), *node.outputs.items()]


def _key(node: Node, name: str, port: Port, index: int) -> _Key:
    width: Width = port.widths[index]
    return node.name, width if isinstance(width, str) else (name, index)


def _explained(size: tuple[int, str], port: End) -> str:
    return f"{size[0]}" if size[1] == str(port) else f"{size[0]} (set by {size[1]})"
