"""Which parts line up on a straight wire, the order of those rows from the top, and of each part's ports."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from blockflow.language.documents.wire_syntax import End
from blockflow.views.drawing.flow import Flow
from blockflow.views.drawing.netlist import Connection

_LEADING = ("controller", "plant", "external")


class Arrival(NamedTuple):
    """Where the wire to an input comes from, and whether that is along a feedback lane."""

    port: str
    side: Literal["ahead", "above", "below"]
    by_lane: bool


@dataclass(eq=False)
class Row:
    """Parts in the order of their signal, or none in a lane that is kept free for a wire.

    columns: those that it and the wires at its ends take up.
    """

    parts: list[str]
    backward: bool
    columns: set[int] = field(default_factory=set)
    feeds: list[Connection] = field(default_factory=list)
    neighbours: list["Row"] = field(default_factory=list)


class Rows:
    """straight: for each part but the first of a row, the connection from the one before it."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.straight = _straight_connections(flow)
        self.of: dict[str, Row] = {}
        for name in flow.order:
            wire = self.straight.get(name)
            row = self.of[wire.source.block] if wire else Row([], name in flow.flipped)
            row.parts.append(name)
            row.columns.add(flow.column[name])
            self.of[name] = row
        self.bent = [wire for wire in flow.connections if self.straight.get(wire.target.block) != wire]
        self.lanes: dict[tuple[End, bool], Row] = {}
        self.lane_of: dict[Connection, Row] = {}
        for wire in self.bent:
            self._make_way(wire)
        self.ordered = self._from_the_top()
        self.index = {row: index for index, row in enumerate(self.ordered)}

    def ports(self) -> dict[str, tuple[list[Arrival], list[str]]]:
        """Each part's inputs and outputs from the top, in the order that spares crossings."""
        inputs, outputs = defaultdict(list), defaultdict(list)
        for wire in self.flow.connections:
            source, target = wire.source.block, wire.target.block
            inputs[target].append((self._rank(wire, target, source), self._arrival(wire)))
            outputs[source].append((self._rank(wire, source, target), wire.source.port))
        return {
            name: (
                [port for _, port in sorted(inputs[name], key=lambda entry: entry[0])],
                list(dict.fromkeys(port for _, port in sorted(outputs[name]))),
            )
            for name in self.flow.parts
        }

    def _arrival(self, wire: Connection) -> Arrival:
        (source, _), (target, port), _ = wire
        if self.straight.get(target) == wire:
            return Arrival(port, "ahead", False)
        way = self.lane_of.get(wire, self.of[source])
        is_above = self.index[way] < self.index[self.of[target]]
        return Arrival(port, "above" if is_above else "below", way.backward and not way.parts)

    def _rank(self, wire: Connection, near: str, far: str) -> tuple[int, int]:
        """Loops nest: the wire of the tightest one takes the port nearest to the way it turns."""
        row = self.index[self.lane_of.get(wire, self.of[far])]
        if near in self.flow.flipped:
            return self.flow.column[far] * (1 if near == wire.target.block else -1), row
        return (0, row) if self.flow.runs_forward(wire) else (1, -row)

    def _make_way(self, wire: Connection) -> None:
        """Keep the columns that a wire passes free: at the end of a row if it can, else in a lane."""
        flow, source, target = self.flow, wire.source.block, wire.target.block
        start, end, forward = self.of[source], self.of[target], flow.runs_forward(wire)
        low, high = sorted((flow.column[source], flow.column[target]))
        passed = set(range(low + forward, high + (not forward or flow.parts[target].form == "circle")))
        start.feeds.append(wire)
        start.neighbours.append(end)
        end.neighbours.append(start)
        if end.backward and not start.backward and flow.parts[target].form == "circle":
            return  # it drops in from above
        if start is not end and start.parts[-1] == source and start.backward != forward:
            start.columns |= passed
        elif start is not end and end.parts[0] == target and end.backward != forward:
            end.columns |= passed
        elif passed:
            lane = self.lanes.setdefault((wire.source, forward), Row([], not forward))
            lane.columns |= passed
            lane.feeds.append(wire)
            end.neighbours.append(lane)
            self.lane_of[wire] = lane

    def _from_the_top(self) -> list[Row]:
        """Each row is followed by its side branches, its loops from the inside out, and what leaves it."""
        main = self.of[next(iter(self.straight or self.of))]
        stack, seen = [(main, False)], {main}
        above, below, topped = list[Row](), list[Row](), set[str]()
        while stack:
            row, is_above = stack.pop()
            (above if is_above else below).append(row)
            others = [other for other in dict.fromkeys(row.neighbours) if other not in seen]
            seen.update(others)
            branches = []
            for other in sorted(others, key=lambda other: self._nearness(other, row)):
                tops = {name for name, port in self._joins(other, row) if self._adds(name, port)} - topped
                rises = not other.backward and (is_above or (row is main and bool(tops)))
                topped |= tops if rises else set()
                branches.append((other, rises))
            stack += reversed(branches)
        return [*reversed(above), *below]

    def _nearness(self, other: Row, row: Row) -> tuple[int, ...]:
        is_text = bool(other.parts) and self.flow.parts[other.parts[-1]].form == "tag"
        return not is_text, not self._joins(other, row), other.backward, other.backward * len(other.columns)

    def _joins(self, other: Row, row: Row) -> list[End]:
        return [wire.target for wire in other.feeds if self.of[wire.target.block] is row]

    def _adds(self, name: str, port: str) -> bool:
        """By custom, what is added comes into a circle from above, and what is subtracted from below."""
        part = self.flow.parts[name]
        return part.form == "circle" and dict(part.marks)[port] != "−"


def _straight_connections(flow: Flow) -> dict[str, Connection]:
    """By target, those of the weightiest paths first, so that reference, controller and plant line up."""
    wires = [
        wire
        for wire in flow.connections
        if flow.onward.has_edge(source := wire.source.block, target := wire.target.block)
        and (source in flow.flipped) == (target in flow.flipped)
    ]
    weight = {
        name: 1 if part.form == "tag" else 8 if name in flow.references or part.role in _LEADING else 2
        for name, part in flow.parts.items()
    }
    before, after = dict(weight), dict(weight)
    for (source, _), (target, _), _ in sorted(wires, key=lambda wire: flow.order[wire.target.block]):
        before[target] = max(before[target], before[source] + weight[target])
    for (source, _), (target, _), _ in sorted(wires, key=lambda wire: -flow.order[wire.source.block]):
        after[source] = max(after[source], after[target] + weight[source])

    def priority(wire: Connection) -> tuple[bool, int]:
        return wire.source.block in flow.flipped, -before[wire.source.block] - after[wire.target.block]

    straight, continued = dict[str, Connection](), set()
    for wire in sorted(wires, key=priority):
        if wire.target.block not in straight and wire.source.block not in continued:
            straight[wire.target.block] = wire
            continued.add(wire.source.block)
    return straight
