"""Panels as figures for plotly.js. They are plain dicts, since plotly's Python classes are slow to import."""

import base64
import html
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.views.panels import Line, Panel, lone, outline, points
from blockflow.views.style import GRID, INK, MUTED

_DASHES = {"solid": "solid", "dashed": "6px,4px", "dotted": "2px,3px", "points": "solid"}


def plotly_script() -> str:
    package = find_spec("plotly")
    assert package is not None and package.origin is not None
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def plotly_figure(panel: Panel, x_label: str, span: list[float] | None) -> dict[str, Any]:
    """Every panel has the same margins, so that those of a page line up."""
    axis = {"gridcolor": GRID, "linecolor": MUTED, "zeroline": False, "exponentformat": "e", "minexponent": 6}
    y_axis = {**axis, "title": {"text": _as_text(panel.label)}, "type": "log" if panel.log else "linear"}
    if panel.log:
        y_axis["minorloglabels"] = "complete"
    if panel.limits:
        y_axis["range"] = np.log10(panel.limits).tolist() if panel.log else list(map(float, panel.limits))
    if panel.to_scale:
        y_axis["scaleanchor"] = "x"
    x_axis = {
        **axis,
        "title": {"text": _as_text(x_label)},
        "type": "log" if panel.log_x else "linear",
        "range": span,
    }
    is_path = bool(panel.x_label) and not panel.log_x
    layout = {
        "height": 420 if is_path else 250,
        "margin": {"l": 75, "r": 170, "t": 26, "b": 42 if x_label else 24, "autoexpand": False},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
        "hovermode": "closest" if is_path else "x unified",
        "showlegend": True,
        "xaxis": {**x_axis, "dtick": 1, "exponentformat": "none"} if panel.log_x else x_axis,
        "yaxis": y_axis,
    }
    lines = enumerate(panel.colored_lines())
    return {"data": [trace for index, line in lines for trace in _traces(line, str(index))], "layout": layout}


def shared_span(panels: Sequence[Panel]) -> list[float] | None:
    """The horizontal range that holds every line, with room for markers at its ends."""
    lines = [line for panel in panels for line in panel.lines if np.size(line.x)]
    ends = [float(end(np.asarray(line.x))) for line in lines for end in (np.nanmin, np.nanmax)]
    if len(set(ends)) < 2:
        return None
    room = 0.02 * (max(ends) - min(ends)) * any(line.style == "points" for line in lines)
    return [min(ends) - room, max(ends) + room]


def _traces(line: Line, group: str) -> list[dict[str, Any]]:
    x, y = points(line.x, line.y)
    shared = {"legendgroup": group, "marker": {"color": line.color, "size": 5}}
    extra = {**shared, "showlegend": False, "hoverinfo": "skip"}
    traces = []
    if line.band is not None:
        shading = {"mode": "none", "fill": "toself", "fillcolor": line.color, "opacity": 0.18}
        traces.append({**extra, **_packed(*outline(line.x, line.band)), **shading})
    if line.style != "points" and len(alone := lone(y)):
        traces.append({**extra, **_packed(x[alone], y[alone]), "mode": "markers"})
    stroke = {
        "color": line.color,
        "width": 1.8 if line.style == "solid" and len(x) < 2000 else 1.1,
        "dash": _DASHES[line.style],
        "shape": "hv" if line.held else "linear",
    }
    mode = "markers" if line.style == "points" else "lines"
    named = {**shared, "name": _as_text(line.name)} if line.name else extra
    return [*traces, {**named, **_packed(x, y), "mode": mode, "line": stroke}]


def _packed(x: Array, y: Array) -> dict[str, Any]:
    return {
        axis: {"dtype": "f8", "bdata": base64.b64encode(values.astype("<f8").tobytes()).decode()}
        for axis, values in (("x", x), ("y", y))
    }


def _as_text(label: str) -> str:
    """plotly reads tags, entities and %{templates} in labels."""
    return html.escape(label, quote=False).replace("%", "&#37;")
