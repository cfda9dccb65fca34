"""The slopes of a fixed step by the chain rule, from careful differences of f at each of its stages."""

from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.dynamics import Indices
from blockflow.core.plants.equation_forms import Equations, Sizes, on_vectors
from blockflow.core.plants.integrators import Function, inside
from blockflow.jit import compiled_apart, copy_into, kernel, scratch


def slopes_by_stages(equations: Equations, sizes: Sizes, stages: Array) -> tuple[Function, Function]:
    """`of_tick(follower, row, past_limits)`, for one of the follower's steps, and `of_outputs(follower)`."""
    n, m, disturbances, _, constants = sizes
    (rates, f_jacobian, g_jacobian), size = on_vectors(equations, sizes), n + constants
    is_discrete = equations.is_discrete

    @compiled_apart
    def of_tick(follower: Any, row: int, past_limits: bool) -> None:
        """Column 0 of each matrix is the state, and the others its slopes."""
        course, free, out, (spans, substeps) = (
            follower.course,
            follower.free,
            follower.raw_steps,
            follower.data,
        )
        count, total = len(free), out.shape[2]
        v, rate = scratch(size + m + disturbances, np.float64), scratch(n, np.float64)
        J, work = scratch((n, count + m + disturbances), np.float64), scratch((4, n, 1 + total), np.float64)
        columns, targets = scratch(J.shape[1], np.intp), scratch(J.shape[1], np.intp)
        now, point, slope, change = work[0], work[1], work[2], work[3]
        for j in range(len(columns)):
            columns[j] = free[j] if j < count else size + j - count
        z, t = course.zs[row], course.times[row]
        copy_into(v[:size], z)
        for i in range(n):
            for j in range(total):
                now[i, 1 + j] = i == j
            now[i, 0] = z[i]
        for part in range(len(spans)):
            for j in range(len(targets)):
                targets[j] = j if j < count else j + part * m if j < count + m else j + total - len(targets)
                if j >= count:
                    v[columns[j]] = course.ws[row, targets[j] - count]
            h = spans[part]
            for _ in range(substeps):
                for stage in range(stages.shape[1]):
                    _combine(point, 1.0, now, stages[0, stage] * h, slope)
                    for i in range(n):
                        v[i] = point[i, 0]
                    at = inside(t, h, stages[0, stage]) if stages.shape[1] > 1 else t
                    rates(v, at, rate)
                    f_jacobian(v, columns, at, J)
                    _chain(rate, J, point, targets, slope)
                    _combine(change, 1.0 if stage else 0.0, change, stages[1, stage], slope)
                _combine(now, 0.0 if is_discrete else 1.0, now, 1.0 if is_discrete else h, change)
                _limit(now, z[size - 2 * n : size], past_limits)
                t += h
        for i in range(count):
            for j in range(total):
                out[row, i, j] = now[i, 1 + j] if i < n else i == j

    def of_outputs(follower: Any) -> None:
        course, out = follower.course, follower.raw_readings
        for ahead in range(len(out)):
            g_jacobian(course.points[ahead], follower.free, course.times[ahead * follower.hold], out[ahead])

    return of_tick, of_outputs


@kernel
def _combine(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    """out = a·first + b·second, where a factor of 0 hides a NaN."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = (a * first[i, j] if a else 0.0) + (b * second[i, j] if b else 0.0)


@kernel
def _chain(rate: Array, J: Array, point: Array, targets: Indices, out: Array) -> None:
    """f and its slopes, by the chain rule: through the state at `point`, and directly in the other variables."""
    n = len(out)
    for i in range(n):
        for column in range(out.shape[1]):
            out[i, column] = 0.0
        for j in range(J.shape[1]):
            weight = J[i, j]
            if j >= n:
                out[i, 1 + targets[j]] += weight
            elif weight != 0:
                for column in range(out.shape[1]):
                    out[i, column] += weight * point[j, column]
        out[i, 0] = rate[i]


@kernel
def _limit(now: Array, bounds: Array, keep_slopes: bool) -> None:
    for i in range(len(now)):
        low, high = bounds[i], bounds[len(now) + i]
        if now[i, 0] < low or now[i, 0] > high:
            now[i, 0] = low if now[i, 0] < low else high
            for column in range(1, 1 if keep_slopes else now.shape[1]):
                now[i, column] = 0.0
