"""Telling a new measurement at the port y from one that a slower sensor still holds, so that each counts once."""

import numpy as np

from blockflow import Array, Context, Site
from blockflow.blocks.math.vector_helpers import SLACK


def constants(site: Site) -> dict[str, float]:
    period, offset = site.slowest_sources["y"]
    return {"sensor_period": period - site.dt / 2, "sensor_start": offset - SLACK * site.dt}


def state(width: int) -> dict[str, Array]:
    return {"last_y": np.full(width, np.nan), "last_taken": np.zeros(width)}


def take(c: Context, entry: int, t: float) -> bool:
    """Whether the entry is new. A value that has not changed is so only once the slowest block before it has run
    again.
    """
    y = c.y[entry]
    is_held = y == c.last_y[entry] and t - c.last_taken[entry] < c.sensor_period
    if not abs(y) < np.inf or is_held or (t < c.sensor_start and y == 0):
        return False
    c.last_y[entry], c.last_taken[entry] = y, t
    return True
