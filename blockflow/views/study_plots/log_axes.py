"""Logarithmic axes: when to use one, and how to mark it."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike


def spans_decades(values: ArrayLike) -> bool:
    """Whether all are positive, and a few large ones would flatten the rest."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    return bool(len(known) and known.min() > 0 and known.max() > 12 * known.min())


def ceiling(values: ArrayLike) -> float:
    """The largest value to show. Runs on their way to diverging lie above it, and would flatten the rest."""
    known = np.asarray(values, float)
    known = known[np.isfinite(known)]
    if not spans_decades(known):
        return np.inf
    calm = known <= 1000 * np.quantile(known, 0.25, method="higher")
    return np.inf if calm.all() else float(known[calm].max())


def tick_in_steps(figure: Figure) -> None:
    """1, 2, 5, 10 on each logarithmic axis that is too short to read by its powers of ten."""
    for axes in figure.axes:
        for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            if axis.get_scale() == "log" and high < 300 * low:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
