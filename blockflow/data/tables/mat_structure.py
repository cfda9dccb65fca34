"""Checks a MAT-file of version 5 to 7 before SciPy reads it.

SciPy unpacks a variable whatever its size, and crashes the process on a damaged one. Such a file is a tree of elements,
each of which starts with its type and its length.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from blockflow.data.tables import table_limits

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 3, 5, 15, 17
_COMPLEX = 0x800


def check_structure(data: bytes, path: str) -> None:
    """Raises ValueError for damage."""
    order, unpacked, values = "<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">", 0, 0
    for kind, body in _elements(memoryview(data)[_HEADER:], order):
        if kind == _COMPRESSED:
            whole = zlib.decompressobj().decompress(body, table_limits.MAX_BYTES + 1)
            table_limits.require_bytes(unpacked := unpacked + len(whole), path)
            kind, body = next(_elements(memoryview(whole), order))
        table_limits.require_bytes(8 * (values := values + _count(kind, body, order)), path)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, at)
        is_small = kind >= 2**16  # and so packed into its own tag
        kind, size, start = (kind % 2**16, kind >> 16, at + 4) if is_small else (kind, size, at + 8)
        if start + size > len(data) or (is_small and size > 4):
            raise ValueError("a variable ends too soon")
        yield kind, data[start : start + size]
        at += 8 if is_small else 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _count(kind: int, body: memoryview, order: str) -> int:
    """The values in a variable, which must have the parts that its class and its size call for."""
    if kind != _MATRIX:
        raise ValueError("a variable is of no known type")
    if not (parts := list(_elements(body, order))):
        return 1
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    sort, inner = flags & 0xFF, [part for part in parts if part[0] not in _PLAIN_TYPES]
    size = 1 if sort == _OPAQUE else math.prod(struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1]))
    if sort in (_STRUCT, _OBJECT):
        (_, longest), (_, names) = parts[3 + (sort == _OBJECT) :][:2]
        wanted = 5 + (sort == _OBJECT), size * (len(names) // struct.unpack(f"{order}I", longest)[0])
    elif sort == _CELL:
        wanted = 3, size
    elif sort <= _LAST_NUMERIC:
        wanted = 4 + 2 * (sort == _SPARSE) + bool(flags & _COMPLEX), 0
    else:
        wanted = 3 + (sort == _OPAQUE), 1
    if (len(parts) - len(inner), len(inner)) != wanted or len(parts[0][1]) != 8:
        raise ValueError("a variable lacks some of its parts")
    return size * (sort != _SPARSE) + sum(_count(*part, order) for part in inner)
