"""The three shapes that a drawing is made of."""

import functools
import unicodedata
from typing import Literal, NamedTuple

from matplotlib import font_manager

from blockflow.views.style import INK

Point = tuple[float, float]

SMALL, NORMAL = 1.05, 1.25


class Stroke(NamedTuple):
    """A line through points, which is closed if it has a fill."""

    points: tuple[Point, ...]
    color: str = INK
    width: float = 0.12
    fill: str | None = None
    dashed: bool = False


class Circle(NamedTuple):
    points: tuple[Point]
    radius: float
    color: str = INK
    fill: str = INK


class Label(NamedTuple):
    """Its point is halfway up the text. `align` is -1 for text left of it, 0 around it and 1 right of it."""

    points: tuple[Point]
    text: str
    size: float = SMALL
    align: int = 0
    color: str = INK
    style: Literal["normal", "bold", "italic"] = "normal"

    @property
    def width(self) -> float:
        return self.size * sum(_advance(character, self.style == "bold") for character in self.text)

    @property
    def baseline(self) -> Point:
        return self.points[0][0], self.points[0][1] + 0.34 * self.size


Shape = Stroke | Circle | Label


def label(x: float, y: float, text: str, size: float = SMALL, **look: object) -> Label:
    """Control characters, which no SVG file may hold, become spaces."""
    printable = "".join(" " if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in text)
    return Label(((x, y),), printable, size, **look)  # type: ignore[arg-type]


def rectangle(left: float, top: float, right: float, bottom: float) -> tuple[Point, ...]:
    return (left, top), (right, top), (right, bottom), (left, bottom)


def moved(shape: Shape, dx: float, dy: float) -> Shape:
    return shape._replace(points=tuple((x + dx, y + dy) for x, y in shape.points))  # type: ignore[arg-type]


def mirrored(shape: Shape) -> Shape:
    shape = shape._replace(points=tuple((-x, y) for x, y in shape.points))  # type: ignore[arg-type]
    return shape._replace(align=-shape.align) if isinstance(shape, Label) else shape


def corners(shape: Shape) -> tuple[Point, ...]:
    """Points whose bounding box is the shape's."""
    x, y = shape.points[0]
    if isinstance(shape, Circle):
        return (x - shape.radius, y - shape.radius), (x + shape.radius, y + shape.radius)
    if isinstance(shape, Label):
        left = x + shape.width * (shape.align - 1) / 2
        return (left, y - shape.size / 2), (left + shape.width, y + shape.size / 2)
    return shape.points


@functools.cache
def _advance(character: str, bold: bool) -> float:
    """In ems of DejaVu Sans. The fonts that a browser may put in its place are narrower."""
    wanted = font_manager.FontProperties(family=["DejaVu Sans"], weight="bold" if bold else "normal")
    font = font_manager.get_font(font_manager.findfont(wanted))
    if not font.get_char_index(ord(character)):
        return 1.15
    font.set_size(100, 72)
    glyph = font.load_char(ord(character))
    unit = font.load_char(ord("\N{EM SPACE}"))
    return glyph.linearHoriAdvance / unit.linearHoriAdvance
