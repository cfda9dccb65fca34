"""What one tick does, in the form that both engines run: outputs, then check and record, then updates."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.errors import InputError
from blockflow.core.parameters import Array
from blockflow.jit import Compiled, Routine, routine
from blockflow.jit.stopwatch import stopwatch
from blockflow.language.documents.validation import reported_at
from blockflow.language.graph.graph import Call, Graph, Node
from blockflow.language.graph.records import HELD_INPUTS, STEP_TIME
from blockflow.simulation.engine.arena import Arena
from blockflow.simulation.engine.divergence import DivergenceCheck


class Step(NamedTuple):
    node: Node
    function: Callable[[Any, float], None]
    # What the function calls, if it is one from `by_routine`.
    routine: Routine | None = None

    @property
    def compilable(self) -> bool:
        takes_objects = any(self.node.inputs[port].kind for port in self.node.links)
        return inspect.isfunction(self.function) and not takes_objects and self.routine is None


class Channel(NamedTuple):
    """A recorded signal. A health channel is for the report, and the others are what scopes were wired to."""

    name: str
    width: int
    health: bool = False


class BlockFailure(Exception):
    """A block's function raised; the cause is chained."""

    def __init__(self, node: Node, tick: int) -> None:
        self.node, self.tick = node, tick


class Program:
    """`recorded` are the indices in the arena of a row of the log, which `channels` divide up."""

    def __init__(self, graph: Graph, arena: Arena) -> None:
        self.arena, self.dt, self.divergence = arena, np.float64(graph.dt), DivergenceCheck(graph, arena)
        updates = (
            Call(graph.nodes[name], "update") for name in sorted(graph.nodes) if not graph.nodes[name].is_idle
        )
        self.outputs = [step for call in graph.schedule if (step := _step(call, arena))]
        self.updates = [step for call in updates if (step := _step(call, arena))]
        self.channels: list[Channel] = []
        self.recorded: list[int] = []
        self._slow_scopes: list[tuple[Node, slice]] = []
        for node in graph.with_role("scope"):
            first = len(self.recorded)
            for port, (source, _) in node.links.items():
                self._record(f"{node.name}.{port}", arena.indices(*source))
            if node.period > 1 or node.offset:
                self._slow_scopes.append((node, slice(first, len(self.recorded))))
        for node, _, ports in graph.schedule:
            for port in ports:
                if node.outputs[port].health:
                    self._record(f"{node.name}.{port}", arena.indices(node.name, port), health=True)

    def routines(self) -> list[Routine]:
        return [step.routine for step in self.outputs + self.updates if step.routine]

    def time_controllers(self, compiled: bool) -> None:
        """Record how long each controller takes over its main output.

        Code within the compiled loop is too quick to time.
        """
        timed = set()
        for position, (node, function, called) in enumerate(self.outputs):
            if compiled and self.outputs[position].compilable:
                continue
            if node.block.role == "controller" and node not in timed:
                timed.add(node)
                milliseconds = self.arena.records[node.name][STEP_TIME]
                if compiled and called:
                    self.outputs[position] = Step(node, function, _TimedRoutine(called, milliseconds).run)
                else:
                    self.outputs[position] = Step(node, _Timed(function, milliseconds), called)
                self._record(f"{node.name}.step_ms", self.arena.indices(node.name, STEP_TIME), health=True)

    def hold_slow_scopes(self, log: Array, first_tick: int) -> None:
        """Every tick is logged. Where a scope has a period, repeat what it saw at its last sample instead."""
        ticks = first_tick + np.arange(len(log))
        for node, columns in self._slow_scopes if len(log) else ():
            held = self.arena.records[node.name][HELD_INPUTS]
            last_hit = np.where(ticks < node.offset, -1, ticks - (ticks - node.offset) % node.period)
            log[:, columns] = np.vstack([held, log[:, columns]])[np.maximum(last_hit - first_tick + 1, 0)]
            held[:] = log[-1, columns]

    def _record(self, name: str, indices: range, health: bool = False) -> None:
        self.channels.append(Channel(name, len(indices), health))
        self.recorded += indices


class _Timed:
    def __init__(self, function: Callable[[Any, float], None], milliseconds: Array) -> None:
        functools.update_wrapper(self, function)  # with its marks, such as `entrywise`
        self._function, self._milliseconds = function, milliseconds

    def __call__(self, c: Any, t: float) -> None:
        began = stopwatch.now()
        self._function(c, t)
        self._milliseconds[0] = 1e3 * (stopwatch.now() - began)


class _TimedRoutine(Compiled):
    def __init__(self, timed: Routine, milliseconds: Array) -> None:
        self.timed, self.now, self.milliseconds = timed, Routine(lambda: stopwatch.now()), milliseconds

    @routine
    def run(self, t: float) -> None:
        began = self.now()
        self.timed(t)
        self.milliseconds[0] = 1e3 * (self.now() - began)


def _step(call: Call, arena: Arena) -> Step | None:
    node = call.node
    with reported_at(node.label, node.entry, node.where):
        function = node.block.function(call.function, node.site)
    vectors = [port for port in call.ports if node.outputs[port].kind is None]
    if function is None and vectors and node.block.role != "external":
        message = f"{node.label} has the output '{vectors[0]}', but no function {call.function}(c, t)."
        raise InputError(f"{message} Add one.", node.where)
    if function is None:
        return None
    name = getattr(function, "routine", None)
    return Step(node, function, getattr(arena.contexts[node.name], name) if name else None)
