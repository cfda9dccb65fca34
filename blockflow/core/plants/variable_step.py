"""Crossing one step of a plant in as many parts as its tolerance and its events need.

The solver's memory is an array of `notes`: those of the events, the tolerance, why it gave up, if it did, and the
largest size that each state has had. Each step starts afresh from the whole span, so a rollout takes the same parts as
the plant itself will.
"""

import math
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants import events
from blockflow.core.plants.crossings import skipping
from blockflow.core.plants.equation_forms import Equations, Sizes, on_vectors
from blockflow.core.plants.integrators import Function
from blockflow.core.plants.runge_kutta import METHODS, STAGES, attempting, limited_rates
from blockflow.jit.kernels import compiled_apart
from blockflow.jit.tuples import gatherer, scatterer

TOLERANCE, TROUBLE, PEAKS = range(len(events.FIRST_NOTES), len(events.FIRST_NOTES) + 3)
TOO_MANY_PARTS, NO_STEP_IS_SHORT_ENOUGH = 1.0, 2.0
MOST_PARTS = 50_000
_MOST_DOUBTS = 2000  # parts that are halved for fear of passing a switch, which may flip without end
# A state's error is judged against its size, but not against less than this share of its peak, or than this size.
_SHARE_OF_PEAK, _SMALLEST_SIZE = 1e-3, 1e-14


def first_notes(tolerance: float, states: int) -> Array:
    return np.array([*events.FIRST_NOTES, tolerance, 0.0, *[0.0] * states])


def variable_step(method: str, equations: Equations, sizes: Sizes) -> Function:
    """`step(x, u, p, t, h, notes)`, of tuples. Where it gives up, the state is NaN."""
    n, inputs, count = sizes.states, sizes.states + sizes.constants, (equations.conditions or [0])[0]
    size, exponent = inputs + sizes.inputs + sizes.disturbances, -1 / METHODS[method].order
    rates, jacobian, _ = on_vectors(equations, sizes)
    slopes = limited_rates(rates, sizes)
    attempt, is_fixed = attempting(method, slopes, jacobian, sizes), not any(METHODS[method].errors)
    may_skip = skipping(equations.switches, sizes, slopes)
    begin, conclude = events.handling(equations, sizes, slopes, attempt)
    get_x, put_x, put_p, put_u = (
        gatherer(n),
        scatterer(n),
        scatterer(sizes.constants),
        scatterer(size - inputs),
    )

    @compiled_apart
    def cross(v: Array, t: float, span: float, notes: Array) -> float:
        """Returns the trouble that stopped it, or 0."""
        new, error, k, last = v.copy(), np.empty(n), np.empty((STAGES, n)), np.empty(count)
        for event in range(count):
            last[event] = -math.inf
        begin(v, t, notes)
        done, h, doubts = 0.0, span, _MOST_DOUBTS
        for _ in range(MOST_PARTS):
            if notes[events.RESTING] or notes[events.CHATTERING]:
                h, doubts = min(h, events.SHORT * span), 0
            is_last = h >= (span - done) * (1 - 1e-9)
            h = span - done if is_last else h
            if done + h == done or h < 1e-30 * span:
                return NO_STEP_IS_SHORT_ENOUGH
            attempt(v, t + done, h, new, error, k)
            excess = 0.0 if is_fixed else _excess(v, new, error, notes)
            if not excess <= 1:
                h *= max(0.9 * excess**exponent, 0.1) if excess < math.inf else 0.1
                continue
            is_doubtful = doubts > 0 and h > events.CROWDED * span and may_skip(v, new, t + done, h)
            doubts -= int(is_doubtful)
            taken = 0.0 if is_doubtful else conclude(v, new, t + done, h, span, notes, last, error, k)
            for i in range(n):
                notes[PEAKS + i] = max(notes[PEAKS + i], abs(v[i]))
            if is_last and taken == h:
                return 0.0
            done += taken
            h = (
                h / 2
                if not taken
                else span
                if is_fixed
                else h * min(0.9 * max(excess, 1e-9) ** exponent, 8.0)
            )
            if done >= span:
                return 0.0
        return TOO_MANY_PARTS

    def step(x: Any, u: Any, p: Any, t: float, h: float, notes: Array) -> Any:
        v = np.empty(size)
        put_x(v, 0, 1, x)
        put_p(v, n, 1, p)
        put_u(v, inputs, 1, u)
        if not notes[TROUBLE]:
            notes[TROUBLE] = cross(v, t, h, notes)
        for i in range(n if notes[TROUBLE] else 0):
            v[i] = math.nan
        return get_x(v, 0, 1)

    return step


def _excess(v: Array, new: Array, error: Array, notes: Array) -> float:
    """The largest error, as a multiple of what is allowed."""
    worst = 0.0
    for i in range(len(error)):
        size = max(abs(v[i]), abs(new[i]), _SHARE_OF_PEAK * notes[PEAKS + i], _SMALLEST_SIZE)
        if not abs(new[i]) + abs(error[i]) < math.inf:
            return math.inf
        worst = max(worst, abs(error[i]) / (notes[TOLERANCE] * size))
    return worst
