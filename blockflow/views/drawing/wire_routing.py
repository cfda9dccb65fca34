"""Right-angled wires on a grid, each found by an A* search from its input back to its net.

Nets may cross, but never share a stretch or a corner, and all keep clear of the symbols.
"""

import heapq
import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from blockflow.language.documents.wire_syntax import End
from blockflow.views.drawing.netlist import Connection
from blockflow.views.drawing.shapes import Point
from blockflow.views.drawing.symbols import DOWN, LEFT, RIGHT, UP, Cell, Pin, Symbol

# Costs, against 1 for each cell of length. Feedback that passes over its loop pays for each cell too.
_BEND, _JUNCTION, _CROSSING, _CROWDING, _OVERHEAD = 5.0, 3.0, 14.0, 0.3, 4.0
_MOST_STEPS = 40_000

State = tuple[Cell, Cell]  # a cell, and the direction that the search came into it


class Wire(NamedTuple):
    """It starts at its source, or at a junction on another wire of its net."""

    connection: Connection
    points: tuple[Point, ...]
    branches: bool


class Router:
    def __init__(self, symbols: dict[str, Symbol]) -> None:
        self.symbols = symbols
        # In a large drawing the estimate is inflated, to find a good route quickly and not the best slowly.
        self.haste = 1 + min(len(symbols) / 100, 0.4)
        self.blocked: set[Cell] = set()
        self.crowded: set[tuple[Cell, bool]] = set()
        self.taken: set[tuple[Cell, bool]] = set()  # with whether the wire there is horizontal
        self.nets: dict[End, dict[Cell, bool]] = defaultdict(dict)  # with whether a branch may start there
        self.junctions: set[Cell] = set()
        self.owner: dict[Cell, End] = {}
        for shape in symbols.values():
            left, top, right, bottom = shape.bounds
            self.blocked.update(itertools.product(range(left - 1, right + 2), range(top - 1, bottom + 2)))
            self.blocked.update(
                _entry(shape, pin) for pin in (*shape.inputs.values(), *shape.outputs.values())
            )

    def route(self, connection: Connection, is_feedback: bool, most_steps: float = math.inf) -> Wire | None:
        """None if there is no way through, or the search finds none in `most_steps`."""
        source, target = self.symbols[connection.source.block], self.symbols[connection.target.block]
        out, into = source.outputs[connection.source.port], target.inputs[connection.target.port]
        net, first = self.nets[connection.source], _entry(source, out)
        goals = {cell for cell, is_open in net.items() if is_open} if net else {first}
        ceiling = min(out.y, into.y) if is_feedback else -math.inf
        start, leaving = (_entry(target, into), into.facing), None if net else out.facing
        cells = self._search(start, goals, leaving, ceiling, min(most_steps, _MOST_STEPS))
        if cells is None:
            return None
        branches = bool(net)
        self._occupy(cells, connection.source)
        if branches:
            self.junctions.add(cells[0])
        for cell in (cells[-1], *(_around(cells[0]) if branches else ())):  # a dot there would be cramped
            if cell in net and cell not in self.junctions and cell != first:
                net[cell] = False
        points = [*[(out.x, out.y)] * (not branches), *cells, (into.x, into.y)]
        return Wire(connection, _corners(points), branches)

    def _search(
        self, start: State, goals: set[Cell], leaving: Cell | None, ceiling: float, most_steps: float
    ) -> list[Cell] | None:
        """The cells from a goal to the start. `leaving` is the way that a wire leaves the goal unbent."""
        blocked, taken, crowded = self.blocked, self.taken, self.crowded
        aim_x, aim_y = min(goals, key=lambda cell: (math.dist(cell, start[0]), cell))
        costs, before = {start: 0.0}, dict[State, State]()
        queue, done = [(0.0, start)], set[State]()
        while queue and len(done) < most_steps:
            state = heapq.heappop(queue)[1]
            (x, y), (dx, dy) = cell, heading = state
            if cell in goals:
                return _traced(state, before)
            if state in done:
                continue
            done.add(state)
            is_crossing = (cell, not dx) in taken and state != start
            for step in (heading,) if is_crossing else (heading, (dy, dx), (-dy, -dx)):
                ahead, flat = (x + step[0], y + step[1]), step[1] == 0
                cost = costs[state] + 1 + _BEND * (step != heading)
                if ahead in goals:
                    cost += _BEND * (leaving not in (None, (-step[0], -step[1])))
                    cost += _JUNCTION * (ahead not in self.junctions)
                elif ahead in blocked or (ahead, flat) in taken:
                    continue
                else:
                    cost += _CROSSING * ((ahead, not flat) in taken) + _CROWDING * ((ahead, flat) in crowded)
                    cost += _OVERHEAD * (ahead[1] < ceiling)
                if cost < costs.get((ahead, step), math.inf):
                    costs[ahead, step], before[ahead, step] = cost, state
                    across, down = abs(aim_x - ahead[0]), abs(aim_y - ahead[1])
                    estimate = self.haste * (across + down) + _BEND * bool(down if flat else across)
                    heapq.heappush(queue, (cost + estimate, (ahead, step)))
        return None

    def _occupy(self, cells: list[Cell], source: End) -> None:
        for cell in cells:
            other = self.owner.setdefault(cell, source)
            is_open = other == source and self.nets[source].get(cell, True)
            self.nets[source][cell] = self.nets[other][cell] = is_open
        for pair in itertools.pairwise(cells):
            flat = pair[0][1] == pair[1][1]
            for x, y in pair:
                self.taken.add(((x, y), flat))
                self.crowded.update(((x + side * (not flat), y + side * flat), flat) for side in (-1, 1))


def _entry(shape: Symbol, pin: Pin) -> Cell:
    """The cell in front of a pin, which is kept for its wire. From there it runs straight in."""
    left, top, right, bottom = shape.bounds
    x = {-1: left - 2, 0: round(pin.x), 1: right + 2}[pin.facing[0]]
    return x, {-1: top - 2, 0: round(pin.y), 1: bottom + 2}[pin.facing[1]]


def _around(cell: Cell) -> list[Cell]:
    return [(cell[0] + dx, cell[1] + dy) for dx, dy in (LEFT, RIGHT, UP, DOWN)]


def _traced(state: State, before: dict[State, State]) -> list[Cell]:
    cells = [state[0]]
    while state in before:
        state = before[state]
        cells.append(state[0])
    return cells


def _corners(points: list[Point]) -> tuple[Point, ...]:
    turns = [
        b for a, b, c in zip(points, points[1:], points[2:], strict=False) if a[0] != c[0] and a[1] != c[1]
    ]
    return points[0], *turns, points[-1]
