"""Integrating an FMU that has no solver of its own, with the CVODE that FMPy brings."""

from collections.abc import Callable
from typing import Any

from blockflow import InputError, RunError

_MOST_EVENTS, _MOST_STEPS = 10_000, 100_000  # in one period


class ModelExchange:
    """Takes over an FMU that has just been initialised. `has_ended` is whether the FMU has asked to stop."""

    def __init__(self, fmu: Any, model: Any, t: float, dt: float, tolerance: float | None) -> None:
        try:
            from fmpy.sundials import CVodeSolver
        except OSError:
            raise InputError(
                "FMPy has no solver for this platform. Export the FMU for co-simulation."
            ) from None
        self._fmu, self._is_fmi2, self.t = fmu, model.fmiVersion.startswith("2."), t
        self._failure: Exception | None = None
        self.has_ended, self._next_event = False, float("inf")
        self._update_discrete_states()
        functions = {
            "get_x": fmu.getContinuousStates,
            "set_x": fmu.setContinuousStates,
            "get_dx": fmu.getDerivatives if self._is_fmi2 else fmu.getContinuousStateDerivatives,
            "get_z": fmu.getEventIndicators,
            "get_nominals": fmu.getNominalsOfContinuousStates,
            "set_time": fmu.setTime,
        }
        self._solver = CVodeSolver(
            *(model.numberOfContinuousStates, model.numberOfEventIndicators),
            **{name: self._noting_failure(function) for name, function in functions.items()},
            input=_HeldInput(),
            startTime=t,
            maxStep=dt,
            relativeTolerance=tolerance or 1e-7,
            maxNumSteps=_MOST_STEPS,
        )

    def event(self, change: Callable[[], None] = lambda: None) -> None:
        """Let the FMU respond to an event, which may be a `change` of its inputs."""
        self._fmu.enterEventMode()
        change()
        self._update_discrete_states()
        if not self.has_ended:
            self._solver.reset(self.t)

    def advance(self, end: float) -> None:
        near = 1e-9 * (end - self.t) + 1e-13 * abs(end)
        for _ in range(_MOST_EVENTS):
            if self.has_ended or self.t >= end - near:
                return
            is_timed = self._next_event <= end + near
            target = self._next_event if self._next_event < end - near else end
            has_crossed = self._integrate(target) if target > self.t + near else False
            # A time event that is meant to be on a tick may lie a rounding error after it.
            is_timed = is_timed and self.t >= target - near
            self._fmu.setTime(max(self.t, self._next_event) if is_timed else self.t)
            asks_for_event, self.has_ended = self._fmu.completedIntegratorStep()
            if not self.has_ended and (has_crossed or asks_for_event or is_timed):
                self.event()
        raise RunError(
            f"It had over {_MOST_EVENTS:,} events in one period. Give its switches some hysteresis."
        )

    def _integrate(self, target: float) -> bool:
        try:
            has_crossed, _, self.t = self._solver.step(self.t, target)
        finally:
            if self._failure is not None:
                raise self._failure
        return bool(has_crossed)

    def _update_discrete_states(self) -> None:
        update = self._fmu.newDiscreteStates if self._is_fmi2 else self._fmu.updateDiscreteStates
        for _ in range(_MOST_EVENTS):
            needs_more, self.has_ended, _, _, is_timed, time = update()
            self._next_event = time if is_timed else float("inf")
            if self.has_ended:
                return
            if not needs_more:
                self._fmu.enterContinuousTimeMode()
                return
        raise RunError("Its events never settle. Look for two that undo each other.")

    def _noting_failure(self, function: Callable[..., Any]) -> Callable[..., None]:
        """ctypes would print an exception in a callback, and let the solver go on with stale numbers."""

        def call(*arguments: Any) -> None:
            try:
                if self._failure is None:
                    function(*arguments)
            except Exception as error:
                self._failure = error

        return call


class _HeldInput:
    def apply(self, t: float) -> None:
        """The inputs stay as they are over a period."""
