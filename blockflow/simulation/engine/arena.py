"""The one buffer that holds every block's constants, state and signals, a record to a block."""

import functools
import graphlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.block import Block
from blockflow.core.errors import InputError
from blockflow.language.documents.validation import reported_at
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Graph, Node
from blockflow.simulation.engine.context import PythonContext, take_loose
from blockflow.simulation.engine.forecast import Forecast

STEP_TIME, HELD_INPUTS = "step time", "held inputs"
_CACHE_LINE = 64


class Slot(NamedTuple):
    """Where a block's record lies, and which of its fields change during a run."""

    offset: int
    dtype: np.dtype[np.void]
    changing: list[str]


class _Contents(NamedTuple):
    constants: dict[str, Any]
    state: dict[str, Any]
    inputs: dict[str, Any]
    outputs: dict[str, Any]

    def numeric(self) -> dict[str, NDArray[Any]]:
        every = self.outputs | self.inputs | self.state | self.constants
        return {name: value for name, value in every.items() if isinstance(value, np.ndarray)}


class Arena:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        contents, self.slots, size = {}, dict[str, Slot](), 0
        for name in sorted(graph.nodes):
            node = graph.nodes[name]
            with reported_at(node.label, node.entry, node.where):
                held = contents[name] = _contents(node)
            dtype, alignment = _record_type(
                tuple((key, a.dtype, a.shape) for key, a in held.numeric().items())
            )
            changing = [key for key in held.numeric() if key in held.state or key in held.outputs]
            self.slots[name] = Slot(_round_up(size, alignment), dtype, changing)
            size = self.slots[name].offset + dtype.itemsize
        spare = np.zeros(size + _CACHE_LINE, np.uint8)
        self.bytes = spare[-spare.ctypes.data % _CACHE_LINE :][:size]
        self.floats = self.bytes.view(np.float64)
        self.records = {name: self._filled(self.slots[name], held) for name, held in contents.items()}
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
                node.block.start(context)
            self.started.append(node)
            take_loose(context)

    def indices(self, block: str, field: str) -> range:
        """Where a float64 field lies in `floats`."""
        slot = self.slots[block]
        assert slot.dtype.fields is not None
        dtype, offset = slot.dtype.fields[field][:2]
        start = (slot.offset + offset) // 8
        return range(start, start + dtype.itemsize // 8)

    def changing(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Every state and output, by `block.field`, as a view."""
        for name, slot in self.slots.items():
            record = self._view(slot)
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

    def _view(self, slot: Slot) -> NDArray[Any]:
        return self.bytes[slot.offset : slot.offset + slot.dtype.itemsize].view(slot.dtype)

    def _filled(self, slot: Slot, held: _Contents) -> np.void:
        record = self._view(slot)[0]
        for field, value in held.numeric().items():
            record[field] = value
        return record

    def _context(self, node: Node, held: _Contents) -> PythonContext:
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
            record, attributes, writable=changing, fixed=attributes.keys() - held.state.keys()
        )


def _contents(node: Node) -> _Contents:
    block, site = node.block, node.site
    inputs = {
        declared.attribute or port: None if declared.kind else np.zeros(site.widths[port])
        for port, declared in node.inputs.items()
    }
    outputs = {
        port: np.zeros(site.widths[port]) for port, declared in node.outputs.items() if not declared.kind
    }
    state = {
        "random": np.array([site.entropy("stream"), 0], np.uint64),
        **_as_arrays(block.state(site), float),
    }
    constants = {"dt": np.array(site.dt), **_as_arrays(block.setup(site), None)}
    # Fields of the engine's own have a space in their name, so no block can have taken it.
    if block.role == "controller":
        state[STEP_TIME] = np.zeros(1)
    if block.role == "scope":
        state[HELD_INPUTS] = np.zeros(sum(site.widths[port] for port in node.inputs))
    names = [*inputs, *node.outputs, *state, *constants]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(
            f"{node.label} uses '{twice}' for two of its ports, states and constants. Rename one."
        )
    for name in type(block).model_fields:
        value = site.arrays.get(name, getattr(block, name))
        if name not in (*names, *Block.model_fields) and isinstance(value, int | float | np.ndarray):
            constants[name] = np.array(value)
    return _Contents(constants, state, inputs, outputs)


def _as_arrays(values: Mapping[str, Any], lists_of: type | None) -> dict[str, Any]:
    """Numbers and lists of numbers as arrays. Anything else stays a Python object, outside the record."""

    def convert(value: Any) -> Any:
        if isinstance(value, list | tuple) and value and all(isinstance(item, int | float) for item in value):
            return np.array(value, dtype=lists_of)
        return np.asarray(value) if isinstance(value, int | float | np.generic) else value

    return {name: convert(value) for name, value in values.items()}


@functools.lru_cache(maxsize=1024)
def _record_type(
    fields: tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...],
) -> tuple[np.dtype[np.void], int]:
    """The record's type and alignment. Large arrays start on a cache line, for the sake of vector loads."""
    formats = [np.dtype((dtype, shape)) for _, dtype, shape in fields]
    alignments = [_CACHE_LINE if dtype.itemsize >= 256 else 8 for dtype in formats]
    offsets, size = [], 0
    for dtype, alignment in zip(formats, alignments, strict=True):
        offsets.append(_round_up(size, alignment))
        size = offsets[-1] + dtype.itemsize
    layout: Any = {
        "names": [field[0] for field in fields],
        "formats": formats,
        "offsets": offsets,
        "itemsize": _round_up(size, 8),
    }
    return np.dtype(layout, align=True), max(alignments)


def _round_up(size: int, multiple: int) -> int:
    return size + -size % multiple


def _object_links(node: Node) -> Iterator[tuple[str, End]]:
    return ((port, link.source) for port, link in node.links.items() if node.inputs[port].kind)
