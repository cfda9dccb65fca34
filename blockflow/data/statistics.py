"""What a sample of runs says. NaN marks a run without a value, and a figure that needs more runs."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from blockflow.core.parameters import Array


class Response(NamedTuple):
    """A signal's mean and standard deviation over several runs, at the times `t`."""

    t: Array
    mean: Array
    sd: Array


def describe(values: Array) -> dict[str, Any]:
    """`ci95` is Student's interval for the mean, and `sd` has n − 1 degrees of freedom."""
    known = values[np.isfinite(values)]
    count = len(known)
    mean, median, low, high = (float(f(known)) if count else math.nan for f in (np.mean, np.median, min, max))
    sd = _sd(known)
    reach = float(special.stdtrit(count - 1, 0.975)) * sd / math.sqrt(count) if count > 1 else math.nan
    return {
        "count": count,
        "mean": mean,
        "median": median,
        "sd": sd,
        "min": low,
        "max": high,
        "ci95": [mean - reach, mean + reach],
    }


def paired_difference(values: Array, baseline: Array) -> dict[str, Any]:
    """Over the seeds on which both have a value. `p` is the two-sided paired t-test's."""
    differences = values - baseline
    found = describe(differences)
    with np.errstate(all="ignore"):
        # Runs that no seed changes are no sample of anything.
        t = np.float64(found["mean"]) / (found["sd"] or np.nan) * math.sqrt(found["count"])
    return {
        "pairs": found["count"],
        "lower": int((differences < 0).sum()),
        **{name: found[name] for name in ("mean", "median", "sd", "ci95")},
        "p": float(2 * special.stdtr(found["count"] - 1, -abs(t))),
    }


class Moments:
    """The mean and standard deviation of arrays that come one at a time, by Welford's method."""

    def __init__(self, first: Array) -> None:
        self.count, self.mean, self._squares = 1, first.copy(), np.zeros_like(first)

    def add(self, values: Array) -> None:
        self.count += 1
        change = values - self.mean
        self.mean += change / self.count
        self._squares += change * (values - self.mean)

    @property
    def sd(self) -> Array:
        return np.sqrt(self._squares / (self.count - 1)) if self.count > 1 else self._squares * np.nan


def _sd(values: Array) -> float:
    """Scaled, since the squares of a nearly diverged run's cost overflow. Equal values give exactly zero."""
    if len(values) < 2:
        return math.nan
    offsets = values - values[0]
    scale = float(np.abs(offsets).max()) or 1.0
    return scale * float(np.std(offsets / scale, ddof=1))
