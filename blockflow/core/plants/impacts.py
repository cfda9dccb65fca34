"""What one event does to the vector v, which is x, then p, then u."""

import math

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.equation_forms import Equations, Sizes
from blockflow.core.plants.integrators import Function
from blockflow.core.plants.runge_kutta import keep_within
from blockflow.jit.kernels import compiled_apart

# Of the speeds that make up an approach, the share below which it is rounding.
_ROUNDING = 1e-12


def responses(
    equations: Equations, sizes: Sizes, slopes: Function, holding: Function
) -> tuple[Function, ...]:
    """`fire`, `impact`, `push_out` and `is_barred`, each of an event, v and the time."""
    assert equations.conditions is not None and equations.reset is not None
    (count, _, margin_slopes), reset = equations.conditions, equations.reset
    n, inputs = sizes.states, sizes.states + sizes.constants
    is_mode, lows = np.isin(np.arange(n), equations.modes), inputs - 2 * n

    @compiled_apart
    def fire(event: int, v: Array, t: float) -> None:
        before = v.copy()
        reset(event, before, before[inputs:], before[n:], t, v)
        keep_within(v, n, lows)

    @compiled_apart
    def gradient(event: int, v: Array, t: float) -> Array:
        """The slopes of the event's margin in each state, and last in the time."""
        found, unit, g = np.empty(n + 1), np.zeros(n + 1), np.empty(count)
        for i in range(n + 1):
            unit[i] = 1.0
            margin_slopes(v, v[inputs:], v[n:], t, unit, unit[n], g)
            unit[i], found[i] = 0.0, g[event]
        return found

    @compiled_apart
    def approach(normal: Array, v: Array, t: float) -> tuple[float, float]:
        """How fast the margin grows if the state moves as it does at v, and how much of that may be rounding."""
        speeds, total, size = np.empty(n), normal[n], abs(normal[n])
        slopes(v, t, speeds)
        for i in range(n):
            if normal[i]:
                total, size = total + normal[i] * speeds[i], size + abs(normal[i] * speeds[i])
        return total, _ROUNDING * size

    @compiled_apart
    def impact(event: int, v: Array, t: float, stop: bool) -> int:
        """1 if the reset turns the state back, -1 if it does not, and 0 if the state is not heading for the condition.

        A reset that does so through modes alone, as a thermostat's, is a switch and no impact. With `stop`, an impact
        takes as much of its reset as stops the approach, and none of what has no part in that, such as a count.
        """
        normal, after, trial = gradient(event, v, t), v.copy(), v.copy()
        inward, rounding = approach(normal, v, t)
        if not inward > rounding:
            return 0
        fire(event, after, t)
        for i in range(n):
            trial[i] = v[i] if is_mode[i] else after[i]
        then = approach(normal, after, t)[0]
        if not (then <= 1e-9 * inward + rounding and approach(normal, trial, t)[0] < inward):
            return -1
        for i in range(n if stop else 0):
            if is_mode[i] and after[i] != v[i]:
                new, after[i] = after[i], v[i]
                after[i] = v[i] if approach(normal, after, t)[0] == then else new
        for i in range(n if stop else 0):
            v[i] += inward / (inward - min(then, 0.0)) * (after[i] - v[i])
        return 1

    @compiled_apart
    def push_out(event: int, v: Array, t: float) -> None:
        """By Newton's method, to just where the condition is false. It moves no mode."""
        g, overshoot = np.empty(count), 1.0
        for attempts in range(60):
            if not holding(v, t, g) >> event & 1:
                return
            normal, square = gradient(event, v, t), 0.0
            for i in range(n):
                square += 0.0 if is_mode[i] else normal[i] ** 2
            for i in range(n):
                if normal[i] and not is_mode[i]:
                    moved = v[i] - overshoot * g[event] * normal[i] / square
                    # A move below the rounding of the state would be none.
                    v[i] = moved if moved != v[i] else np.nextafter(v[i], -math.inf * normal[i])
            overshoot *= 2.0 if attempts > 3 else 1.0

    def is_barred(event: int, v: Array, t: float) -> bool:
        """Whether a state is at a limit that keeps the margin from growing."""
        normal, found = gradient(event, v, t), False
        for i in range(n):
            found |= (normal[i] < 0 and v[i] == v[lows + i]) or (normal[i] > 0 and v[i] == v[lows + n + i])
        return found

    return fire, impact, push_out, is_barred
