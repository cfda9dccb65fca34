"""One step of a diagram with its plant cut out: inputs in, ticks, outputs out. This is all that an export runs."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow.core.errors import InputError, Problems
from blockflow.core.parameters import Array
from blockflow.jit import Compiled, copy_into, routine
from blockflow.jit.exporting import exporting
from blockflow.jit.routines import Deferred
from blockflow.jit.units import owners_behind
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.cutting import Cut, cut, only_behind
from blockflow.language.graph.graph import Graph, Node
from blockflow.language.graph.schedule import outputs_with_gaps
from blockflow.simulation.engine.arena import Arena
from blockflow.simulation.engine.loop_builder import LoopBuilder
from blockflow.simulation.engine.loop_source import FINISHED
from blockflow.simulation.engine.program import Program, Step

OK, MISSING, BAD_INPUT, FAILED = range(4)


class Signal(NamedTuple):
    name: str
    end: End
    width: int


class _Held(NamedTuple):
    """The outputs before the first step, and where the arena has the lowest and the highest of each, if anywhere."""

    result: Array
    bounds: NDArray[np.intp]


class Stepper(Compiled, boundscheck=True):
    """`step` reads `given` and sets `result`, which keeps its last sound value where the step returns a fault."""

    users_code = "The diagram"

    def __init__(
        self,
        program: Program,
        builder: LoopBuilder,
        sources: list[int],
        may_be_missing: list[bool],
        ticks: int,
        held: _Held,
        is_whole: bool,
    ) -> None:
        (self.loop, self.table), self.calls = builder.build(), builder.calls
        self.floats, self.words, self.limits = (
            program.arena.floats,
            self.calls._struct.words,
            program.divergence.limits,
        )
        self.sources, self.may_be_missing = np.array(sources, np.intp), np.array(may_be_missing, bool)
        self.given, (self.result, self.bounds) = np.zeros(len(sources)), held
        self.log = np.zeros((1, len(self.result)))
        self.is_whole = is_whole  # in which case a missing sample may be among the results
        self.position, self.tick, self.ticks, self.dt = np.zeros(3, np.int64), 0, ticks, float(program.dt)

    @routine
    def step(self) -> int:
        """A result that was only held is brought within the bounds, which may have been set since."""
        status = self._advance()
        for i in range(len(self.bounds) if status else 0):
            self.result[i] = min(
                max(self.result[i], self.floats[self.bounds[i, 0]]), self.floats[self.bounds[i, 1]]
            )
        return status

    def _advance(self) -> int:
        """The time moves on whatever happens. Of a step's ticks, the first gives the result."""
        status, first = OK, self.tick
        self.tick += self.ticks
        for i in range(len(self.given)):
            if not abs(self.given[i]) < np.inf:
                status = max(
                    status, MISSING if self.may_be_missing[i] and np.isnan(self.given[i]) else BAD_INPUT
                )
        if status == BAD_INPUT:
            return status
        for i in range(len(self.given)):
            self.floats[self.sources[i]] = self.given[i]
        for tick in range(first, self.tick):
            self.position[0], self.position[2] = tick, 0
            if (
                self.loop(
                    self.floats, self.table, self.words, self.limits, self.log, self.position, tick, self.dt
                )
                != FINISHED
            ):
                return FAILED
            if tick == first:
                for i in range(len(self.result)):
                    if not abs(self.log[0, i]) < np.inf and not self.is_whole:
                        return FAILED
                copy_into(self.result, self.log)
        return status


class Exported:
    """The part of a diagram that is exported, started and at rest. With no `plant`, it gives what the scopes record."""

    def __init__(self, whole: Graph, plant: str | None, inputs: Sequence[str]) -> None:
        parts = cut(whole, plant, inputs)
        self.inputs, self.outputs = _signals(parts)
        self.graph = graph = only_behind(
            parts.graph, (signal.end.block for signal in self.inputs + self.outputs)
        )
        for node in graph.nodes.values():
            node.links = {port: link for port, link in node.links.items() if not node.inputs[port].equations}
        self.is_whole, ticks = parts.plant is None, 1 if parts.plant is None else parts.plant.period
        self.ticks, self.period = ticks, ticks * graph.dt
        with exporting(), np.errstate(all="ignore"):
            self.arena = arena = Arena(graph)
            try:
                arena.start()
                program = Program(graph, arena)
                program.recorded = [index for signal in self.outputs for index in arena.indices(*signal.end)]
                self.builder = LoopBuilder(program)
                self._refuse_python()
            except BaseException:
                for node in reversed(arena.started):
                    node.block.close(arena.contexts[node.name])
                raise
        sources = [index for signal in self.inputs for index in arena.indices(*signal.end)]
        gappy = [self._may_be_missing(signal.end) for signal in self.inputs for _ in range(signal.width)]
        self.stepper = Stepper(program, self.builder, sources, gappy, ticks, self._held(), self.is_whole)

    def _refuse_python(self) -> None:
        problems = Problems()
        for node, reason in dict.fromkeys(
            (step.node, reason) for step in self.builder.steps for reason in _python_in(step)
        ):
            problems.add(f"{node.label} cannot be exported, because {reason}.", node.where)
        problems.raise_if_any()

    def _may_be_missing(self, end: End) -> bool:
        """Whether all that read the signal take NaN for a missing sample."""
        gaps = outputs_with_gaps(self.graph.nodes, self.graph.schedule)
        return all(
            node.inputs[port].handles_gaps
            or (node.block.role == "math" and End(node.name, next(iter(node.outputs))) in gaps)
            for node in self.graph.nodes.values()
            for port, link in node.links.items()
            if link.source == end
        ) and not hasattr(self.arena.contexts[end.block], "reading")

    def ordered(self) -> list[tuple[int, int]]:
        """The places in the arena of each pair of bounds."""
        return [
            pair
            for node in self.graph.nodes.values()
            for low in node.site.arrays
            for pair in self._bounds(node, low)
        ]

    def _bounds(self, node: Node, low: str) -> list[tuple[int, int]]:
        high = "high" if low == "low" else re.sub("_min$", "_max", low)
        fields = self.arena.records[node.name].dtype.fields
        if low == high or not {low, high} <= fields.keys() & node.site.arrays.keys():
            return []
        return [*zip(self.arena.indices(node.name, low), self.arena.indices(node.name, high), strict=True)]

    def _held(self) -> _Held:
        result = self.arena.floats[
            [index for each in self.outputs for index in self.arena.indices(*each.end)]
        ]
        node = self.graph.nodes[self.outputs[0].end.block]
        bounds = self._bounds(node, "u_min")
        if not bounds and type(node.block).__name__ == "Saturation":
            bounds = self._bounds(node, "low")
        if self.is_whole or len(bounds) != len(result):
            bounds = []
        return _Held(result, np.array(bounds, np.intp).reshape(-1, 2))


def _signals(parts: Cut) -> tuple[list[Signal], list[Signal]]:
    graph, plant = parts.graph, parts.plant
    inputs, outputs = list(parts.inputs.items()), list[tuple[str, End]]()
    if plant is not None:
        inputs, outputs = [("y", End(plant.name, "y")), *inputs], [("u", plant.links["u"].source)]
    for scope in graph.with_role("scope") if plant is None else ():
        outputs += [(f"{scope.name}.{port}", link.source) for port, link in scope.links.items()]
    if not outputs:
        raise InputError(
            "A whole diagram gives the signals that its scopes record, and this has none. Add a Scope."
        )
    first, second = (
        [Signal(name, end, graph.width(end)) for name, end in ends] for ends in (inputs, outputs)
    )
    return first, second


def _python_in(step: Step) -> Iterator[str]:
    if step.routine is None:
        if not step.compilable:
            yield "its functions are ordinary methods, or take a model. Only static methods on signals compile"
        return
    structs = [struct for owner in owners_behind([step.routine], True) for struct in owner._struct.within()]
    for each in (step.routine, *(each for struct in structs for each in struct.routines.values())):
        if each.function is not None and each.owner is None and not isinstance(each, Deferred):
            yield each.reason
