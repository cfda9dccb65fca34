"""A page as SVG with real text, or through matplotlib as PNG or PDF."""

import html
import itertools
import math
from pathlib import Path
from typing import NamedTuple

from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle as CirclePatch
from matplotlib.patches import Patch, Polygon

from blockflow.core.errors import InputError, Where
from blockflow.data.output_folder import atomically
from blockflow.language.graph.graph import Graph
from blockflow.views.drawing.layout import Page, page
from blockflow.views.drawing.netlist import sheets
from blockflow.views.drawing.shapes import Circle, Label, Shape, Stroke
from blockflow.views.style import render, styled

_PIXELS = 10  # to a cell
_POINTS = 0.75 * _PIXELS
_ITEMS_AT_A_GLANCE = 700  # parts and connections
_FORMATS = ("svg", "png", "pdf")
_MOST_PIXELS, _LONGEST_SIDE = 40e6, 30_000
_DASH, _OUTLINE = (0.6, 0.35), 0.12


class Glance(NamedTuple):
    """`svg` is empty if not even the top sheet was small enough. `width` is in pixels."""

    svg: str
    width: int
    is_whole: bool


def glance(graph: Graph) -> Glance:
    """As many of the sheets as can be drawn without a wait."""
    every = sheets(graph)
    totals = itertools.accumulate(len(sheet.parts) + len(sheet.connections) for sheet in every)
    some = [sheet for sheet, total in zip(every, totals, strict=True) if total <= _ITEMS_AT_A_GLANCE]
    drawn = page(some)
    return Glance(svg(drawn, graph.name) if some else "", math.ceil(_PIXELS * drawn.width), some == every)


def save_drawing(graph: Graph, path: Path) -> None:
    format = path.suffix.lower().removeprefix(".")
    if format not in _FORMATS or path.is_dir():
        raise InputError("Name a file that ends in .svg, .png or .pdf for the drawing.", Where(str(path)))
    drawn = page(sheets(graph))
    content = svg(drawn, graph.name).encode() if format == "svg" else _painted(drawn, format)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomically(path) as draft:
            draft.write_bytes(content)
    except OSError as error:
        raise InputError(
            f"Cannot write here: {error.strerror}. Choose another place.", Where(str(path))
        ) from None


def svg(drawn: Page, title: str) -> str:
    width, height = math.ceil(_PIXELS * drawn.width), math.ceil(_PIXELS * drawn.height)
    return "\n".join(
        [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img" font-family="DejaVu Sans, Verdana, sans-serif">',
            f"<title>{html.escape(''.join(filter(str.isprintable, title)))}</title>",
            '<rect width="100%" height="100%" fill="white"/>',
            *map(_element, drawn.shapes),
            "</svg>\n",
        ]
    )


def _element(shape: Shape) -> str:
    tag, attributes, text = svg_element(shape)
    start = " ".join([tag, *(f'{name}="{value}"' for name, value in attributes.items())])
    return f"<{start}>{html.escape(text)}</{tag}>" if isinstance(shape, Label) else f"<{start}/>"


def svg_element(shape: Shape) -> tuple[str, dict[str, str], str]:
    """Its tag, attributes and text."""
    if isinstance(shape, Label):
        (x, y), anchor = map(_pixels, shape.baseline), ("end", "middle", "start")[shape.align + 1]
        style = {"normal": {}, "bold": {"font-weight": "bold"}, "italic": {"font-style": "italic"}}[
            shape.style
        ]
        look = {"font-size": _pixels(shape.size), "text-anchor": anchor, "fill": shape.color}
        return "text", {"x": x, "y": y, **look, **style}, shape.text
    width = shape.width if isinstance(shape, Stroke) else _OUTLINE
    look = {"fill": shape.fill or "none", "stroke": shape.color, "stroke-width": _pixels(width)}
    if isinstance(shape, Circle):
        x, y = map(_pixels, shape.points[0])
        return "circle", {"cx": x, "cy": y, "r": _pixels(shape.radius), **look}, ""
    points = " ".join(f"{_pixels(x)},{_pixels(y)}" for x, y in shape.points)
    dashes = {"stroke-dasharray": " ".join(map(_pixels, _DASH))} if shape.dashed else {}
    return "polygon" if shape.fill else "polyline", {"points": points, **look, **dashes}, ""


def _pixels(cells: float) -> str:
    return f"{_PIXELS * cells:.1f}".removesuffix(".0")


@styled()
def _painted(drawn: Page, format: str) -> bytes:
    size = (drawn.width * _POINTS / 72, drawn.height * _POINTS / 72)
    figure = Figure(figsize=size)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, drawn.width), ylim=(drawn.height, 0))
    axes.set_axis_off()
    patches = [_patch(shape) for shape in drawn.shapes if not isinstance(shape, Label)]
    axes.add_collection(PatchCollection(patches, match_original=True, joinstyle="miter"), autolim=False)
    for text in drawn.shapes:
        if isinstance(text, Label):
            axes.text(
                *text.baseline,
                text.text,
                size=_POINTS * text.size,
                color=text.color,
                ha=("right", "center", "left")[text.align + 1],
                weight="bold" if text.style == "bold" else "normal",
                style="italic" if text.style == "italic" else "normal",
            )
    return render(
        figure, format, min(192, math.sqrt(_MOST_PIXELS / math.prod(size)), _LONGEST_SIDE / max(size))
    )


def _patch(shape: Stroke | Circle) -> Patch:
    fill = shape.fill or "none"
    if isinstance(shape, Circle):
        return CirclePatch(shape.points[0], shape.radius, fc=fill, ec=shape.color, lw=_POINTS * _OUTLINE)
    dashes = (0, tuple(length / shape.width for length in _DASH)) if shape.dashed else "solid"
    look = {"fc": fill, "ec": shape.color, "lw": _POINTS * shape.width, "ls": dashes}
    return Polygon(shape.points, closed=shape.fill is not None, **look)
