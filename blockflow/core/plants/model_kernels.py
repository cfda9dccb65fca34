"""Rollouts and slopes for any `advance` and `measure`. Dynamics that know better have functions of their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.jit import copy_into, jacobian_of, scratch

Function = Callable[..., None]


def one_by_one(advance: Function, measure: Function) -> Function:
    """Rolls out one sequence after another, and not side by side in vector lanes."""

    def roll_out(roller: Any, slot: int, draw: int) -> None:
        outputs, outset, hold, taps = (
            roller.rollouts.outputs[slot],
            roller.outset,
            roller.hold,
            len(roller.lags),
        )
        z, y = scratch(len(outset.z), np.float64), scratch(outputs.shape[2], np.float64)
        w = scratch(taps + outset.d.shape[1], np.float64)
        for lane in range(roller.rollouts.lanes[slot]):
            copy_into(z, roller.zs[draw])
            for ahead in range(len(outputs)):
                measure(z, outset.times[ahead * hold], roller.data, y)
                for i in range(len(y)):
                    outputs[ahead, draw, i, lane] = y[i]
                for tick in range(ahead * hold, min(ahead + 1, len(outputs) - 1) * hold):
                    for tap in range(taps):
                        roller.read_tap(slot, draw, tick, tap, lane, w[tap : tap + 1])
                    copy_into(w[taps:], outset.d[tick])
                    advance(z, w, outset.times[tick], roller.data)

    return roll_out


def by_differences(advance: Function, measure: Function) -> tuple[Function, Function]:
    """The slopes of the step and of the output."""

    def stepped(v: Array, rest: Any, out: Array) -> None:
        t, free, z, data = rest
        copy_into(z, v)
        advance(z, v[len(z) :], t, data)
        for i in range(len(free)):
            out[i] = z[free[i]]

    def measured(v: Array, rest: Any, out: Array) -> None:
        measure(v, rest[0], rest[1], out)

    step_jacobian, output_jacobian = jacobian_of(stepped), jacobian_of(measured)

    def of_steps(follower: Any, past_limits: bool) -> None:
        course, free, out, size = follower.course, follower.free, follower.raw_steps, len(follower.outset.z)
        v, z = scratch(size + course.ws.shape[1], np.float64), scratch(size, np.float64)
        columns = scratch(out.shape[2], np.intp)
        for i in range(len(columns)):
            columns[i] = free[i] if i < len(free) else size + i - len(free)
        for tick in range(len(out)):
            copy_into(v, course.zs[tick])
            copy_into(v[size:], course.ws[tick])
            step_jacobian(v, columns, (course.times[tick], free, z, follower.data), out[tick])

    def of_outputs(follower: Any) -> None:
        course, out = follower.course, follower.raw_readings
        for ahead in range(len(out)):
            rest = course.times[ahead * follower.hold], follower.data
            output_jacobian(course.points[ahead], follower.free, rest, out[ahead])

    return of_steps, of_outputs
