"""A program's steps as one function that numba can compile, which calls the blocks' own functions and routines."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow.jit import Compiled, Routine, define, kernel
from blockflow.jit.fingerprint import fingerprint
from blockflow.jit.struct_types import ROUTINE_WORDS, call_routine
from blockflow.simulation.engine.loop_source import Instruction, Tick, table_driven, written_out
from blockflow.simulation.engine.pointers import pointer_to, record_reader, sole_pointer_to
from blockflow.simulation.engine.program import Program, Step

# Written out, a loop runs up to five times as fast as a table, but takes 10 to 30 ms a step to compile.
# A longer run can afford more steps. Each step may bring about three values to check or record.
_STEPS_WRITTEN_OUT, _STEPS_WRITTEN_OUT_IN_A_LONG_RUN, _TICKS_IN_A_LONG_RUN = 48, 320, 100_000
_VALUES_A_STEP = 3


class Calls(Compiled):
    """The words of its struct are those of the routines, one after another."""

    def __init__(self, routines: list[Routine]) -> None:
        self.routines = tuple(routines)


class LoopBuilder:
    """`kinds` has a number for each step that the loop takes in, and None for a routine or a step in Python."""

    def __init__(self, program: Program) -> None:
        self._program, self.steps = program, program.outputs + program.updates
        self.kinds, self.calls = self._sorted_into_kinds(), Calls(program.routines())

    def build(self) -> tuple[Callable[..., int], NDArray[np.int64]]:
        """The function that loop_source.py describes, and its table."""
        program, divergence = self._program, self._program.divergence
        instructions = [self._instruction(number) for number in range(len(self.steps))]
        watched = zip(
            divergence.indices.tolist(), divergence.limits.tolist(), divergence.gaps.tolist(), strict=True
        )
        count = len(program.outputs)
        tick = Tick(instructions[:count], instructions[count:], list(watched), program.recorded)
        source, table = (written_out if self._can_write_out(tick) else table_driven)(tick)
        # A routine reaches the arena by pointers of its own.
        names: dict[str, Any] = {"pointer_to": pointer_to if self.calls.routines else sole_pointer_to}
        for kind, (node, function, _) in self.examples().items():
            names[f"function{kind}"] = function
            names[f"record{kind}"] = record_reader(program.arena.slots[node.name].dtype)
        return define(source, call_routine=call_routine, **names), np.array(table, np.int64)

    def examples(self) -> dict[int, Step]:
        return {kind: step for kind, step in zip(self.kinds, self.steps, strict=True) if kind is not None}

    def why_not(self, step: Step) -> str | None:
        """numba's reason, if it cannot compile the step's function."""
        return kernel(step.function, boundscheck=True).try_compile(
            self._program.arena.records[step.node.name], 0.0
        )

    def _sorted_into_kinds(self) -> list[int | None]:
        """Steps with the same code, record type and wired inputs are of one kind, and compile once."""
        codes: dict[Callable[..., None], str] = {}
        kinds: dict[tuple[Any, ...], int] = {}

        def kind(step: Step) -> int:
            if step.function not in codes:
                codes[step.function] = fingerprint(step.function)
            key = (
                codes[step.function],
                self._program.arena.slots[step.node.name].dtype,
                tuple(step.node.links),
            )
            return kinds.setdefault(key, len(kinds))

        return [kind(step) if step.compilable else None for step in self.steps]

    def _can_write_out(self, tick: Tick) -> bool:
        is_long = self._program.arena.graph.steps >= _TICKS_IN_A_LONG_RUN
        size = max(len(self.steps), (len(tick.watched) + len(tick.recorded)) / _VALUES_A_STEP)
        most = _STEPS_WRITTEN_OUT_IN_A_LONG_RUN if is_long else _STEPS_WRITTEN_OUT
        return size <= most and all(
            step.kind is not None or step.call is not None for step in tick.outputs + tick.updates
        )

    def _instruction(self, number: int) -> Instruction:
        arena, node, kind = self._program.arena, self.steps[number].node, self.kinds[number]
        base, copies = arena.slots[node.name].offset // 8, []
        for port, (source, _) in node.links.items() if kind is not None else ():
            field = arena.indices(node.name, node.inputs[port].attribute or port)
            copies.append((field.start - base, len(field), arena.indices(*source).start))
        called = self.steps[number].routine
        call = None if called is None else ROUTINE_WORDS * self.calls.routines.index(called)
        return Instruction(number, kind, node.period, node.offset, base, tuple(copies), call)
