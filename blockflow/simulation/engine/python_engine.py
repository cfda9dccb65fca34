"""The Python engine."""

from typing import Any

import numpy as np

from blockflow.core.block import Context
from blockflow.core.parameters import Array
from blockflow.simulation.engine.divergence import DIVERGED
from blockflow.simulation.engine.program import BlockFailure, Program, Step


class PythonEngine:
    name = "python"

    def __init__(self, program: Program) -> None:
        self._program = program
        self._outputs, self._updates = self._bound(program.outputs), self._bound(program.updates)
        self._recorded = np.array(program.recorded, np.intp)

    def run(self, first: int, log: Array) -> int:
        """Run a tick for each row of `log`, from tick `first`. Returns how many, fewer only at a fault."""
        divergence, dt, take = self._program.divergence, self._program.dt, self._program.arena.floats.take
        outputs, updates, watched, recorded = self._outputs, self._updates, divergence.indices, self._recorded
        tick, node = first, None
        try:
            for tick, row in enumerate(log, first):
                t = tick * dt
                for function, context, period, offset, node in outputs:  # noqa: B007
                    if not period or (tick >= offset and (tick - offset) % period == 0):
                        function(context, t)
                values = take(watched)
                # One product clears a sound tick; only a doubtful one is looked at closely.
                if not values.dot(values) < DIVERGED**2 and divergence.fault():
                    return tick - first
                row[:] = take(recorded)
                for function, context, period, offset, node in updates:  # noqa: B007
                    if not period or (tick >= offset and (tick - offset) % period == 0):
                        function(context, t)
        except (Exception, SystemExit) as error:
            assert node is not None
            raise BlockFailure(node, tick) from error
        return len(log)

    def _bound(self, steps: list[Step]) -> list[tuple[Any, ...]]:
        """A period of 0 marks the usual case, a sample on every tick."""
        bound = []
        for node, function, _ in steps:
            context: Context = self._program.arena.contexts[node.name]
            if hasattr(function, "is_entrywise"):
                context = _PlainContext(context)
            period = node.period if node.period > 1 or node.offset else 0
            bound.append((function, context, period, node.offset, node))
        return bound


class _PlainContext:
    """The same bytes as a context, read and written as Python's own numbers."""

    def __init__(self, context: Context) -> None:
        for name, value in vars(context).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value.data)
            elif isinstance(value, int | float):
                setattr(self, name, value.item() if isinstance(value, np.generic) else value)
