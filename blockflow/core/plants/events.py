"""Events: changes of the state, each at the moment within a step at which its condition becomes true.

The functions here work on the vector v, which is x, then p, then u. Sets of events are the bits of a number.

An event is an impact if its reset turns the state back from the condition, as a bounce does. The condition is then a
wall, and the state is kept on its false side. Impacts that come ever faster end in rest against the wall. From then on
they are not located: after each short step the state is put back on the wall, and stopped there.
"""

import math
from typing import NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.equation_forms import Equations, Sizes
from blockflow.core.plants.integrators import Function
from blockflow.core.plants.runge_kutta import keep_within
from blockflow.jit.kernels import compiled_apart

MOST_EVENTS = 50  # so that a set of them fits a float
# The margin of a condition such as a <= b, where a equals b.
BARELY = 1e-300
# What a plant remembers: the conditions that hold (-1 at first), its walls, those that it rests against, the events
# that chatter in this step, and all that ever did.
HOLDING, WALLS, RESTING, CHATTERING, CHATTERED = range(5)
FIRST_NOTES = (-1.0, 0.0, 0.0, 0.0, 0.0)
# As shares of a step: an event that comes again within CROWDED is no longer located, but checked after each SHORT.
CROWDED, SHORT = 1e-4, 1 / 32
_BISECTIONS, _ROUNDS = 42, 16


class EventHandling(NamedTuple):
    """begin(v, t, notes) fires the events that a jump of the input or of the state has made true.

    conclude(v, new, t, h, span, notes, last, error, k) takes the step from v to `new`, or its part up to the first
    event, and returns the length of that. It returns 0 if the step may have passed over an event. `span` is the whole
    step, and `last` has the time at which each event last came.
    """

    begin: Function
    conclude: Function


def handling(equations: Equations, sizes: Sizes, slopes: Function, attempt: Function) -> EventHandling:
    if not equations.events:
        return EventHandling(_no_jumps, _take_whole_step)
    count, n = equations.events, sizes.states
    holding, rates, fire, impact, push_out = _primitives(equations, sizes, slopes)

    @compiled_apart
    def settle(v: Array, t: float, notes: Array) -> None:
        g = np.empty(count)
        for attempts in range(_ROUNDS):
            now = holding(v, t, g)
            fired = now & ~int(notes[HOLDING])
            notes[HOLDING] = now & ~int(notes[WALLS])
            if not fired:
                return
            for event in range(count):
                if not fired >> event & 1:
                    continue
                if int(notes[WALLS]) >> event & 1 or impact(event, v, t, False) > 0:
                    _note(notes, WALLS, event)
                    push_out(event, v, t)
                else:
                    fire(event, v, t)
                    if attempts == _ROUNDS - 1:
                        _note(notes, CHATTERED, event)

    def begin(v: Array, t: float, notes: Array) -> None:
        notes[CHATTERING] = 0
        if notes[HOLDING] >= 0:
            settle(v, t, notes)
            return
        # What is true from the start has not become so. What is only just true may yet.
        g, notes[HOLDING] = np.empty(count), 0
        holding(v, t, g)
        for event in range(count):
            if g[event] > BARELY:
                _note(notes, HOLDING, event)

    def may_have_missed(v: Array, new: Array, t: float, h: float, events: int) -> bool:
        """Whether one of these margins turns within the step, and its tangents at the ends meet beyond zero."""
        ends = np.empty((4, count))
        for end in range(2):
            holding(new if end else v, t + end * h, ends[end])
            rates(new if end else v, new if end else v, t + end * h, ends[2 + end])
        for event in range(count):
            side = -1.0 if ends[1, event] > 0 else 1.0
            first, final = side * ends[0, event], side * ends[1, event]
            rise, fall = side * ends[2, event], side * ends[3, event]
            if events >> event & 1 and rise > 0 > fall:
                meeting = (final - first - fall * h) / (rise - fall)
                if first + rise * meeting > 0 or not 0 <= meeting <= h:
                    return True
        return False

    def locate(v: Array, new: Array, t: float, h: float, events: int, error: Array, k: Array) -> float:
        """The shortest step that makes one of the events true. `new` becomes the state after it."""
        trial, g, short = new.copy(), np.empty(count), 0.0
        for _ in range(_BISECTIONS):
            middle = (short + h) / 2
            attempt(v, t, middle, trial, error, k)
            if holding(trial, t + middle, g) & events:
                h = middle
                _copy(trial, new, n)
            else:
                short = middle
        return h

    def respond(event: int, v: Array, t: float, is_crowded: bool, notes: Array) -> None:
        is_resting = int(notes[RESTING]) >> event & 1 == 1
        outcome = impact(event, v, t, False)
        if outcome > 0 or (outcome == 0 and int(notes[WALLS]) >> event & 1):
            push_out(event, v, t)
            _note(notes, WALLS, event)
            if is_crowded:
                _note(notes, RESTING, event)
            if is_resting or outcome == 0:
                impact(event, v, t, True)
                return
        else:
            notes[WALLS], notes[RESTING] = (
                int(notes[WALLS]) & ~(1 << event),
                int(notes[RESTING]) & ~(1 << event),
            )
            if is_crowded:
                _note(notes, CHATTERING, event)
                _note(notes, CHATTERED, event)
        fire(event, v, t)

    @compiled_apart
    def conclude(
        v: Array,
        new: Array,
        t: float,
        h: float,
        span: float,
        notes: Array,
        last: Array,
        error: Array,
        k: Array,
    ) -> float:
        g, was, located = (
            np.empty(count),
            int(notes[HOLDING]),
            ~(int(notes[RESTING]) | int(notes[CHATTERING])),
        )
        now = holding(new, t + h, g)
        if h > CROWDED * span and may_have_missed(v, new, t, h, located & ~(now ^ was)):
            return 0.0
        if now & ~was & located:
            h = locate(v, new, t, h, ~was & located, error, k)
            now = holding(new, t + h, g)
        else:
            notes[RESTING] = int(notes[RESTING]) & now
        _copy(new, v, n)
        notes[HOLDING] = now
        for event in range(count):
            if (now & ~was) >> event & 1:
                respond(event, v, t + h, t + h - last[event] < CROWDED * span, notes)
                last[event] = t + h
        if now & ~was:
            notes[HOLDING] = now & ~int(notes[WALLS])
            settle(v, t + h, notes)
        return h

    return EventHandling(begin, conclude)


def _primitives(equations: Equations, sizes: Sizes, slopes: Function) -> tuple[Function, ...]:
    margins, d_margins, reset = equations.margins, equations.d_margins, equations.reset
    assert margins is not None and d_margins is not None and reset is not None
    count, n, inputs = equations.events, sizes.states, sizes.states + sizes.constants

    @compiled_apart
    def holding(v: Array, t: float, g: Array) -> int:
        """The conditions that hold. `g` gets their margins. A time that is meant to be on a tick is not after it."""
        margins(v, v[inputs:], v[n:], t + 1e-15 * abs(t), g)
        events = 0
        for event in range(count):
            events |= int(g[event] > 0) << event
        return events

    @compiled_apart
    def rates(v: Array, moving_as: Array, t: float, out: Array) -> None:
        """How fast the margins at v change, with the state's slopes taken at `moving_as`."""
        direction = np.empty(n)
        slopes(moving_as, t, direction)
        d_margins(v, v[inputs:], v[n:], t, direction, 1.0, out)

    @compiled_apart
    def fire(event: int, v: Array, t: float) -> None:
        before = v.copy()
        reset(event, before, before[inputs:], before[n:], t, v)
        keep_within(v, n, inputs - 2 * n)

    @compiled_apart
    def impact(event: int, v: Array, t: float, stop: bool) -> int:
        """1 if the reset turns the state back, -1 if it does not, and 0 if the state is not heading for the condition.

        With `stop`, an impact takes as much of the reset as stops the approach. States that only events change are
        left out, so that a switch, such as a thermostat's, is never an impact.
        """
        after, work, speeds = v.copy(), np.empty((2, n)), np.empty((2, count))
        fire(event, after, t)
        slopes(v, t, work[0])
        slopes(after, t, work[1])
        for i in range(n):
            if work[0, i] == 0 and work[1, i] == 0:
                after[i] = v[i]
        rates(v, v, t, speeds[0])
        rates(v, after, t, speeds[1])
        inward, then = speeds[0, event], speeds[1, event]
        if not inward > 0:
            return 0
        if not then <= 1e-9 * inward:
            return -1
        for i in range(n if stop else 0):
            v[i] += inward / (inward - then) * (after[i] - v[i])
        return 1

    @compiled_apart
    def push_out(event: int, v: Array, t: float) -> None:
        """By Newton's method, to just where the condition is false. It moves the states that are in motion, if it
        can.
        """
        work, g, overshoot = np.zeros((3, n)), np.empty(count), 1.0
        unit, speed, normal = work[0], work[1], work[2]
        slopes(v, t, speed)
        for attempts in range(60):
            if not holding(v, t, g) >> event & 1:
                return
            depth, moving, every = g[event], 0.0, 0.0
            for i in range(n):
                unit[i] = 1.0
                d_margins(v, v[inputs:], v[n:], t, unit, 0.0, g)
                unit[i], normal[i] = 0.0, g[event]
                moving, every = moving + (speed[i] != 0) * normal[i] ** 2, every + normal[i] ** 2
            for i in range(n):
                if normal[i] and (speed[i] or not moving):
                    moved = v[i] - overshoot * depth * normal[i] / (moving if moving else every)
                    # A move below the rounding of the state would be none.
                    v[i] = moved if moved != v[i] else np.nextafter(v[i], -math.inf * normal[i])
            overshoot *= 2.0 if attempts > 3 else 1.0

    return holding, rates, fire, impact, push_out


def _note(notes: Array, place: int, event: int) -> None:
    notes[place] = int(notes[place]) | 1 << event


def _copy(source: Array, target: Array, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


def _no_jumps(v: Array, t: float, notes: Array) -> None:
    pass


def _take_whole_step(
    v: Array, new: Array, t: float, h: float, span: float, notes: Array, last: Array, error: Array, k: Array
) -> float:
    _copy(new, v, len(error))
    return h
