"""From sheets to a page: each connected piece is placed and wired on its own, and the pieces are packed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import networkx as nx

from blockflow.language.documents.positions import Positions
from blockflow.views.drawing.alignment import Rows
from blockflow.views.drawing.flow import Flow
from blockflow.views.drawing.netlist import OBSERVERS, Sheet, observers_aside
from blockflow.views.drawing.pinned import pinned
from blockflow.views.drawing.placement import place
from blockflow.views.drawing.shapes import NORMAL, Circle, Shape, Stroke, corners, label, moved, rectangle
from blockflow.views.drawing.symbols import Symbol
from blockflow.views.drawing.tags import broadcasts, cuttable, folds, length, tangles
from blockflow.views.drawing.wire_routing import Router, Wire
from blockflow.views.style import INK, MUTED, PALETTE

_STROKES = {"scalar": (INK, 0.12), "vector": (INK, 0.22), "object": (PALETTE[6], 0.18)}
_MARGIN, _LEAST_WIDTH = 2, 60


@dataclass
class Piece:
    symbols: dict[str, Symbol]
    wires: list[Wire]

    def shapes(self) -> list[Shape]:
        lines = [shape for wire in self.wires for shape in wire_shapes(wire)]
        return lines + [shape for symbol in self.symbols.values() for shape in symbol.shapes]


@dataclass
class Page:
    """Shapes between the origin and (width, height), and the positions of the parts among them."""

    shapes: list[Shape]
    width: float
    height: float
    positions: Positions = field(default_factory=dict)

    @classmethod
    def around(cls, shapes: list[Shape], margin: float, positions: Positions | None = None) -> "Page":
        xs, ys = zip(*[point for shape in shapes for point in corners(shape)] or [(0, 0)], strict=True)
        left, top = math.floor(min(xs) - margin), math.floor(min(ys) - margin)
        return cls(shapes, max(xs) + margin - left, max(ys) + margin - top, positions or {}).moved(
            -left, -top
        )

    def moved(self, dx: int, dy: int) -> "Page":
        positions = {name: at._replace(x=at.x + dx, y=at.y + dy) for name, at in self.positions.items()}
        return Page([moved(shape, dx, dy) for shape in self.shapes], self.width, self.height, positions)


def page(sheets: list[Sheet]) -> Page:
    """The first sheet with its scopes and metrics beneath it, and then the others in frames."""
    drawn = [_sheet(sheet) for sheet in sheets]
    framed = [_framed(inner, sheet.title) for inner, sheet in zip(drawn[1:], sheets[1:], strict=True)]
    return _packed([drawn[:1], framed])


def arrangement(sheet: Sheet) -> Positions:
    """Where its parts would stand if it gave no positions."""
    positions = _sheet(observers_aside(sheet)).positions
    return {name: positions[name] for name in sheet.parts}


def pieces(sheet: Sheet, spare: int = 0) -> Iterator[Piece]:
    for connected in _connected(sheet):
        yield from _wired(connected, spare)


def _wired(sheet: Sheet, spare: int) -> Iterable[Piece]:
    """Tags replace the wires that are too long. Those that find no way get more room first, and then tags."""
    flow = Flow(sheet)
    if cut := broadcasts(flow) or folds(flow):
        sheet.parts = {name: sheet.parts[name] for name in sorted(sheet.parts, key=flow.column.__getitem__)}
        return pieces(sheet.with_tags(cut), spare)
    rows = Rows(flow)
    symbols = place(rows, spare)
    if cut := tangles(rows, symbols):
        return pieces(sheet.with_tags(cut), spare)
    router = Router(symbols)
    order = [*rows.straight.values(), *sorted(rows.bent, key=lambda wire: length([wire], symbols))]
    wires = {wire: router.route(wire, not flow.runs_forward(wire)) for wire in order}
    if failed := [connection for connection, wire in wires.items() if wire is None]:
        return pieces(sheet.with_tags(cuttable(failed, flow) if spare else ()), spare + 1)
    return [Piece(symbols, list(filter(None, wires.values())))]


def _connected(sheet: Sheet) -> list[Sheet]:
    graph = nx.Graph((source.block, target.block) for source, target, _ in sheet.connections)
    graph.add_nodes_from(sheet.parts)
    index = {name: number for number, names in enumerate(nx.connected_components(graph)) for name in names}
    found: dict[int, Sheet] = defaultdict(Sheet)
    for name, part in sheet.parts.items():
        found[index[name]].parts[name] = part
    for connection in sheet.connections:
        found[index[connection.source.block]].connections.append(connection)
    for end, seen_as in sheet.observed.items():
        found[index[end.block]].observed[end] = seen_as
    return list(found.values())


def wire_shapes(wire: Wire) -> Iterator[Shape]:
    color, width = _STROKES[wire.connection.carries]
    (from_x, from_y), (x, y) = wire.points[-2:]
    dx, dy = ((end - start) / math.dist(*wire.points[-2:]) for start, end in ((from_x, x), (from_y, y)))
    base_x, base_y, half = x - 0.9 * dx, y - 0.9 * dy, 0.22 + width
    yield Stroke(
        (*wire.points[:-1], (base_x, base_y)), color, width, dashed=wire.connection.carries == "object"
    )
    head = ((x, y), (base_x - half * dy, base_y + half * dx), (base_x + half * dy, base_y - half * dx))
    yield Stroke(head, color, 0, color)
    if wire.branches:
        yield Circle((wire.points[0],), 0.14 + width, color, color)


def _sheet(sheet: Sheet) -> Page:
    if sheet.positions:
        symbols, wires, tags = pinned(sheet, sheet.positions)
        texts = [shape for tag in tags.values() for shape in tag.shapes]
        return Page.around(Piece(symbols, wires).shapes() + texts, _MARGIN)
    working, watching = list[Page](), list[Page]()
    for piece in sorted(pieces(sheet), key=lambda piece: len(piece.wires) < 2):
        own = [sheet.parts[name] for name in piece.symbols if name in sheet.parts]
        only_watches = all(part.role in OBSERVERS or part.form == "tag" for part in own)
        positions = {name: symbol.position for name, symbol in piece.symbols.items()}
        (watching if only_watches else working).append(Page.around(piece.shapes(), _MARGIN, positions))
    return _packed([working, watching])


def _framed(inner: Page, title: str) -> Page:
    heading = label(1, -0.5, title, NORMAL, align=1, style="bold")
    frame = Stroke(
        rectangle(0, -2, max(inner.width, heading.width + 2), inner.height), MUTED, 0.08, "white", True
    )
    return Page.around([frame, heading, *inner.shapes], _MARGIN)


def _packed(groups: list[list[Page]]) -> Page:
    """In centred lines, each group starting a new one, and no wider than high unless one page is."""
    pages = [page for group in groups for page in group]
    area = sum(page.width * page.height for page in pages)
    room = max(_LEAST_WIDTH, math.sqrt(area), *(page.width for page in pages), 0)
    lines: list[list[Page]] = []
    for group in groups:
        used = math.inf
        for page in group:
            if used + page.width > room:
                lines.append([])
                used = 0
            lines[-1].append(page)
            used += page.width
    width = max((sum(page.width for page in line) for line in lines), default=0)
    shapes, positions, y = [], Positions(), 0
    for line in lines:
        x = (width - sum(page.width for page in line)) / 2
        for page in line:
            placed = page.moved(int(x), y)
            shapes += placed.shapes
            positions |= placed.positions
            x += page.width
        y += math.ceil(max(page.height for page in line))
    return Page(shapes, width, y, positions)
