"""Stepping a diagram from a program of one's own, which is then the plant."""

import contextlib
import logging
import reprlib
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from blockflow.core.errors import InputError, RunError, suggest
from blockflow.core.parameters import Array
from blockflow.language.graph.cutting import cut
from blockflow.language.graph.graph import Graph
from blockflow.simulation.engine.simulation import EngineName, Simulation
from blockflow.simulation.pacing import RealTime
from blockflow.simulation.recorder import Recorder
from blockflow.simulation.result import Result

_STEPS_IN_A_CHUNK = 1024


class Session:
    """Measurement in, input out, in the place of the diagram's plant. `Diagram.start` makes one.

    It is a context manager, and runs for as long as `step` is called, whatever the diagram's `steps`.
    """

    def __init__(
        self,
        graph: Graph,
        engine: EngineName,
        realtime: bool,
        plant: str | None = None,
        inputs: Sequence[str] = (),
    ) -> None:
        known = len(graph.warnings)
        graph, _, given = cut(graph, plant, [inputs] if isinstance(inputs, str) else inputs)
        for doubt in graph.warnings[known:]:  # now, since a rig is at stake
            logging.getLogger("blockflow").warning("%s", doubt)
        externals = graph.with_role("external")
        if len(externals) != 1:
            raise InputError(
                f"To be stepped, a diagram needs one External block as its plant, not {len(externals)}. "
                'Or name the block to cut out, as in start(plant="plant").'
            )
        self._node = externals[0]
        self._simulation = Simulation(graph, engine, is_live=realtime)
        self._context = self._simulation.arena.contexts[self._node.name]
        contexts = self._simulation.arena.contexts
        self._inputs: dict[str, Array] = {
            name: getattr(contexts[name], end.port) for name, end in given.items()
        }
        self._unset = set(given)
        self._recorder = Recorder(self._simulation)
        self._rows: list[Array] = []
        self._is_closed = False
        # The library's steps call no BLAS, and limiting it takes longer than most of them.
        self._has_users_blocks = not all(
            type(node.block).__module__.startswith("blockflow.") for node in graph.nodes.values()
        )
        self._episode_state = [
            (array, array.copy())
            for name, array in self._simulation.arena.changing()
            if name.partition(".")[2] in graph.nodes[name.partition(".")[0]].block.episode_state
        ]
        self._clock = RealTime(self._node.site.dt * graph.unit_seconds) if realtime else None

    @property
    def t(self) -> float:
        """The time of the next step."""
        return self._simulation.tick * self._simulation.graph.dt

    def step(self, y: ArrayLike, **inputs: ArrayLike) -> Array:
        """Give the measurement, NaN where it is missing, and get the input to hold until the next step.

        The `inputs` are the outputs of the blocks that `Diagram.start` was told of. One that is left out holds its
        value.
        """
        if self._is_closed:
            raise InputError("This session is closed. Begin another with Diagram.start().")
        measured = self._checked(y)
        if inputs or self._unset:
            self._take(inputs)
        self.wait()
        self._context.y[:] = measured
        self._advance(1)
        u = self._context.u.copy()
        if self._node.period > 1:
            self._advance(self._node.period - 1)
        if self._clock:
            self._clock.end()
        return u

    def new_episode(self) -> None:
        """Say that the plant has been put somewhere else. What was learned stays, and plans and recent history go.

        The time, the recorded signals and the metrics run on.
        """
        for array, initial in self._episode_state:
            array[...] = initial

    def wait(self) -> None:
        """In real time, sleep until the next step is due. Call it before measuring, or else `step` does."""
        if self._clock:
            self._clock.begin()

    def result(self) -> Result:
        """The signals and metrics so far."""
        self._record()
        status = "done" if self._simulation.failure is None else "failed"
        return self._recorder.result(status, self._clock.report() if self._clock else {})

    def close(self) -> None:
        """Release what the blocks hold. The result stays available."""
        self._is_closed = True
        self._simulation.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take(self, inputs: Mapping[str, ArrayLike]) -> None:
        values = {}
        for name, given in inputs.items():
            if name not in self._inputs:
                remedy = (
                    suggest(name, self._inputs) if self._inputs else f'Begin with start(inputs=["{name}"]).'
                )
                raise InputError(f"This session has no input '{name}'. {remedy}")
            width, values[name] = len(self._inputs[name]), np.full(1, np.nan)
            with contextlib.suppress(TypeError, ValueError):
                values[name] = np.broadcast_to(np.asarray(given, float).ravel(), width)
            if not np.isfinite(values[name]).all():
                raise InputError(
                    f"The input '{name}' takes {width} finite number{'s' * (width > 1)}, not {reprlib.repr(given)}."
                )
        for name in sorted(self._unset - inputs.keys()):
            raise InputError(f"The first step needs a value for each input, as in step(y, {name}=0).")
        self._unset.clear()
        for name, value in values.items():
            self._inputs[name][:] = value

    def _checked(self, y: ArrayLike) -> Array:
        label, width = self._node.label, len(self._context.y)
        try:
            measured = np.asarray(y, dtype=float).ravel()
        except (TypeError, ValueError):
            raise InputError(f"{label} takes numbers as its measurement, not {reprlib.repr(y)}.") from None
        if len(measured) != width:
            raise InputError(
                f"{label} takes a measurement of width {width}, not {len(measured)}."
                + " Its parameter `outputs` sets that width." * hasattr(self._node.block, "outputs")
            )
        if hasattr(self._context, "reading") and not np.isfinite(measured).all():
            raise InputError(
                f"{self._node.name} takes its state from the measurement, so that must be finite. To bridge missing "
                "samples, put an Estimator before the controller."
            )
        return measured

    def _advance(self, ticks: int) -> None:
        if self._simulation.failure is None and self._simulation.ending is None:
            with self._simulation.working(self._has_users_blocks):
                self._rows.append(self._simulation.advance(ticks))
        if (reason := self._simulation.failure or self._simulation.ending) is not None:
            raise RunError(reason, self.result())
        if len(self._rows) >= _STEPS_IN_A_CHUNK:
            self._record()

    def _record(self) -> None:
        """In chunks, since an array for each step would cost more time and memory than its numbers."""
        if self._rows:
            self._recorder.add(np.concatenate(self._rows))
            self._rows.clear()
