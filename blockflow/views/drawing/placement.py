"""Where each symbol stands: rows packed from the top, then columns as far apart as their wires need."""

import itertools
from collections import Counter, defaultdict

from blockflow.language.documents.wire_syntax import End
from blockflow.views.drawing.alignment import Row, Rows
from blockflow.views.drawing.symbols import DOWN, UP, Pin, Symbol, symbol

# The least room between two columns. Each wire that turns there adds to it.
_GAP = 5


def place(rows: Rows, spare: int) -> dict[str, Symbol]:
    """`spare` is extra room for wires, between all rows and columns."""
    flow = rows.flow
    symbols = {
        name: symbol(flow.parts[name], inputs, outputs, name in flow.flipped)
        for name, (inputs, outputs) in rows.ports().items()
    }
    ys = _Heights(rows, symbols, spare).ys
    xs = _abscissas(rows, symbols, ys, spare)
    return {name: shape.moved(xs[name], ys[name]) for name, shape in symbols.items()}


class _Heights:
    """Each row rises until it meets those above it, or until a wire to one of them is straight."""

    def __init__(self, rows: Rows, symbols: dict[str, Symbol], spare: int) -> None:
        self.rows, self.symbols, self.spare = rows, symbols, spare
        self.ys: dict[str, int] = {}
        self.wires = defaultdict(list)
        for wire in rows.bent:
            for end in (wire.source, wire.target):
                self.wires[rows.of[end.block]].append(wire)
        self.floor: dict[int, int] = defaultdict(int)
        for row in rows.ordered:
            self._add(row)

    def _add(self, row: Row) -> None:
        flow, offsets, reach = self.rows.flow, {}, {}
        for name in row.parts:
            offsets[name] = 0
            if wire := self.rows.straight.get(name):
                out = self.symbols[wire.source.block].outputs[wire.source.port]
                into = self.symbols[name].inputs[wire.target.port]
                offsets[name] = offsets[wire.source.block] + round(out.y - into.y)
        level = 0
        standing = {flow.column[name]: name for name in row.parts}
        for column in sorted(range(min(row.columns), max(row.columns) + 1), reverse=row.backward):
            if name := standing.get(column, ""):
                level = offsets[name]
            above, below = self._extent(name) if name else (1, 1)
            reach[column] = level - above, level + below
        y = max(self.floor[column] - top for column, (top, _) in reach.items())
        y = max(y, min(self._in_line(row, offsets), default=y))
        self.ys |= {name: y + offset for name, offset in offsets.items()}
        for column, (_, bottom) in reach.items():
            self.floor[column] = y + bottom

    def _extent(self, name: str) -> tuple[int, int]:
        """The room that a part needs above and below its centre, with more where a wire comes in there."""
        inputs, bounds = self.symbols[name].inputs, self.symbols[name].bounds
        if bounds.top == bounds.bottom:  # a tag or a terminal
            return 1, 1
        sides = {pin.facing for pin in inputs.values()}
        return self.spare + 1 + (UP in sides) - bounds.top, self.spare + 2 + (DOWN in sides) + bounds.bottom

    def _in_line(self, row: Row, offsets: dict[str, int]) -> list[int]:
        """The heights at which a wire between this row and one already placed would be straight."""
        heights = []
        for source, target, _ in self.wires[row]:
            rise = (
                self.symbols[source.block].outputs[source.port].y
                - self.symbols[target.block].inputs[target.port].y
            )
            if source.block in self.ys and target.block in offsets:
                heights.append(self.ys[source.block] + round(rise) - offsets[target.block])
            elif target.block in self.ys and source.block in offsets:
                heights.append(self.ys[target.block] - round(rise) - offsets[source.block])
        return heights


def _abscissas(rows: Rows, symbols: dict[str, Symbol], ys: dict[str, int], spare: int) -> dict[str, int]:
    flow, column = rows.flow, rows.flow.column
    widths = [0] * (max(column.values()) + 1)
    for name, shape in symbols.items():
        widths[column[name]] = max(widths[column[name]], shape.bounds.right - shape.bounds.left)
    tracks = _tracks(rows, symbols, ys)
    steps = (width + _GAP + tracks[index + 1] + spare for index, width in enumerate(widths))
    lefts, xs = [0, *itertools.accumulate(steps)], {}
    for name, shape in symbols.items():
        slack = widths[column[name]] - (shape.bounds.right - shape.bounds.left)
        share = {"tag": 1, "terminal": 0}.get(flow.parts[name].form, 0.5)
        share = 1 - share if name in flow.flipped else share
        xs[name] = lefts[column[name]] + int(slack * share) - shape.bounds.left
    return xs


def _tracks(rows: Rows, symbols: dict[str, Symbol], ys: dict[str, int]) -> Counter[int]:
    """For the gap to the left of each column, the most nets that run up or down it side by side."""
    spans: dict[tuple[int, End], list[float]] = defaultdict(list)
    for source, target, _ in rows.bent:
        pins: list[tuple[str, Pin]] = [
            (source.block, symbols[source.block].outputs[source.port]),
            (target.block, symbols[target.block].inputs[target.port]),
        ]
        heights = [ys[name] + pin.y for name, pin in pins]
        for name, pin in pins:
            if pin.facing[0] and (heights[0] != heights[1] or rows.of[source.block] is rows.of[target.block]):
                gap = rows.flow.column[name] + (pin.facing[0] > 0)
                spans[gap, source] += heights
    changes: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for (gap, _), heights in spans.items():
        changes[gap] += [(min(heights) - 2, 1), (max(heights) + 2, -1)]
    return Counter(
        {gap: max(itertools.accumulate(step for _, step in sorted(steps))) for gap, steps in changes.items()}
    )
