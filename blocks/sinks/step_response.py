"""Figures of a step response, for the worst of any number of steps and channels.

Each channel keeps two rows of figures: one for the start, and one for all of the reference's steps.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Array, Context, Site, Vector, parameter
from blockflow.blocks.math.vector_helpers import SLACK
from blockflow.blocks.sinks.tracking import TrackingMetric

_START, _STEPS = 0, 1


class _StepMetric(TrackingMetric):
    y0: Vector | None = parameter(
        None,
        "Where y was before the first step. The default is its first sample, or 0 if that already holds feedthrough.",
        shape="n",
    )

    def setup(self, site: Site) -> Mapping[str, Any]:
        is_direct = "y" in site.direct_inputs and self.start_time <= SLACK * site.dt and not self.offset
        return {
            **super().setup(site),
            "before": site.arrays.get("y0", np.full(site.widths["n"], 0 if is_direct else np.nan, float)),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        n = site.widths["n"]
        return {
            "target": np.full(n, np.nan),
            "size": np.zeros(n),
            "began": np.zeros(n),
            "row": np.zeros(n, np.int64),
            "largest": np.zeros((2, n)),
            "worst": np.zeros((2, n)),
            "brief_steps": np.zeros(1),
        }

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {"": _counted(c, c.worst).max()}

    def warnings(self, c: Context) -> list[str]:
        if not c.largest.any():
            return ["It saw no step: y began at the reference, which never changed. Give the reference one."]
        if c.brief_steps[0] > 1:
            return ["The reference changes from one step to the next, so it has no step response. Use RMSE."]
        return []


class Overshoot(_StepMetric):
    """The largest overshoot of any step in any channel, in percent of that step.

        overshoot = 100 · max (y − ref) / step,    and 0 if y never passes ref

    A step is a change in the reference. So is the gap from y0 to the first ref, unless it is under a
    tenth of the channel's largest step.
    """

    @staticmethod
    def update(c: Context, t: float) -> None:
        if t >= c.start_time:
            for i in range(len(c.y)):
                if c.ref[i] != c.target[i]:
                    _begin_step(c, i, t)
                if c.size[i] != 0:
                    _note(c, i, 100 * (c.y[i] - c.ref[i]) / c.size[i])


class SettlingTime(_StepMetric):
    """The longest time, in seconds, from any step until that channel stays near the reference.

        |y − ref| ≤ band · |step|    from then until the next step

    Steps are as for Overshoot. One that never settles counts for as long as it lasted, with a warning.
    """

    band: float = parameter(0.02, "How near is settled, as a share of the step.", gt=0, lt=1)

    def state(self, site: Site) -> Mapping[str, Any]:
        n = site.widths["n"]
        return {**super().state(site), "outside": np.zeros(n), "unsettled": np.zeros((2, n))}

    @staticmethod
    def update(c: Context, t: float) -> None:
        if t >= c.start_time:
            for i in range(len(c.y)):
                if c.ref[i] != c.target[i]:
                    c.unsettled[c.row[i], i] += c.outside[i]
                    _begin_step(c, i, t)
                is_outside = c.size[i] != 0 and not abs(c.y[i] - c.ref[i]) <= c.band * abs(c.size[i])
                c.outside[i] = 1.0 if is_outside else 0.0
                if is_outside:
                    _note(c, i, t + c.dt - c.began[i])

    def warnings(self, c: Context) -> list[str]:
        unsettled = c.unsettled.copy()
        unsettled[c.row, np.arange(len(c.row))] += c.outside
        count = _counted(c, unsettled).sum()
        message = (
            f"{count:.0f} of the steps never settled, so the true time may be longer. "
            "Hold each level for longer, or widen `band`."
        )
        return super().warnings(c) or ([message] if count else [])


def _begin_step(c: Context, i: int, t: float) -> None:
    if c.target[i] != c.target[i]:
        c.size[i] = c.ref[i] - (c.before[i] if c.before[i] == c.before[i] else c.y[i])
    else:
        c.size[i], c.row[i] = c.ref[i] - c.target[i], _STEPS
        if t - c.began[i] < 1.5 * c.dt:
            c.brief_steps[0] += 1 / len(c.y)
    c.target[i], c.began[i] = c.ref[i], t
    c.largest[c.row[i], i] = max(c.largest[c.row[i], i], abs(c.size[i]))


def _note(c: Context, i: int, figure: float) -> None:
    if figure > c.worst[c.row[i], i]:
        c.worst[c.row[i], i] = figure


def _counted(c: Context, figures: Array) -> Array:
    """A start all but on the reference is no step: against so small a gap, noise would be the worst."""
    start_counts = c.largest[_START] >= c.largest[_STEPS] / 10
    return np.array([figures[_START] * start_counts, figures[_STEPS]])
