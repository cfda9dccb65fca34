"""The look that all figures share, and their way to a file without a display."""

import functools
import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter

from blockflow.jit import ProcessLock

# Okabe and Ito's colours for colour-blind readers, with violet and brown for their yellow and black.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a4c9c", "#8c6d46")
INK, MUTED, GRID = "#1f2933", "#66717e", "#e4e7eb"
DPI = 150

# matplotlib brings the first. Those of the others that are installed supply the scripts it lacks.
_FONTS = (
    *("DejaVu Sans", "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Noto Sans Devanagari"),
    *("Noto Sans Thai", "Hiragino Sans", "Arial Unicode MS", "Microsoft YaHei", "Yu Gothic"),
    *("Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
)

# matplotlib's settings are the whole process's.
_drawing = ProcessLock()
_log = logging.getLogger("blockflow")


def color(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


@contextmanager
def styled() -> Iterator[None]:
    """Build figures inside this, or decorate the function that does with `@styled()`."""
    with _drawing, matplotlib.rc_context(_settings()):
        yield


def render(figure: Figure, format: str = "png", dpi: float = DPI) -> bytes:
    """The file's content. All text is shown as written: a $ starts no formula."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):  # whose labels are formulas
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(_PlainLogFormatter())
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    file = io.BytesIO()
    with styled(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(file, format=format, dpi=dpi)
    if any("missing from font" in str(warning.message) for warning in caught):
        _note_missing_font()
    return file.getvalue()


class _PlainLogFormatter(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


@functools.cache
def _note_missing_font() -> None:
    _log.warning("Some characters show as boxes in PNG files. Install a Noto Sans font for their script.")


@functools.cache
def _settings() -> Any:
    installed = {font.name for font in fontManager.ttflist}
    return {
        "font.family": [name for name in _FONTS if name in installed],
        "font.size": 9.5,
        "text.color": INK,
        "text.parse_math": False,
        "text.usetex": False,
        "figure.constrained_layout.use": True,
        "figure.facecolor": "white",
        "figure.titlesize": 12,
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.facecolor": "white",
        "axes.edgecolor": MUTED,
        "axes.labelcolor": INK,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.limits": (-4, 7),
        "axes.axisbelow": True,
        "axes.grid": True,
        "grid.color": GRID,
        "xtick.color": MUTED,
        "ytick.color": MUTED,
        "legend.frameon": False,
        "lines.linewidth": 1.4,
        "savefig.bbox": "standard",
    }
