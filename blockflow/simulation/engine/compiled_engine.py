"""The compiled engine: the schedule as one numba loop."""

from typing import Any

import numpy as np

from blockflow.core.parameters import Array
from blockflow.jit import Kernel, kernel, note_slower
from blockflow.jit.units import link_routines
from blockflow.simulation.engine.loop_builder import LoopBuilder
from blockflow.simulation.engine.loop_source import FAULT, NEEDS_PYTHON
from blockflow.simulation.engine.program import BlockFailure, Program, Step


class CompiledEngine:
    name = "compiled"

    def __init__(self, program: Program) -> None:
        self._program, self._builder, self._position = program, LoopBuilder(program), np.zeros(3, np.int64)
        self._steps, self._calls = self._builder.steps, self._builder.calls._struct
        link_routines(self._calls)
        if self._assemble() is not None:
            self._leave_out_what_fails()
            if (reason := self._assemble()) is not None:
                note_slower("This diagram", reason)
                self._builder.kinds = [None] * len(self._steps)
                self._assemble()

    def run(self, first: int, log: Array) -> int:
        """Run a tick for each row of `log`, from tick `first`. Returns how many, fewer only at a fault."""
        position, dt, contexts = self._position, self._program.dt, self._program.arena.contexts
        position[:] = first, 0, 0
        arguments, loop, in_python = self._arguments(first, log), self._loop.dispatcher, False
        try:
            while (status := loop(*arguments)) == NEEDS_PYTHON:
                node, function, _ = self._steps[position[1]]
                in_python = True
                function(contexts[node.name], position[0] * dt)
                in_python = False
        except (Exception, SystemExit) as error:
            step, tick = self._steps[position[1]], int(position[0])
            raise BlockFailure(step.node, tick) from (
                error if in_python or step.routine else self._with_frames(step, tick, error)
            )
        return int(position[0]) - first if status == FAULT else len(log)

    def _with_frames(self, step: Step, tick: int, error: BaseException) -> BaseException:
        """Compiled code leaves no frames, so have the function fail once more, in Python."""
        try:
            step.function(self._program.arena.contexts[step.node.name], tick * self._program.dt)
        except (Exception, SystemExit) as again:
            return again
        return error

    def _leave_out_what_fails(self) -> None:
        builder = self._builder
        for kind, step in builder.examples().items():
            if (reason := builder.why_not(step)) is not None:
                note_slower(type(step.node.block).__name__, reason)
                builder.kinds = [None if other == kind else other for other in builder.kinds]

    def _assemble(self) -> str | None:
        """Build and compile the loop. Returns numba's reason if it cannot."""
        function, self._table = self._builder.build()
        self._loop: Kernel = kernel(function, boundscheck=True, doing="the diagram")
        return self._loop.try_compile(*self._arguments(0, np.empty((0, len(self._program.recorded)))))

    def _arguments(self, first: int, log: Array) -> tuple[Any, ...]:
        program = self._program
        return (
            program.arena.floats,
            self._table,
            self._calls.words,
            program.divergence.limits,
            log,
            self._position,
            first,
            program.dt,
        )
