"""All the memory that a step uses, as one block.

The words in it that hold addresses are listed, so it can lie anywhere.
"""

import bisect
import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import NDArray

from blockflow.jit import Compiled, Routine
from blockflow.jit.exporting import exporting
from blockflow.jit.routines import Deferred
from blockflow.jit.structs import Struct
from blockflow.jit.units import Unit, owners_behind

_CACHE_LINE = 64
# The C code keeps two addresses of its own at the start.
_RESERVED = 16


class Image:
    """words: the block as it starts, with zeros for the addresses.
    pointers: for each word that holds an address within the block, its index and the byte that it points to.
    codes: for each word that holds the address of code, its index and that of the unit among `units`.
    """

    def __init__(self, entry: Routine, *arrays: NDArray[Any]) -> None:
        """It also has room for the `arrays`."""
        with exporting():
            self.owners: list[Compiled] = list(owners_behind([entry], True))
        self.units = list(dict.fromkeys(map(Unit.of, self.owners)))
        structs = list(
            {id(struct): struct for owner in self.owners for struct in owner._struct.within()}.values()
        )
        targets = (
            target
            for struct in structs
            for target in struct.pointers.values()
            if not isinstance(target, Struct)
        )
        self._lay_out(
            [
                byte_bounds(array)
                for array in (*(struct.words for struct in structs), *targets, *arrays)
                if array.size
            ]
        )
        self.pointers, self.codes = list[tuple[int, int]](), list[tuple[int, int]]()
        for struct in structs:
            self._take_addresses(struct)

    def offset(self, array: NDArray[Any]) -> int:
        """In bytes."""
        if not array.size:
            return 0
        start = self._starts[bisect.bisect(self._starts, array.ctypes.data) - 1]
        return self._offsets[start] + array.ctypes.data - start

    def call(self, routine: Routine) -> tuple[int, int, int]:
        """The unit's index, the byte at which the routine's object lies, and the number of the method."""
        assert routine.owner is not None and routine.function is not None
        unit = Unit.of(routine.owner)
        return (
            self.units.index(unit),
            self.offset(routine.owner._struct.words),
            unit.methods.index(routine.function.__name__),
        )

    def runs(self) -> Iterator[tuple[int, int]]:
        """The first and the end of each stretch of `words` that is not all zero."""
        filled = np.flatnonzero(self.words)
        for stretch in np.split(filled, np.flatnonzero(np.diff(filled) > 4) + 1):
            yield int(stretch[0]), int(stretch[-1]) + 1

    def _lay_out(self, spans: list[tuple[int, int]]) -> None:
        """Arrays that overlap stay together. The order is that of the first mention, whatever the addresses are."""
        ends, first = dict[int, int](), 0
        for start, end in sorted(spans):
            first = first if start < ends.get(first, 0) else start
            ends[first] = max(end, ends.get(first, 0))
        self._starts, self._offsets, size = list(ends), dict[int, int](), _RESERVED
        for start in dict.fromkeys(
            self._starts[bisect.bisect(self._starts, start) - 1] for start, _ in spans
        ):
            self._offsets[start] = size + -size % (_CACHE_LINE if ends[start] - start >= _CACHE_LINE else 8)
            size = self._offsets[start] + ends[start] - start
        self.words = np.zeros((size + -size % _CACHE_LINE) // 8, np.uint64)
        for start, offset in self._offsets.items():
            ctypes.memmove(self.words.ctypes.data + offset, start, ends[start] - start)

    def _take_addresses(self, struct: Struct) -> None:
        base = self.offset(struct.words) // 8
        for word, target in struct.pointers.items():
            self.words[base + word] = 0
            self.pointers.append(
                (base + word, self.offset(target.words if isinstance(target, Struct) else target))
            )
        for word, routine in struct.routines.items():
            while isinstance(routine, Deferred):
                routine = routine.body()
            self.words[base + word : base + word + 3] = 0
            if routine.owner is not None:
                unit, owner, self.words[base + word + 2] = self.call(routine)
                self.codes.append((base + word, unit))
                self.pointers.append((base + word + 1, owner))
