"""The compiled engine: the schedule as one numba loop, which calls the blocks' own functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.jit import Kernel, define, kernel, note_slower
from blockflow.jit.fingerprint import fingerprint
from blockflow.simulation.engine.loop_source import (
    FAULT,
    NEEDS_PYTHON,
    Instruction,
    Tick,
    table_driven,
    written_out,
)
from blockflow.simulation.engine.pointers import pointer_to, record_reader
from blockflow.simulation.engine.program import BlockFailure, Program, Step

# Written out, a loop runs up to five times as fast as a table, but takes 10 to 30 ms a step to compile.
# A longer run can afford more steps. Each step may bring about three values to check or record.
_STEPS_WRITTEN_OUT, _STEPS_WRITTEN_OUT_IN_A_LONG_RUN, _TICKS_IN_A_LONG_RUN = 48, 320, 100_000
_VALUES_A_STEP = 3


class CompiledEngine:
    name = "compiled"

    def __init__(self, program: Program) -> None:
        self._program, self._steps = program, program.outputs + program.updates
        self._position = np.zeros(3, np.int64)
        self._kinds = self._sorted_into_kinds()
        if self._assemble() is not None:
            self._leave_out_what_fails()
            if (reason := self._assemble()) is not None:
                note_slower("This diagram", reason)
                self._kinds = [None] * len(self._steps)
                self._assemble()

    def run(self, first: int, log: Array) -> int:
        """Run a tick for each row of `log`, from tick `first`. Returns how many, fewer only at a fault."""
        position, dt, contexts = self._position, self._program.dt, self._program.arena.contexts
        position[:] = first, 0, 0
        arguments, loop, in_python = self._arguments(first, log), self._loop.dispatcher, False
        try:
            while (status := loop(*arguments)) == NEEDS_PYTHON:
                node, function = self._steps[position[1]]
                in_python = True
                function(contexts[node.name], position[0] * dt)
                in_python = False
        except (Exception, SystemExit) as error:
            step, tick = self._steps[position[1]], int(position[0])
            raise BlockFailure(step.node, tick) from (
                error if in_python else self._with_frames(step, tick, error)
            )
        return int(position[0]) - first if status == FAULT else len(log)

    def _with_frames(self, step: Step, tick: int, error: BaseException) -> BaseException:
        """Compiled code leaves no frames, so have the function fail once more, in Python."""
        try:
            step.function(self._program.arena.contexts[step.node.name], tick * self._program.dt)
        except (Exception, SystemExit) as again:
            return again
        return error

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

        return [kind(step) if step.compilable else None for step in self._steps]

    def _examples(self) -> dict[int, Step]:
        return {kind: step for kind, step in zip(self._kinds, self._steps, strict=True) if kind is not None}

    def _leave_out_what_fails(self) -> None:
        for kind, (node, function) in self._examples().items():
            record = self._program.arena.records[node.name]
            if (reason := kernel(function, boundscheck=True).try_compile(record, 0.0)) is not None:
                note_slower(type(node.block).__name__, reason)
                self._kinds = [None if other == kind else other for other in self._kinds]

    def _assemble(self) -> str | None:
        """Build and compile the loop. Returns numba's reason if it cannot."""
        program = self._program
        instructions = [self._instruction(number) for number in range(len(self._steps))]
        divergence = program.divergence
        watched = list(
            zip(
                divergence.indices.tolist(), divergence.limits.tolist(), divergence.gaps.tolist(), strict=True
            )
        )
        tick = Tick(
            instructions[: len(program.outputs)],
            instructions[len(program.outputs) :],
            watched,
            program.recorded,
        )
        source, table = (written_out if self._can_write_out(tick) else table_driven)(tick)
        names: dict[str, Any] = {"pointer_to": pointer_to}
        for kind, (node, function) in self._examples().items():
            names[f"function{kind}"] = function
            names[f"record{kind}"] = record_reader(program.arena.slots[node.name].dtype)
        self._table = np.array(table, np.int64)
        self._loop: Kernel = kernel(define(source, **names), boundscheck=True, doing="the diagram")
        return self._loop.try_compile(*self._arguments(0, np.empty((0, len(tick.recorded)))))

    def _can_write_out(self, tick: Tick) -> bool:
        is_long = self._program.arena.graph.steps >= _TICKS_IN_A_LONG_RUN
        size = max(len(self._steps), (len(tick.watched) + len(tick.recorded)) / _VALUES_A_STEP)
        most = _STEPS_WRITTEN_OUT_IN_A_LONG_RUN if is_long else _STEPS_WRITTEN_OUT
        return size <= most and None not in self._kinds

    def _instruction(self, number: int) -> Instruction:
        arena, node, kind = self._program.arena, self._steps[number].node, self._kinds[number]
        base, copies = arena.slots[node.name].offset // 8, []
        for port, (source, _) in node.links.items() if kind is not None else ():
            field = arena.indices(node.name, node.inputs[port].attribute or port)
            copies.append((field.start - base, len(field), arena.indices(*source).start))
        return Instruction(number, kind, node.period, node.offset, base, tuple(copies))

    def _arguments(self, first: int, log: Array) -> tuple[Any, ...]:
        program = self._program
        return (
            program.arena.floats,
            self._table,
            program.divergence.limits,
            log,
            self._position,
            first,
            program.dt,
        )
