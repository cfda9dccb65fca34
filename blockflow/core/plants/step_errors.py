"""Noticing that a fixed step is unstable or far too coarse, and saying what to do about a solver's troubles.

The slope at the end of a step, against the last one that the method took, estimates the step's error for one more
evaluation. That shows an error that is large once, or that never lets up. It does not show small errors that add up
over a lightly damped oscillation, so those are worked out afterwards from the linearised plant.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants import events, variable_step
from blockflow.core.plants.integrators import METHODS, Function, inside, limited

# The rows of the record of each state: its range, its largest error and when that was, and the sums of its errors and
# of its moves. The last counts the steps.
_LOW, _HIGH, _WORST, _WHEN, _ERRORS, _MOVES, _STEPS = range(7)


class _Standard(NamedTuple):
    """What is too much. once: an error, as a share of the state's range. lasting: the errors, as a share of the moves,
    where one of them is `noticeable`. drift: the error that an oscillation gathers, as a share of its size.
    """

    weight: float
    order: int
    once: float
    lasting: float
    noticeable: float
    drift: float


# Whoever picks Euler's method accepts errors of some percent.
_STANDARDS = {
    "euler": _Standard(1 / 2, 1, 0.3, 0.5, 0.05, 0.5),
    "rk4": _Standard(1 / 6, 4, 0.05, 0.02, 0.002, 0.1),
}


def first_record(states: int) -> Array:
    record = np.zeros((_STEPS + 1, states))
    record[_LOW], record[_HIGH] = math.inf, -math.inf
    return record.ravel()


def watched_step(method: str, f: Function, n: int, has_limits: bool) -> Function:
    """`step(x, u, p, t, h, record)`, which is the method's own step, and also keeps the record of its errors."""
    step_and_slope, weight = METHODS[method](f, n), _STANDARDS[method].weight
    clip = limited(_unmoved, n) if has_limits else _unmoved

    def step(x: Any, u: Any, p: Any, t: float, h: float, record: Array) -> Any:
        free, taken = step_and_slope(x, u, p, t, h)
        new = clip(free, u, p, t, h)
        final = f(new, u, p, inside(t, h, 1.0))
        for i in range(n):
            # A state that is pressed against a limit is where it should be.
            is_held = new[i] != free[i] and (free[i] - new[i]) * final[i] >= 0
            error = 0.0 if is_held else weight * h * abs(final[i] - taken[i])
            if error > record[_WORST * n + i]:
                record[_WORST * n + i], record[_WHEN * n + i] = error, t
            if x[i] < record[_LOW * n + i]:
                record[_LOW * n + i] = x[i]
            if x[i] > record[_HIGH * n + i]:
                record[_HIGH * n + i] = x[i]
            record[_ERRORS * n + i] += error
            record[_MOVES * n + i] += abs(new[i] - x[i])
        record[_STEPS * n] += 1
        return new

    return step


def _unmoved(x: Any, u: Any, p: Any, t: float, h: float) -> Any:
    return x


def too_coarse(
    method: str, record: Array, x: Array, names: Sequence[str], rates: Function, h: float, steps: int
) -> str:
    """What is wrong with the fixed step, or "". `rates(x)` is f at the last input, and `steps` is those in a period."""
    rows, standard = record.reshape(-1, len(x)), _STANDARDS[method]
    if not (count := rows[_STEPS, 0]):
        return ""
    low, high = np.fmin(rows[_LOW], x), np.fmax(rows[_HIGH], x)
    # In the first steps from rest, the range is no more than the error.
    sizes = np.maximum(high - low, 1e-9 * np.abs(high) + 1e-13) * max(10 / count, 1) ** 2
    shares = np.nan_to_num(rows[_WORST] / sizes, nan=1)
    is_lasting = (rows[_ERRORS] > standard.lasting * rows[_MOVES]) & (shares > standard.noticeable)
    if (doubtful := (shares > standard.once) | is_lasting).any():
        worst = int(np.where(doubtful, shares, 0).argmax())
        size = f"{100 * shares[worst]:.2g}% of" if shares[worst] < 0.99 else "more than"
        return f"the error of one step in {names[worst]} reached {size} its range, at t = {rows[_WHEN, worst]:.6g}"
    drift, period = _drift(rates, (low + high) / 2, high - low, h, int(count) * steps, standard.order)
    if drift > standard.drift:
        size = f"{100 * drift:.0f}% of" if drift < 1 else "more than"
        return f"an oscillation with a period of {period:.3g} gathers an error of {size} its size"
    return ""


def _drift(rates: Function, x: Array, ranges: Array, h: float, steps: int, order: int) -> tuple[float, float]:
    """The worst error that an oscillation about x gathers, of those that do not grow, and that one's period."""
    moving = np.flatnonzero(ranges > 1e-9 * np.abs(x))
    nudges = 1e-4 * np.diag(ranges)[moving]
    try:
        slopes = [
            np.subtract(rates(x + nudge), rates(x - nudge))[moving] / (2 * nudge.max()) for nudge in nudges
        ]
        z = h * np.linalg.eigvals(np.reshape(slopes, (len(moving), len(moving))))
    except (ArithmeticError, ValueError):  # the equations do not hold at the middle of the ranges
        return 0.0, 0.0
    z = z[(z.imag > -z.real) & (z.real <= 1e-6 * z.imag) & (z.imag > 0)]
    growth = np.log(sum(z**power / math.factorial(power) for power in range(order + 1)) + 0j)
    counts = np.geomspace(1, steps, 100).round()[:, None]
    errors = np.nan_to_num(np.abs(np.exp(counts * growth) - np.exp(counts * z)), nan=math.inf).max(axis=0)
    return (errors.max(), 2 * math.pi * h / z[errors.argmax()].imag) if len(z) else (0.0, 0.0)


def finer_steps(substeps: int) -> str:
    return (
        f"Raise `substeps` from {substeps}, or set `method: adaptive`, or `method: stiff` if some states are "
        "much faster than a tick."
    )


def why_it_gave_up(method: str, notes: Array) -> str:
    """For a solver that chooses its own steps, or "" if it did not."""
    if notes[variable_step.TROUBLE] == variable_step.TOO_MANY_PARTS:
        stiff = " If some states are much faster than a tick, set `method: stiff`." * (method != "stiff")
        return (
            f"With `method: {method}` it needed over {variable_step.MOST_PARTS:,} steps in one period.{stiff} "
            "Otherwise raise `substeps` or `tolerance`. If the equations switch back and forth, as sign(v) does "
            "in sticking friction, smooth them with tanh and set `method: stiff`."
        )
    if notes[variable_step.TROUBLE]:
        return (
            f"With `method: {method}`, no step was short enough, so more `substeps` will not help: the "
            "equations become infinite or undefined here."
        )
    return ""


def event_troubles(notes: Array) -> list[str]:
    troubles = {
        events.CHATTERED: (
            "came again and again with almost no time between, so it was not located, but checked "
            f"{1 / events.SHORT:.0f} times a step. Give it hysteresis, or raise `substeps`."
        ),
        events.PASSED: "turned the state back at first, but later let it pass. If it is a wall, check its `then`.",
        events.BARRED: "could not fire, because `x_min` or `x_max` held the state just short of it. Remove that limit.",
    }
    return [
        f"events.{event} {trouble}"
        for place, trouble in troubles.items()
        for event in range(events.MOST_EVENTS)
        if int(notes[place]) >> event & 1
    ]
