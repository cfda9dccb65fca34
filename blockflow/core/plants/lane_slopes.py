"""The slopes of a plant's fixed steps, in one variable at a time, with a course's periods side by side in vector lanes.

Sizes: N states, M inputs. States, inputs and times share one flat array, `work`, in rows of LANES at fixed places, so
LLVM can see that they do not overlap.
"""

from typing import Any

import numpy as np

from blockflow.core.model_routines import LANES
from blockflow.core.parameters import Array
from blockflow.core.plants.equation_forms import Equations, Sizes
from blockflow.core.plants.integrators import Function, fixed_step
from blockflow.jit import as_array, compiled_apart, copy_into, fill, scratch
from blockflow.jit.tuples import gatherer, scatterer

_SETTINGS: dict[str, Any] = {"fastmath": {"contract", "arcp"}, "vector_math": True}
# The error allowed in a slope, and that of a state from rounding. Both are shares, so that the units do not matter.
_AGREEMENT, _ROUNDING = 1e-7, 1e-15
# The step of a five-point difference, and its multiples. The last pair checks that the step is small for the variable.
_STEP, _FINE = 3e-4, 2.03e-4
_SHARES = (1.0, -1.0, 2.0, -2.0, _FINE, -_FINE)


def exact_slopes(equations: Equations, sizes: Sizes, method: str) -> tuple[Function, Function]:
    """`of_steps` and `of_outputs`. The first integrates the state's derivative along with the state."""
    n, m, disturbances, width, constants = sizes
    f, df, dg, inputs = equations.f, equations.df, equations.dg, m + disturbances
    assert df is not None and dg is not None
    get_x, get_p, get_y = map(gatherer, (n, constants, width))
    no_rates, no_outputs, put_y = (0.0,) * n, (0.0,) * width, scatterer(width)

    def both(x: Any, u: Any, rest: Any, t: float) -> Any:
        (p, v, direction), moved, rates = rest, as_array(x), as_array(no_rates)
        df(moved, as_array(u), v[n:], t, moved[n:], direction[n + constants :], direction[n:], rates)
        return f(get_x(moved, 0, 1), u, p, t) + get_x(rates, 0, 1)

    load, sweep = _loader(n, 2 * n, inputs), _sweeper(fixed_step(method, both, 2 * n), 2 * n, sizes)

    def of_steps(follower: Any, past_limits: bool) -> None:
        course, free, out, (spans, substeps) = (
            follower.course,
            follower.free,
            follower.raw_steps,
            follower.data,
        )
        work = scratch((2 * n + inputs + 1) * LANES, np.float64)
        v, direction = scratch(n + constants, np.float64), scratch(n + constants + inputs, np.float64)
        copy_into(v, course.zs)
        for first in range(0, len(out), LANES):
            count = min(LANES, len(out) - first)
            for column in range(out.shape[2]):
                load(course, first, count, work)
                fill(work[n * LANES : 2 * n * LANES], 0.0)
                if column < n:
                    fill(work[(n + column) * LANES :][:LANES], 1.0)
                for part in range(len(spans)):
                    _point(free, column, part, m, disturbances, out.shape[2], direction)
                    _load_inputs(course.ws, first, count, part * m, m, disturbances, work[2 * n * LANES :])
                    for _ in range(substeps):
                        sweep(work, count, (get_p(v, n, 1), v, direction), spans[part])
                        _limit(work, count, v[len(v) - 2 * n :], past_limits)
                for lane in range(count):
                    for i in range(out.shape[1]):
                        out[first + lane, i, column] = work[(n + i) * LANES + lane] if i < n else i == column

    def of_outputs(follower: Any) -> None:
        points, out, work = (
            follower.course.points,
            follower.raw_readings,
            scratch((n + width + 1) * LANES, np.float64),
        )
        v, direction = scratch(n + constants, np.float64), scratch(n + constants, np.float64)
        for first in range(0, len(out), LANES):
            count = min(LANES, len(out) - first)
            copy_into(v, points[first])
            for lane in range(count):
                work[(n + width) * LANES + lane] = follower.course.times[(first + lane) * follower.hold]
                for i in range(n):
                    work[i * LANES + lane] = points[first + lane, i]
            for column in range(out.shape[2]):
                fill(direction, 0.0)
                direction[follower.free[column]] = 1.0
                for lane in range(count):
                    x, slopes = as_array(get_x(work, lane, LANES)), as_array(no_outputs)
                    dg(x, v[n:], work[(n + width) * LANES + lane], direction, direction[n:], slopes)
                    put_y(work, n * LANES + lane, LANES, get_y(slopes, 0, 1))
                for lane in range(count):
                    for i in range(width):
                        out[first + lane, i, column] = work[(n + i) * LANES + lane]

    return compiled_apart(of_steps, **_SETTINGS), compiled_apart(of_outputs, **_SETTINGS)


def slopes_by_differences(step: Function, sizes: Sizes, of_tick: Function) -> Function:
    """`of_steps`, by central differences. Where those are in doubt, `of_tick` has the last word."""
    n, m, disturbances, _, constants = sizes
    get_p, inputs = gatherer(constants), m + disturbances
    load, sweep = _loader(n, n, inputs), _sweeper(step, n, sizes)

    def of_steps(follower: Any, past_limits: bool) -> None:
        course, free, out, (spans, substeps) = (
            follower.course,
            follower.free,
            follower.raw_steps,
            follower.data,
        )
        work, v = scratch((n + inputs + 1) * LANES, np.float64), scratch(n + constants, np.float64)
        ends, steps = scratch((len(_SHARES), n, LANES), np.float64), scratch(LANES, np.float64)
        direction, is_sound = scratch(len(v) + inputs, np.float64), scratch(LANES, np.bool_)
        for first in range(0, len(out), LANES):
            count = min(LANES, len(out) - first)
            fill(is_sound, True)
            for column in range(out.shape[2]):
                for lane in range(count):
                    row = first + lane
                    value = (
                        course.zs[row, free[column]]
                        if column < len(free)
                        else course.ws[row, column - len(free)]
                    )
                    steps[lane] = _STEP * max(abs(value), 1.0)
                for trial in range(len(_SHARES)):
                    share = _SHARES[trial]
                    load(course, first, count, work)
                    copy_into(v, course.zs)
                    if column < n:
                        _nudge(work[column * LANES :], share, steps)
                    elif column < len(free):
                        v[free[column]] += share * steps[0]
                    for part in range(len(spans)):
                        _point(free, column, part, m, disturbances, out.shape[2], direction)
                        _load_inputs(course.ws, first, count, part * m, m, disturbances, work[n * LANES :])
                        for j in range(inputs):
                            _nudge(work[(n + j) * LANES :], share * direction[len(v) + j], steps)
                        for _ in range(substeps):
                            sweep(work, count, get_p(v, n, 1), spans[part])
                    copy_into(ends[trial], work)
                for lane in range(count):
                    is_sound[lane] &= _quotients(
                        ends, lane, steps[lane], v[len(v) - 2 * n :], out[first + lane], column
                    )
            for lane in range(count):
                if not is_sound[lane]:
                    of_tick(follower, first + lane, past_limits)

    return compiled_apart(of_steps, **_SETTINGS)


def _loader(n: int, rows: int, inputs: int) -> Function:
    def load(course: Any, first: int, count: int, work: Array) -> None:
        """The states and times of so many periods. The lanes that fill up a vector repeat the last."""
        for lane in range(_filled(count)):
            row = first + min(lane, count - 1)
            work[(rows + inputs) * LANES + lane] = course.times[row]
            for i in range(n):
                work[i * LANES + lane] = course.zs[row, i]

    return load


def _sweeper(step: Function, rows: int, sizes: Sizes) -> Function:
    inputs = sizes.inputs + sizes.disturbances
    get_x, get_u, put_x, time_at = gatherer(rows), gatherer(inputs), scatterer(rows), (rows + inputs) * LANES

    def sweep(work: Array, count: int, p: Any, h: float) -> None:
        for lane in range(_filled(count)):
            x, u, t = get_x(work, lane, LANES), get_u(work, rows * LANES + lane, LANES), work[time_at + lane]
            put_x(work, lane, LANES, step(x, u, p, t, h))
            work[time_at + lane] = t + h

    return sweep


def _filled(count: int) -> int:
    return min(count + -count % 8 if count > 2 else count, LANES)


def _load_inputs(ws: Array, first: int, count: int, tap: int, m: int, disturbances: int, rows: Array) -> None:
    for j in range(m + disturbances):
        for lane in range(_filled(count)):
            rows[j * LANES + lane] = ws[
                first + min(lane, count - 1), tap + j if j < m else j - m - disturbances
            ]


def _point(
    free: Any, column: int, part: int, m: int, disturbances: int, columns: int, direction: Array
) -> None:
    """Set the direction in [x, p, u, d] that a column of the Jacobian stands for, in that part of a period."""
    tap = column - len(free) - part * m
    fill(direction, 0.0)
    if column < len(free):
        direction[free[column]] = 1.0
    elif column >= columns - disturbances:
        direction[column - columns] = 1.0
    elif 0 <= tap < m:
        direction[tap - m - disturbances] = 1.0


def _limit(work: Array, count: int, bounds: Array, keep_slopes: bool) -> None:
    n = len(bounds) // 2
    for i in range(n):
        low, high = bounds[i], bounds[n + i]
        for lane in range(count if -np.inf < low or high < np.inf else 0):
            x = work[i * LANES + lane]
            work[i * LANES + lane] = low if x < low else high if x > high else x
            if (x < low or x > high) and not keep_slopes:
                work[(n + i) * LANES + lane] = 0.0


def _nudge(row: Array, share: float, steps: Array) -> None:
    for lane in range(LANES if share else 0):
        row[lane] += share * steps[lane]


def _quotients(ends: Array, lane: int, step: float, bounds: Array, out: Array, column: int) -> bool:
    """Set a column of one period's slopes.

    Returns whether they are sound: in agreement, off the limits, not all zero.
    """
    n, is_sound, is_blank = ends.shape[1], True, True
    for i in range(len(out)):
        out[i, column] = i == column
    for i in range(n):
        above, below = ends[2, i, lane], ends[3, i, lane]
        out[i, column] = slope = (8 * (ends[0, i, lane] - ends[1, i, lane]) - (above - below)) / (12 * step)
        finer = (ends[4, i, lane] - ends[5, i, lane]) / (2 * _FINE * step)
        noise = _ROUNDING * abs(above) / step
        is_sound &= abs(slope - finer) <= noise / _FINE + _AGREEMENT * abs(slope)
        is_sound &= bounds[i] < min(above, below) and max(above, below) < bounds[n + i]
        is_blank &= abs(slope) <= 1e6 * noise
    return is_sound and not is_blank
