"""Events: changes of the state, each at the moment within a step at which its condition becomes true.

The functions here work on the vector v, which is x, then p, then u. Sets of events are the bits of a number.

An event is an impact if its reset turns the state back from the condition, as a bounce does. The condition is then a
wall, and the state is kept on its false side. Impacts that come ever faster end in rest against the wall. From then on
they are not located: after each short step the state is put back on the wall, and stopped there.
"""

from typing import NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.crossings import watching
from blockflow.core.plants.equation_forms import Equations, Sizes
from blockflow.core.plants.impacts import responses
from blockflow.core.plants.integrators import Function
from blockflow.jit.buffers import copy_into
from blockflow.jit.kernels import compiled_apart

MOST_EVENTS = 50  # so that a set of them fits a float
# The margin of a condition such as a <= b, where a equals b.
BARELY = 1e-300
# What a plant remembers: the conditions that hold (-1 at first), its walls, those that it rests against, the events
# that chatter in this step, all that ever did, the walls that gave way, and the events that a limit bars.
HOLDING, WALLS, RESTING, CHATTERING, CHATTERED, PASSED, BARRED = range(7)
FIRST_NOTES = (-1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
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
    if equations.conditions is None:
        return EventHandling(_no_jumps, _take_whole_step)
    count, n = equations.conditions[0], sizes.states
    holding, may_have_missed = watching(equations.conditions, sizes, slopes)
    fire, impact, push_out, is_barred = responses(equations, sizes, slopes, holding)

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

    def locate(v: Array, new: Array, t: float, h: float, events: int, error: Array, k: Array) -> float:
        """The shortest step that makes one of the events true. `new` becomes the state after it."""
        trial, g, short = new.copy(), np.empty(count), 0.0
        for _ in range(_BISECTIONS):
            middle = (short + h) / 2
            attempt(v, t, middle, trial, error, k)
            if holding(trial, t + middle, g) & events:
                h = middle
                copy_into(new, trial[:n])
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
            notes[PASSED] = int(notes[PASSED]) | (int(notes[WALLS]) & 1 << event)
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
        copy_into(v, new[:n])
        notes[HOLDING] = now
        for event in range(count):
            if g[event] == 0 and not int(notes[WALLS]) >> event & 1 and is_barred(event, v, t + h):
                _note(notes, BARRED, event)
            if (now & ~was) >> event & 1:
                respond(event, v, t + h, t + h - last[event] < CROWDED * span, notes)
                last[event] = t + h
        resting = int(notes[RESTING])
        for _ in range(
            _ROUNDS if resting & (resting - 1) else 0
        ):  # stopping at one wall may set another in motion
            for event in range(count):
                if resting >> event & 1:
                    impact(event, v, t + h, True)
        if now & ~was:
            notes[HOLDING] = now & ~int(notes[WALLS])
            settle(v, t + h, notes)
        return h

    return EventHandling(begin, conclude)


def _note(notes: Array, place: int, event: int) -> None:
    notes[place] = int(notes[place]) | 1 << event


def _no_jumps(v: Array, t: float, notes: Array) -> None:
    pass


def _take_whole_step(
    v: Array, new: Array, t: float, h: float, span: float, notes: Array, last: Array, error: Array, k: Array
) -> float:
    copy_into(v, new[: len(error)])
    return h
