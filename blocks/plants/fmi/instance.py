"""One running copy of an FMU, with FMI 2 and FMI 3 behind the same few calls."""

import collections
import contextlib
import importlib
import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blockflow import Array, BlockflowError, InputError, RunError, require
from blockflow.blocks.plants.fmi.fmu_messages import (
    DISCARD,
    FATAL,
    WARNING,
    fmi2_callbacks,
    forward,
    heard_by,
)
from blockflow.blocks.plants.fmi.model_description import Description, Variable, is_fmi2
from blockflow.blocks.plants.fmi.model_exchange import ModelExchange

_TROUBLE = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


class Instance:
    """Unpacks the FMU to a temporary folder and loads it. Call `initialize` next, and `close` when done.

    `end` is the time at which the FMU asked to stop, if it has. Times are in seconds.
    """

    def __init__(
        self, description: Description, start_values: Mapping[str, Any], tolerance: float | None
    ) -> None:
        self._fmpy, self._name = require("fmpy", extra="fmu"), description.path.name
        self._description, self._start_values, self._tolerance = description, start_values, tolerance
        self._is_fmi2 = is_fmi2(description.model)
        self._complaints: collections.deque[str] = collections.deque(maxlen=3)
        self._fmu: Any = None
        self._solver: ModelExchange | None = None
        self._status, self._is_running, self._is_new = 0, False, True
        self.end: float | None = None
        with contextlib.ExitStack() as cleanup, self._explaining(InputError):
            folder = tempfile.TemporaryDirectory(prefix="blockflow-fmu-", ignore_cleanup_errors=True)
            self._folder = cleanup.enter_context(folder)
            self._fmpy.extract(description.path, self._folder)
            cleanup.callback(self._free)
            with self._explaining(InputError):
                self._instantiate()
            self._cleanup = cleanup.pop_all()

    def initialize(self, variables: Sequence[Variable], values: Array, t: float, dt: float) -> None:
        """With these inputs, on which its first state may depend. A second call starts again from a new copy."""
        with self._explaining(RunError):
            if not self._is_new:
                self._free()
                self._instantiate()
            self._is_new, self._inputs = False, values.copy()
            if self._is_fmi2:
                self._fmu.setupExperiment(tolerance=self._tolerance, startTime=t)
                self._fmu.enterInitializationMode()
            else:
                self._fmu.enterInitializationMode(tolerance=self._tolerance, startTime=t)
            self._set_inputs(variables, values)
            self._fmu.exitInitializationMode()
            self._is_running = True
            if self._description.model.coSimulation is None:
                self._solver = ModelExchange(self._fmu, self._description.model, t, dt, self._tolerance)
            self.end = t if self._solver and self._solver.has_ended else None

    def read(self, variables: Sequence[Variable], into: Array) -> None:
        values = []
        with self._explaining(RunError):
            for variable in variables:
                count = () if self._is_fmi2 else (variable.size,)
                values += getattr(self._fmu, f"get{variable.type}")([variable.reference], *count)
        into[:] = values

    def step(self, variables: Sequence[Variable], values: Array, t: float, dt: float) -> None:
        """Set the inputs, and advance from `t` by `dt`."""
        with self._explaining(RunError):
            if self._solver is None:
                self._set_inputs(variables, values)
                self.end = self._co_simulate(t, dt)
            else:
                if (values != self._inputs).any():
                    self._inputs[:] = values
                    self._solver.event(lambda: self._set_inputs(variables, values))
                self._solver.advance(t + dt)
                self.end = self._solver.t if self._solver.has_ended else None
        if self.end is not None and self._complaints:
            raise RunError(f"{self._name} gave up in its step, at t = {self.end:g} s.{self._quoted()}")

    def close(self) -> None:
        self._cleanup.close()

    def _instantiate(self) -> None:
        model, self._status = self._description.model, 0
        kind = model.coSimulation or model.modelExchange
        version = importlib.import_module(f"fmpy.fmi{2 if self._is_fmi2 else 3}")
        wrapper = getattr(
            version, f"FMU{2 if self._is_fmi2 else 3}{'Slave' if model.coSimulation else 'Model'}"
        )
        # FMPy changes folder to load the library, and stays there if that fails.
        with contextlib.chdir(Path.cwd()):
            fmu = wrapper(guid=model.guid, unzipDirectory=self._folder, modelIdentifier=kind.modelIdentifier)
        fmu.instantiate(**({"callbacks": fmi2_callbacks()} if self._is_fmi2 else {"logMessage": forward}))
        self._fmu = fmu
        # Many FMUs give their reason for a failure only when asked to.
        if categories := [each.name for each in model.logCategories if each.name in _TROUBLE]:
            fmu.setDebugLogging(True, categories)
        for name, value in self._start_values.items():
            variable = self._description.variables[name]
            self._set(variable, np.broadcast_to(np.ravel(value), variable.size).tolist())

    def _co_simulate(self, t: float, dt: float) -> float | None:
        """Returns the time at which it asked to stop, if it did."""
        if not self._is_fmi2:
            _, has_ended, _, reached = self._fmu.doStep(t, dt)
            return min(max(reached, t), t + dt) if has_ended else None
        try:
            self._fmu.doStep(t, dt)
        except Exception as error:
            statuses = importlib.import_module("fmpy.fmi2")
            if getattr(error, "status", None) != DISCARD or not self._fmu.getBooleanStatus(
                statuses.fmi2Terminated
            ):
                raise
            return min(max(self._fmu.getRealStatus(statuses.fmi2LastSuccessfulTime), t), t + dt)
        return None

    def _set_inputs(self, variables: Sequence[Variable], values: Array) -> None:
        start = 0
        for variable in variables:
            self._set(variable, values[start : start + variable.size].tolist())
            start += variable.size

    def _set(self, variable: Variable, values: list[Any]) -> None:
        if variable.type == "Boolean":
            values = [value > 0.5 for value in values]
        elif "Int" in variable.type:
            values = [round(value) for value in values]
        getattr(self._fmu, f"set{variable.type}")([variable.reference], values)

    def _free(self) -> None:
        """After an error FMI allows no terminate, and after a fatal one no call at all."""
        with contextlib.suppress(RunError), self._explaining(RunError):
            if self._is_running and self._status <= DISCARD:
                self._fmu.terminate()
        if self._fmu is not None and self._status != FATAL:
            with heard_by(self._note):
                self._fmu.freeInstance()
        self._fmu, self._solver, self._is_running = None, None, False
        self._complaints.clear()

    @contextlib.contextmanager
    def _explaining(self, kind: type[BlockflowError]) -> Iterator[None]:
        try:
            with heard_by(self._note):
                yield
        except BlockflowError:
            raise
        except Exception as error:  # FMPy raises plain Exceptions
            self._status = getattr(error, "status", self._status)
            raise kind(f"{self._name}: {str(error).rstrip('.')}.{self._quoted()}") from None

    def _note(self, status: int, text: str) -> None:
        if status > WARNING:
            self._complaints.append(text)
        else:
            level = logging.WARNING if status == WARNING else logging.DEBUG
            logging.getLogger("blockflow").log(level, "%s: %s", self._name, text)

    def _quoted(self) -> str:
        return "".join(f"\n  It says: {text}" for text in self._complaints)
