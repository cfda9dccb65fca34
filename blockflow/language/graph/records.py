"""Where each block's numbers lie: one NumPy record for each block, and the records one after another in a buffer."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.block import Block
from blockflow.core.errors import InputError
from blockflow.jit import aligned_zeros
from blockflow.language.documents.validation import reported_at
from blockflow.language.graph.graph import Node

STEP_TIME, HELD_INPUTS = "step time", "held inputs"
_CACHE_LINE = 64


class Slot(NamedTuple):
    """Where a block's record lies, and which of its fields change during a run."""

    offset: int
    dtype: np.dtype[np.void]
    changing: list[str]


class Contents(NamedTuple):
    constants: dict[str, Any]
    state: dict[str, Any]
    inputs: dict[str, Any]
    outputs: dict[str, Any]

    def numeric(self) -> dict[str, NDArray[Any]]:
        every = self.outputs | self.inputs | self.state | self.constants
        return {name: value for name, value in every.items() if isinstance(value, np.ndarray)}


class Records:
    """The records of these blocks, with their initial values."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        self.contents, self.slots, size = dict[str, Contents](), dict[str, Slot](), 0
        for node in nodes:
            with reported_at(node.label, node.entry, node.where):
                held = self.contents[node.name] = _contents(node)
            dtype, alignment = _record_type(
                tuple((key, a.dtype, a.shape) for key, a in held.numeric().items())
            )
            changing = [key for key in held.numeric() if key in held.state or key in held.outputs]
            self.slots[node.name] = Slot(_round_up(size, alignment), dtype, changing)
            size = self.slots[node.name].offset + dtype.itemsize
        self.bytes = aligned_zeros((size,), np.uint8)
        self.floats = self.bytes.view(np.float64)
        self.records = {name: self.view(name)[0] for name in self.slots}
        for name, held in self.contents.items():
            for field, value in held.numeric().items():
                self.records[name][field] = value

    def view(self, block: str) -> NDArray[Any]:
        """The block's record, as an array of one."""
        slot = self.slots[block]
        return self.bytes[slot.offset : slot.offset + slot.dtype.itemsize].view(slot.dtype)

    def indices(self, block: str, field: str) -> range:
        """Where a float64 field lies in `floats`."""
        slot = self.slots[block]
        assert slot.dtype.fields is not None
        dtype, offset = slot.dtype.fields[field][:2]
        start = (slot.offset + offset) // 8
        return range(start, start + dtype.itemsize // 8)


def _contents(node: Node) -> Contents:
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
    return Contents(constants, state, inputs, outputs)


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
