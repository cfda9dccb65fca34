"""What each part looks like, and where its wires end."""

import math
from typing import NamedTuple

from blockflow.language.documents.positions import Position
from blockflow.views.drawing.alignment import Arrival
from blockflow.views.drawing.netlist import OBSERVERS, Part
from blockflow.views.drawing.shapes import (
    NORMAL,
    SMALL,
    Circle,
    Label,
    Shape,
    Stroke,
    corners,
    label,
    mirrored,
    moved,
    rectangle,
)
from blockflow.views.style import INK, MUTED

Cell = tuple[int, int]

LEFT, RIGHT, UP, DOWN = (-1, 0), (1, 0), (0, -1), (0, 1)
_FILLS = {"plant": "#e4f3ea", "external": "#e4f3ea", "controller": "#e1eefa", "learner": "#efe9f7"}
_GREY, _LONGEST_TITLE = "#f3f4f6", 40
_LINE_HEIGHT, _RADIUS = 1.55, 1.3


class Pin(NamedTuple):
    """Where a wire touches a symbol, and the direction in which it leaves."""

    x: float
    y: float
    facing: Cell


class Bounds(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int


class Symbol(NamedTuple):
    shapes: list[Shape]
    inputs: dict[str, Pin]
    outputs: dict[str, Pin]
    bounds: Bounds
    position: Position

    def moved(self, dx: int, dy: int) -> "Symbol":
        inputs, outputs = (
            {port: Pin(x + dx, y + dy, facing) for port, (x, y, facing) in pins.items()}
            for pins in (self.inputs, self.outputs)
        )
        left, top, right, bottom = self.bounds
        shapes = [moved(shape, dx, dy) for shape in self.shapes]
        position = self.position._replace(x=self.position.x + dx, y=self.position.y + dy)
        return Symbol(shapes, inputs, outputs, Bounds(left + dx, top + dy, right + dx, bottom + dy), position)


Outline = tuple[list[Shape], dict[str, Pin], dict[str, Pin]]


def symbol(part: Part, inputs: list[Arrival], outputs: list[str], flipped: bool) -> Symbol:
    """Around the origin. The ports are in order from the top."""
    if len(part.title) > _LONGEST_TITLE:
        part = part._replace(title=f"{part.title[: _LONGEST_TITLE - 13]}…{part.title[-12:]}")
    if part.inputs is not None and part.form != "circle":
        inputs = [Arrival(port, "ahead", False) for port in part.inputs]
    if part.outputs is not None:
        outputs = list(part.outputs)
    sides = [arrival.side for arrival in inputs]
    if part.form == "circle" and "ahead" in sides and len(set(sides)) < len(sides):
        part = part._replace(form="box", names_ports=True)  # since two wires want one side
    if part.form == "circle":
        shapes, pins_in, pins_out = _circle(part, inputs, outputs)
    elif part.form in ("box", "subsystem"):
        shapes, pins_in, pins_out = _box(part, inputs, outputs)
    else:
        shapes, half = _IN_LINE[part.form](part)
        pins_in, pins_out = {port: Pin(-half, 0, LEFT) for port, *_ in inputs}, _east(outputs, half)
        if part.inputs is not None:  # so the main ports stay in line, and the lesser ones go on top
            pins_in |= {port: Pin(-1, -2, UP) for port in part.inputs[1:]}
            pins_out = _east(outputs[:1], half) | {port: Pin(1, -2, UP) for port in outputs[1:]}
    if flipped:
        shapes = list(map(mirrored, shapes))
        pins_in, pins_out = (
            {port: Pin(-x, y, (-dx, dy)) for port, (x, y, (dx, dy)) in pins.items()}
            for pins in (pins_in, pins_out)
        )
    xs, ys = zip(*(point for shape in shapes for point in corners(shape)), strict=True)
    bounds = Bounds(math.floor(min(xs)), math.floor(min(ys)), math.ceil(max(xs)), math.ceil(max(ys)))
    if part.form in ("tag", "terminal"):  # so that they can stand as close as the ports they serve
        bounds = bounds._replace(top=0, bottom=0)
    return Symbol(shapes, pins_in, pins_out, bounds, Position(0, 0, flipped))


def _east(outputs: list[str], x: float) -> dict[str, Pin]:
    return {port: Pin(x, y, RIGHT) for port, y in _spread(outputs).items()}


def _spread(ports: list[str]) -> dict[str, int]:
    return {port: 2 * index - len(ports) + 1 for index, port in enumerate(ports)}


def _box(part: Part, arrivals: list[Arrival], outputs: list[str]) -> Outline:
    """Of two inputs, one that is fed back along a lane comes in at the bottom, so the other stays in line."""
    inputs = [arrival.port for arrival in arrivals]
    beneath = [inputs.pop()] if [way[1:] for way in arrivals] == [("ahead", False), ("below", True)] else []
    top = -_LINE_HEIGHT * len(part.lines) / 2 - 0.5 * len(beneath)
    texts = [label(0, top, part.title, NORMAL, style="bold")]
    texts += [label(0, top + _LINE_HEIGHT * row, line, color=MUTED) for row, line in enumerate(part.lines, 1)]
    names = [
        _port_name(part, port, y, align)
        for side, align in ((inputs, 1), ([] if part.marks else outputs, -1))
        for port, y in _spread(side).items()
        if part.names_ports
    ]
    left, right = (max((name.width + 0.5 for name in names if name.align == a), default=0) for a in (1, -1))
    tall = max(len(inputs) + 0.6, len(outputs) + 0.6, 1.6 - top)
    texts += [_port_name(part, port, tall - 0.9, 0) for port in beneath]
    half = max(math.ceil((max(text.width for text in texts) + left + right) / 2 + 0.9), 3)
    middle = round((left - right) / 2) if beneath else (left - right) / 2
    shapes = _frame(part, half, tall) + [moved(text, middle, 0) for text in texts]
    shapes += [moved(name, name.align * (0.55 - half), 0) for name in names]
    pins = {port: Pin(-half, y, LEFT) for port, y in _spread(inputs).items()}
    return shapes, pins | {port: Pin(middle, tall, DOWN) for port in beneath}, _east(outputs, half)


def _port_name(part: Part, port: str, y: float, align: int) -> Label:
    if part.marks:
        return label(0, y, dict(part.marks)[port], NORMAL, align=align)
    return label(0, y, port, align=align, style="italic")


def _frame(part: Part, half: float, tall: float) -> list[Shape]:
    fill = _FILLS.get(part.role, _GREY if part.role in OBSERVERS else "white")
    inner = Stroke(rectangle(0.25 - half, 0.25 - tall, half - 0.25, tall - 0.25), INK, 0.06, fill)
    return [Stroke(rectangle(-half, -tall, half, tall), fill=fill), *[inner] * (part.form == "subsystem")]


def _circle(part: Part, inputs: list[Arrival], outputs: list[str]) -> Outline:
    """Each input takes the side that its wire comes from, or the nearest that is free."""
    sign = "Σ" if part.lines[0] == "Sum" else "Π"
    preferences = {"ahead": (LEFT,), "below": (DOWN, LEFT, UP), "above": (UP, LEFT, DOWN)}
    shapes: list[Shape] = [Circle(((0, 0),), _RADIUS, fill="white"), label(0, 0, sign, NORMAL)]
    sides: dict[Cell, str] = {}
    for port, side, _ in sorted(inputs, key=lambda arrival: arrival.side != "ahead"):
        facing = next(facing for facing in preferences[side] if facing not in sides)
        x, y = {LEFT: (-2.2, -1.05), DOWN: (-1.0, 2.2), UP: (-1.0, -2.3)}[facing]
        shapes.append(label(x, y, dict(part.marks)[port], NORMAL))
        sides[facing] = port
    name = label(1.0, -1.8, part.title, align=1, color=MUTED)
    shapes.append(name if UP in sides else name._replace(points=((0, -2.3),), align=0))
    pins = {port: Pin(_RADIUS * x, _RADIUS * y, (x, y)) for (x, y), port in sides.items()}
    return shapes, pins, _east(outputs, _RADIUS)


def _triangle(part: Part) -> tuple[list[Shape], float]:
    value = label(0, 0, part.lines[0], align=1)
    half = max(2, math.ceil(0.75 * value.width + 0.3))
    outline = Stroke(((-half, -2), (half, 0), (-half, 2)), fill="white")
    return [outline, moved(value, 0.45 - half, 0), label(0, 2.7, part.title, color=MUTED)], half


def _fraction(part: Part) -> tuple[list[Shape], float]:
    texts = [label(0, 0.95 * y, line, NORMAL) for line, y in zip(part.lines, _heights(part), strict=True)]
    reach = max(text.width for text in texts) / 2 + 0.2
    half = max(2, math.ceil(reach + 0.5))
    rule = [Stroke(((-reach, 0), (reach, 0)), width=0.08)] * (len(texts) - 1)
    outline = Stroke(rectangle(-half, -2, half, 2), fill="white")
    return [outline, *rule, *texts, label(0, 2.9, part.title, color=MUTED)], half


def _heights(part: Part) -> range:
    return range(1 - len(part.lines), len(part.lines), 2)


def _port(part: Part) -> tuple[list[Shape], float]:
    name = label(-0.3, 0, part.title, style="italic")
    half = math.ceil(name.width / 2 + 1)
    outline = ((-half, -1), (half - 0.9, -1), (half, 0), (half - 0.9, 1), (-half, 1))
    return [Stroke(outline, fill=_GREY), name], half


def _text(part: Part) -> tuple[list[Shape], float]:
    is_tag = part.form == "tag"
    name = label(0, 0, part.title, SMALL if is_tag else NORMAL, align=-1 if is_tag else 1, style="italic")
    return [moved(name, 0.4 * name.align, 0)], 0


_IN_LINE = {"triangle": _triangle, "fraction": _fraction, "port": _port, "tag": _text, "terminal": _text}
