"""A sheet whose parts stand where they were put. Each shows all its ports, as it does in the editor."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from blockflow.language.documents.positions import Position, Positions
from blockflow.views.drawing.alignment import Arrival
from blockflow.views.drawing.netlist import OBSERVERS, Connection, Part, Sheet, tag_title
from blockflow.views.drawing.shapes import Point
from blockflow.views.drawing.symbols import Bounds, Pin, Symbol, symbol
from blockflow.views.drawing.wire_routing import Router, Wire

# A wire that would be longer gives way to a tag. Scopes and metrics read from all over, so theirs do so sooner.
_REACH, _REACH_OF_OBSERVERS, _DROP_OF_OBSERVERS = 200, 40, 10
_TAG_GAP, _CLEARANCE = 3, 4
# Blocks that were put close together can wall a port in, and a search for it must then end soon.
_STEPS, _STEPS_PER_CELL = 2000, 100


class Pinned(NamedTuple):
    """`tags` has the text at the start of each wire that does not begin at its source."""

    symbols: dict[str, Symbol]
    wires: list[Wire]
    tags: dict[Connection, Symbol]


def pinned(sheet: Sheet, given: Positions) -> Pinned:
    """A part with no position is put in a free place, near one that it is wired to."""
    feeds = defaultdict(list)
    for connection in sheet.connections:
        feeds[connection.target.block].append(connection)
    symbols = {
        name: symbol_at(part, given[name], feeds[name], given)
        for name, part in sheet.parts.items()
        if name in given
    }
    for name, part in sheet.parts.items():
        if name not in symbols:
            symbols[name] = _in_a_free_place(name, symbol_at(part, Position(0, 0), [], {}), sheet, symbols)
    tags = {wire: _tag(wire, sheet, symbols) for wire in sheet.connections if _is_far(wire, sheet, symbols)}
    tags = {wire: tag for wire, tag in tags.items() if _has_room(wire, tag, symbols)}
    router = Router(symbols | {f"tag for {wire.target}": tag for wire, tag in tags.items()})
    wires = []
    for connection in sorted(sheet.connections, key=lambda wire: _distance(*_pins(wire, symbols))):
        out, into = _pins(connection, symbols)
        if connection in tags:
            wires.append(Wire(connection, (tags[connection].outputs[""][:2], into[:2]), False))
        elif _distance(out, into) < 2 * _CLEARANCE and (into.x - out.x) * out.facing[0] > 0:
            wires.append(Wire(connection, _elbow(out, into), False))  # too cramped for the router
        else:
            is_feedback = out.facing[0] > 0 and into.x < out.x
            routed = router.route(connection, is_feedback, _STEPS + _STEPS_PER_CELL * _distance(out, into))
            wires.append(routed or Wire(connection, _unrouted(connection, symbols), False))
    return Pinned(symbols, wires, tags)


def symbol_at(part: Part, position: Position, feeds: list[Connection], given: Positions) -> Symbol:
    """A circle's inputs come in on the sides where their sources are."""
    sources = {wire.target.port: given[wire.source.block] for wire in feeds if wire.source.block in given}
    ports = list(part.inputs or ())
    if part.form == "circle" and sources.keys() >= set(ports):
        ahead = -1 if position.flipped else 1
        ports.sort(
            key=lambda port: (ahead * (sources[port].x - position.x) > 0, abs(sources[port].y - position.y))
        )
    arrivals = [
        Arrival(port, "above" if sources.get(port, position).y < position.y - 3 else "below", False)
        for port in ports
    ]
    arrivals[:1] = [Arrival(port, "ahead", False) for port in ports[:1]]
    return symbol(part, arrivals, [], position.flipped).moved(position.x, position.y)


def _in_a_free_place(name: str, shape: Symbol, sheet: Sheet, symbols: dict[str, Symbol]) -> Symbol:
    ends = ((source.block, target.block) for source, target, _ in sheet.connections)
    neighbours = [symbols[other] for pair in ends if name in pair for other in pair if other in symbols]
    x, y, _ = next(iter(neighbours or symbols.values()), shape).position
    taken = [other.bounds for other in symbols.values()]
    return next(
        moved for down in itertools.count(y, 2) if _is_clear((moved := shape.moved(x, down)).bounds, taken)
    )


def _is_clear(own: Bounds, taken: Iterable[Bounds], gap: int = _CLEARANCE) -> bool:
    return all(
        max(own.left - other.right, other.left - own.right, own.top - other.bottom, other.top - own.bottom)
        > gap
        for other in taken
    )


def _pins(wire: Connection, symbols: dict[str, Symbol]) -> tuple[Pin, Pin]:
    return symbols[wire.source.block].outputs[wire.source.port], symbols[wire.target.block].inputs[
        wire.target.port
    ]


def _distance(out: Pin, into: Pin) -> float:
    return abs(out.x - into.x) + abs(out.y - into.y)


def _is_far(wire: Connection, sheet: Sheet, symbols: dict[str, Symbol]) -> bool:
    out, into = _pins(wire, symbols)
    if sheet.parts[wire.target.block].role in OBSERVERS:
        is_ahead = (out.x - into.x) * into.facing[0] >= 0 and abs(out.y - into.y) <= _DROP_OF_OBSERVERS
        return _distance(out, into) > _REACH_OF_OBSERVERS or not is_ahead
    return _distance(out, into) > _REACH and into.facing[0] != 0


def _tag(wire: Connection, sheet: Sheet, symbols: dict[str, Symbol]) -> Symbol:
    x, y, (side, _) = _pins(wire, symbols)[1]
    text = symbol(Part(tag_title(sheet, wire.source), "tag"), [], [""], flipped=side > 0)
    return text.moved(math.floor(x) + side * _TAG_GAP, round(y))


def _has_room(wire: Connection, tag: Symbol, symbols: dict[str, Symbol]) -> bool:
    """A tag must not cover another block, or stand where that block's wires leave it."""
    others = (other.bounds for name, other in symbols.items() if name != wire.target.block)
    return _is_clear(tag.bounds, others, _TAG_GAP - 1)


def _unrouted(wire: Connection, symbols: dict[str, Symbol]) -> tuple[Point, ...]:
    """It passes beneath the blocks in its way, since through them it would seem to join their ports."""
    out, into = _pins(wire, symbols)
    plain = _elbow(out, into)
    crossed = [each.bounds for each in symbols.values() if _crosses(plain, each.bounds)]
    if not crossed or not into.facing[0]:
        return plain
    floor = max(out.y, into.y, *(bounds.bottom for bounds in crossed)) + 2
    leaves, enters = out.x + out.facing[0], into.x + 1.5 * into.facing[0]
    return out[:2], (leaves, out.y), (leaves, floor), (enters, floor), (enters, into.y), into[:2]


def _crosses(points: tuple[Point, ...], box: Bounds) -> bool:
    return any(
        max(x0, x1) > box.left
        and min(x0, x1) < box.right
        and max(y0, y1) > box.top
        and min(y0, y1) < box.bottom
        for (x0, y0), (x1, y1) in itertools.pairwise(points)
    )


def _elbow(out: Pin, into: Pin) -> tuple[Point, ...]:
    """The plainest way, whatever is in it."""
    middle = (out.x + into.x) / 2
    turns = [(middle, out.y), (middle, into.y)] if into.facing[0] else [(into.x, out.y)]
    points = tuple(point for point, _ in itertools.groupby([out[:2], *turns, into[:2]]))
    return points if len(points) > 1 else ((out.x - 1, out.y), *points)
