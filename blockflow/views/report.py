"""One HTML file that needs nothing else, built from the top down. Every string is shown as text."""

import base64
import math
import numbers
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2

from blockflow.language.graph.graph import Graph
from blockflow.views.drawing.rendering import glance
from blockflow.views.interactive_plots import plotly_figure, plotly_script, shared_span
from blockflow.views.panels import TIME, Panel
from blockflow.views.static_plots import plot_panels
from blockflow.views.style import render

_MOST_ROWS = 1000


class Report:
    """A web page in one file, with zoomable plots. Add its parts from the top down, and then call `html`."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self._parts: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._add("heading", text=text)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._add("text", text=text)

    def warning(self, text: str) -> None:
        """Add a paragraph that stands out."""
        self._add("warning", text=text)

    def code(self, text: str, folded: str) -> None:
        """Preformatted text, behind the label `folded` until that is clicked."""
        self._add("code", text=text, folded=folded)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Numbers are rounded and set to the right; None and NaN show as a dash."""
        rows = list(rows)
        shown = rows[:_MOST_ROWS]
        numeric = [
            any(isinstance(cell, numbers.Real) for cell in cells) for cells in zip(*shown, strict=True)
        ]
        if rows:
            self._add(
                "table", header=header, rows=[list(map(cell_text, row)) for row in shown], numeric=numeric
            )
        if len(rows) > len(shown):
            self.text(f"These are the first {len(shown):,} of {len(rows):,} rows.")

    def plots(self, panels: Sequence[Panel], x_label: str = TIME) -> None:
        """Zoomable plots. All those of the report that have the same `x_label` zoom together."""
        shared = [panel for panel in panels if not panel.x_label]
        span = shared_span(shared)
        for panel in shared:
            figure = plotly_figure(panel, x_label if panel is shared[-1] else "", span)
            self._add("plot", title=panel.title, figure=figure, link=x_label)
        for panel in (panel for panel in panels if panel.x_label):
            figure = plotly_figure(panel, panel.x_label, None)
            self._add("plot", title=panel.title, figure=figure, link=f"alone {len(self._parts)}")

    def figure(self, png: bytes, caption: str) -> None:
        """Add a static picture."""
        self._add("figure", png=base64.b64encode(png).decode(), caption=caption)

    def html(self) -> str:
        """The finished page."""
        pages = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent / "page"),
            autoescape=True,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        has_plots = any(part["kind"] == "plot" for part in self._parts)
        return pages.get_template("report.html").render(
            report=self, parts=self._parts, plotly=plotly_script() if has_plots else ""
        )

    @staticmethod
    def png(panels: Sequence[Panel], title: str = "", *, note: str = "", x_label: str = TIME) -> bytes:
        """Panels as a static picture in the style of plot.png, with `note` below them."""
        return render(plot_panels(panels, title, note=note, x_label=x_label))

    def _add(self, kind: str, **content: Any) -> None:
        self._parts.append({"kind": kind, **content})


def add_drawing(report: Report, graph: Graph) -> None:
    """It is no method, because a graph is not public."""
    drawn = glance(graph)
    if drawn.svg:
        report._add("drawing", svg=drawn.svg, width=drawn.width)
    if not drawn.is_whole:
        report.text(
            f"There are too many blocks to show here. `blockflow draw` draws all {len(graph.nodes):,}."
        )


def cell_text(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    return f"{value:,}" if isinstance(value, numbers.Integral) else f"{float(value):,.6g}"
