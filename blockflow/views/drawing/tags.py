"""The wires of a large diagram that read better as tags, which name a signal's source beside its input."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable

from blockflow.views.drawing.alignment import Rows
from blockflow.views.drawing.flow import Flow
from blockflow.views.drawing.netlist import Connection
from blockflow.views.drawing.symbols import Symbol

_MOST_READERS = 12
# A line of the drawing may have the first many columns. A longer one is folded into lines of the second.
_MOST_COLUMNS, _FOLDED_COLUMNS = 16, 13
# Past this much bent wire, and more for each part, a drawing is a tangle. A short wire is never to blame.
_TANGLE, _TANGLE_PER_PART, _SHORT = 600, 12, 40


def broadcasts(flow: Flow) -> set[Connection]:
    """Those of a signal that so many blocks read that they would stand in one endless column."""
    wires = cuttable(flow.connections, flow)
    readers = Counter(source for source, _ in {(wire.source, wire.target.block) for wire in wires})
    return {wire for wire in wires if readers[wire.source] > _MOST_READERS}


def folds(flow: Flow) -> set[Connection]:
    """Those that pass the places where a long diagram breaks into lines, chosen where fewest do."""
    count = max(flow.column.values()) + 1
    if count <= _MOST_COLUMNS:
        return set()
    passing = defaultdict(set)
    for wire in cuttable(flow.connections, flow):
        low, high = sorted((flow.column[wire.source.block], flow.column[wire.target.block]))
        for column in range(low + 1, high + 1):
            passing[column].add(wire)
    start, cut = 0, set()
    while count - start > _FOLDED_COLUMNS:
        even = math.ceil((count - start) / math.ceil((count - start) / _FOLDED_COLUMNS))
        start = min(range(start + even, start + even // 2, -1), key=lambda column: len(passing[column]))
        cut |= passing[start]
    return cut


def tangles(rows: Rows, symbols: dict[str, Symbol]) -> set[Connection]:
    """Those of the longest nets, where there is too much wire to follow."""
    nets = defaultdict(list)
    for wire in rows.bent:
        nets[wire.source].append(wire)
    allowed, cut = float(_TANGLE + _TANGLE_PER_PART * len(symbols)), []
    for net in sorted(nets.values(), key=lambda net: length(net, symbols)):
        allowed -= length(net, symbols)
        if allowed < 0:
            cut += [wire for wire in net if length([wire], symbols) > _SHORT]
    return cuttable(cut, rows.flow)


def cuttable(wires: Iterable[Connection], flow: Flow) -> set[Connection]:
    return {
        wire
        for wire in wires
        if flow.parts[wire.source.block].form != "tag" and flow.parts[wire.target.block].form != "terminal"
    }


def length(net: list[Connection], symbols: dict[str, Symbol]) -> float:
    """At least this much wire: half the way around its pins."""
    pins = [symbols[wire.target.block].inputs[wire.target.port] for wire in net]
    xs, ys, _ = zip(symbols[net[0].source.block].outputs[net[0].source.port], *pins, strict=True)
    return max(xs) - min(xs) + max(ys) - min(ys)
