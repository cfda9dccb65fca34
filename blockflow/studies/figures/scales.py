"""Logarithmic axes: when to use one, and how to mark it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from blockflow.pictures.figures import _fitted


def spans_decades(values: ArrayLike) -> bool:
    """Whether all are positive, and a few large ones would flatten the rest."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    return bool(len(known) and known.min() > 0 and known.max() > 12 * known.min())


def tick_in_steps(figure: Figure) -> None:
    """1, 2, 5, 10 on each logarithmic axis that is too short to read by its powers of ten."""
    for axes in figure.axes:
        for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            if axis.get_scale() == "log" and high < 300 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())


def finished(figure: Figure, title: str) -> Figure:
    tick_in_steps(figure)
    figure.suptitle(_fitted(title, 85, 2))
    return figure
