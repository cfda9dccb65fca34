"""One running copy of an FMU, with FMI 2 and FMI 3 behind the same four calls."""

import collections
import contextlib
import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blockflow import Array, BlockflowError, InputError, RunError, require
from blockflow.blocks.plants.fmi.model_description import Description, Variable, is_fmi2

_WARNING, _DISCARD, _FATAL = 1, 2, 4  # FMI's statuses
_TROUBLE = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


class Instance:
    """Unpacks the FMU to a temporary folder and initialises it at time `t`. Call `close` when done."""

    def __init__(
        self, description: Description, start_values: Mapping[str, Any], t: float, tolerance: float | None
    ) -> None:
        self._fmpy, self._name = require("fmpy", extra="fmu"), description.path.name
        self._is_fmi2 = is_fmi2(description.model)
        self._complaints: collections.deque[str] = collections.deque(maxlen=3)
        self._status, self._is_running = 0, False
        with contextlib.ExitStack() as cleanup, self._explaining(InputError):
            folder = tempfile.TemporaryDirectory(prefix="blockflow-fmu-", ignore_cleanup_errors=True)
            self._fmpy.extract(description.path, cleanup.enter_context(folder))
            # FMPy changes folder to load the library, and stays there if that fails.
            with contextlib.chdir(Path.cwd()):
                self._fmu = self._fmpy.instantiate_fmu(
                    folder.name, description.model, "CoSimulation", logger=self._note
                )
            cleanup.callback(self._free)
            with self._explaining(InputError):
                self._initialize(description, start_values, t, tolerance)
            self._cleanup = cleanup.pop_all()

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
            start = 0
            for variable in variables:
                self._set(variable, values[start : start + variable.size].tolist())
                start += variable.size
            outcome = self._fmu.doStep(float(t), float(dt))
        if not self._is_fmi2 and outcome[1]:
            raise RunError(f"{self._name} ended the simulation at t = {outcome[3]:g} s.{self._quoted()}")

    def close(self) -> None:
        self._cleanup.close()

    def _initialize(
        self, description: Description, start_values: Mapping[str, Any], t: float, tolerance: float | None
    ) -> None:
        # Many FMUs give their reason for a failure only when asked to.
        if categories := [each.name for each in description.model.logCategories if each.name in _TROUBLE]:
            self._fmu.setDebugLogging(True, categories)
        for name, value in start_values.items():
            variable = description.variables[name]
            self._set(variable, np.broadcast_to(np.ravel(value), variable.size).tolist())
        if self._is_fmi2:
            self._fmu.setupExperiment(tolerance=tolerance, startTime=t)
            self._fmu.enterInitializationMode()
        else:
            self._fmu.enterInitializationMode(tolerance=tolerance, startTime=t)
        self._fmu.exitInitializationMode()
        self._is_running = True

    def _set(self, variable: Variable, values: list[Any]) -> None:
        if variable.type == "Boolean":
            values = [value > 0.5 for value in values]
        elif "Int" in variable.type:
            values = [round(value) for value in values]
        getattr(self._fmu, f"set{variable.type}")([variable.reference], values)

    def _free(self) -> None:
        """After an error FMI allows no terminate, and after a fatal one no call at all."""
        if self._is_running and self._status <= _DISCARD:
            with contextlib.suppress(RunError), self._explaining(RunError):
                self._fmu.terminate()
        if self._status != _FATAL:
            self._fmu.freeInstance()

    @contextlib.contextmanager
    def _explaining(self, kind: type[BlockflowError]) -> Iterator[None]:
        try:
            yield
        except BlockflowError:
            raise
        except Exception as error:  # FMPy raises plain Exceptions
            self._status = getattr(error, "status", self._status)
            raise kind(f"{self._name}: {str(error).rstrip('.')}.{self._quoted()}") from None

    def _note(self, *arguments: Any) -> None:
        """The FMU's logger. FMI 2 and 3 both end its arguments with a status, a category and a message."""
        status, _, message = arguments[-3:]
        text = (message or b"").decode(errors="replace").strip()
        if status > _WARNING:
            self._complaints.append(text)
        else:
            level = logging.WARNING if status == _WARNING else logging.DEBUG
            logging.getLogger("blockflow").log(level, "%s: %s", self._name, text)

    def _quoted(self) -> str:
        return "".join(f"\n  It says: {text}" for text in self._complaints)
