"""One period of a diagram, as a function from its state and inputs to its next state and outputs."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.core.errors import InputError
from blockflow.core.parameters import Array
from blockflow.jit.units import owners_behind
from blockflow.language.documents.wire_syntax import End
from blockflow.language.graph.graph import Node
from blockflow.simulation.engine.program import BlockFailure, Step
from blockflow.simulation.engine.python_engine import PythonEngine
from blockflow.simulation.engine.simulation import Simulation
from blockflow.simulation.linearization.signal_paths import SignalPaths

_LONGEST_PERIOD = 100_000  # ticks


class PeriodMap:
    """The operating point is where `simulation` stands. It is of no further use afterwards.

    The state is every float that can change in the blocks between inputs and outputs, held outputs too.
    """

    def __init__(self, simulation: Simulation, paths: SignalPaths) -> None:
        self._simulation, self._paths, self._arena = simulation, paths, simulation.arena
        self._first, graph = simulation.tick, simulation.graph
        self.ticks = _common_period(paths.between, self._first)
        self.input_names = [name for end in paths.inputs for name in _entries(end, graph.width(end))]
        self.output_names = [name for end in paths.outputs for name in _entries(end, graph.width(end))]
        self._change = np.zeros(len(self.input_names))
        edges = np.cumsum([graph.width(end) for end in paths.inputs])[:-1]
        self._changes = dict(zip(paths.inputs, np.split(self._change, edges), strict=True))
        self._fields = {
            End(*name.split(".", 1)): array
            for name, array in self._arena.changing()
            if " " not in name  # the engine's own
        }
        self._start = {end: array.copy() for end, array in self._fields.items()}
        self._cuts = [end for end in paths.inputs if end.port in graph.nodes[end.block].inputs]
        self._on_the_wires = self._undisturbed()
        self._review_blocks()
        states = self._states()
        self.state_names, self._indices = list(states), np.array(list(states.values()), np.intp)
        self._restore()
        at_the_inputs = [self._on_the_wires[end][0] for end in paths.inputs]
        self.point = np.concatenate([self._arena.floats[self._indices], *at_the_inputs])
        self._engine = self._tapped_engine()

    def __call__(self, position: int, amount: float) -> Array:
        """The next state and the outputs, with `amount` added to one entry of `point`: state, then inputs."""
        self._restore()
        self._change[:] = 0
        if position < len(self._indices):
            self._arena.floats[self._indices[position]] += amount
        else:
            self._change[position - len(self._indices)] = amount
        outputs = self._run(self._engine, len(self.output_names))[0]
        width = self._simulation.graph.width
        added = [self._changes.get(end, np.zeros(width(end))) for end in self._paths.outputs]
        return np.concatenate([self._arena.floats[self._indices], outputs + np.concatenate(added)])

    def counting(self) -> list[Node]:
        """The blocks whose whole-number state changes in every period, such as a tally or a ring's index."""
        self(0, 0.0)
        return list(filter(self._counts, self._paths.between))

    def count_on(self, node: Node) -> None:
        """Start from now on with the block's whole numbers as they are a period later."""
        self(0, 0.0)
        self._start |= {end: self._fields[end].copy() for end in self._counters(node)}

    def _undisturbed(self) -> dict[End, Array]:
        """Run the whole diagram for the period, and give what was at each input on each tick."""
        nodes, program = self._simulation.graph.nodes, copy.copy(self._simulation.program)
        sources = {
            end: link.source if (link := nodes[end.block].links.get(end.port)) else end
            for end in self._paths.inputs
        }
        indices = [self._arena.indices(*source) for source in sources.values()]
        program.recorded = [index for each in indices for index in each]
        log = self._run(PythonEngine(program), len(program.recorded))
        return dict(zip(sources, np.hsplit(log, np.cumsum(list(map(len, indices)))[:-1]), strict=True))

    def _review_blocks(self) -> None:
        """Act on what the undisturbed period has shown of each block."""
        unsaveable = self._arena.unsaveable()
        for node in self._paths.upstream:
            if node.label in unsaveable:
                raise refusal(node, "it keeps its state outside the context")
        for node in self._paths.between:
            if node.block.role == "controller" and self._moved(End(node.name, "random")):
                raise refusal(node, "it draws random samples")
            if self._counts(node):  # its first sample was special, so start from after it
                self._start |= {
                    end: now.copy() for end, now in self._fields.items() if end.block == node.name
                }

    def _counts(self, node: Node) -> bool:
        return any(map(self._moved, self._counters(node)))

    def _counters(self, node: Node) -> list[End]:
        ends = (End(node.name, field) for field in self._arena.slots[node.name].changing if field != "random")
        return [end for end in ends if end in self._fields and self._fields[end].dtype.kind != "f"]

    def _moved(self, end: End) -> bool:
        return not np.array_equal(self._fields[end], self._start[end])

    def _states(self) -> dict[str, int]:
        between = {node.name for node in self._paths.between}
        return {
            name: index
            for end, array in self._fields.items()
            if end.block in between and array.dtype == np.float64
            for name, index in zip(_entries(end, array.size), self._arena.indices(*end), strict=True)
        }

    def _tapped_engine(self) -> PythonEngine:
        """It runs only what the outputs depend on, and gives each block its changed inputs."""
        program = copy.copy(self._simulation.program)
        taps = {node: self._taps(node) for node in self._paths.upstream}
        program.outputs, program.updates = (
            [Step(node, _after(taps[node], function)) for node, function, _ in steps if node in taps]
            for steps in (program.outputs, program.updates)
        )
        program.recorded = [index for end in self._paths.outputs for index in self._arena.indices(*end)]
        return PythonEngine(program)

    def _taps(self, node: Node) -> list[Callable[[float], None]]:
        return [
            self._tap(node, port)
            for port in node.inputs
            if End(node.name, port) in self._cuts
            or (port in node.links and node.links[port].source in self._changes)
        ]

    def _tap(self, node: Node, port: str) -> Callable[[float], None]:
        """In Python an input is a view of its source. This puts an array of our own in its place."""
        end, dt = End(node.name, port), self._simulation.graph.dt
        context, attribute = vars(self._arena.contexts[node.name]), node.inputs[port].attribute or port
        source = context[attribute]
        seen = context[attribute] = source.copy()
        for owner in owners_behind(self._simulation.program.routines(), with_deferred=True):
            owner._struct.repoint(source, seen)

        def refresh(t: float) -> None:
            if end in self._cuts:
                seen[:] = self._on_the_wires[end][round(t / dt) - self._first] + self._changes[end]
            else:
                seen[:] = source + self._changes[node.links[port].source]

        return refresh

    def _restore(self) -> None:
        for end, array in self._fields.items():
            array[...] = self._start[end]

    def _run(self, engine: PythonEngine, columns: int) -> Array:
        log = np.empty((self.ticks, columns))
        try:
            engine.run(self._first, log)
        except BlockFailure as failure:
            raise refusal(failure.node, f"it raised {failure.__cause__!r} near this point") from None
        if fault := self._simulation.program.divergence.fault():
            raise InputError(f"{fault[0]} is not finite at or near this operating point. Choose another.")
        return log


def refusal(node: Node, reason: str) -> InputError:
    return InputError(
        f"{node.label} cannot be linearised: {reason}. Choose inputs and outputs that leave it out. "
        'Naming an input port, as in linearize("plant.u", "plant.y"), opens the loop there.',
        node.where,
    )


def _common_period(nodes: list[Node], first: int) -> int:
    for node in nodes:
        if first <= node.offset - node.period:
            raise InputError(
                f"{node.label} starts at {node.block.offset:g} s. Linearise `at` that time or later."
            )
    ticks = math.lcm(*(node.period for node in nodes))
    if ticks > _LONGEST_PERIOD:
        raise InputError(
            f"The blocks' periods repeat only after {ticks:,} ticks. Make them multiples of each other."
        )
    return ticks


def _after(
    taps: list[Callable[[float], None]], function: Callable[[Any, float], None]
) -> Callable[[Any, float], None]:
    def tapped(c: Any, t: float) -> None:
        for refresh in taps:
            refresh(t)
        function(c, t)

    return tapped


def _entries(end: End, size: int) -> list[str]:
    return [str(end)] if size == 1 else [f"{end}[{index}]" for index in range(size)]
