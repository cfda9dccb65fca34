"""A check that makes a diagram a test."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow import Context, Formula, ParameterError, RunError, Site, parameter
from blockflow.blocks.math.expression import FormulaBlock
from blockflow.blocks.math.vector_helpers import SLACK
from blockflow.jit import compiled_as


class Assert(FormulaBlock):
    """Fails the run at the first sample at which a condition is false.

        condition(inputs, t)    must hold for start_time ≤ t ≤ end_time

    The condition is written as for Expression. `blockflow sim` then exits with status 1, Python raises RunError, and a
    study counts the run as failed. With `stop: false` the run goes on, and ends with a warning.
    """

    role = "metric"

    condition: Formula = parameter(..., "What must hold.", examples=["abs(u) < 1"])
    start_time: float = parameter(0.0, "When the checks begin.", ge=0)
    end_time: float | None = parameter(None, "When they end. The default is the end of the run.", ge=0)
    stop: bool = parameter(
        True, "Whether a failure ends the run. If not, the metric `failures` counts the samples."
    )

    def formulas(self) -> dict[str, Formula]:
        return {"condition": self.condition}

    def check(self, site: Site) -> None:
        super().check(site)
        if self.end_time is not None and self.end_time < self.start_time:
            raise ParameterError("end_time", "is before start_time, so nothing would be checked. Swap them")

    def setup(self, site: Site) -> Mapping[str, Any]:
        end = np.inf if self.end_time is None else self.end_time
        window = np.array([self.start_time - SLACK * site.dt, end + SLACK * site.dt])
        return {**super().setup(site), "window": window, "assertion": self}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"checks": 0, "failures": 0, "first_failure": 0.0}

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        if name != "update":
            return None
        translator, (code,) = self.translated(site)
        value = translator.function(f"def value(c, t):\n    return {code}")

        def update(c: Context, t: float) -> None:
            if c.window[0] <= t <= c.window[1]:
                c.checks += 1
                if not abs(value(c, t)) > 0:  # NaN fails too
                    if c.stop:
                        _fail(c)
                    c.first_failure = c.first_failure if c.failures else t
                    c.failures += 1

        return update

    def metrics(self, c: Context) -> Mapping[str, float]:
        return {} if self.stop else {"failures": c.failures}

    def warnings(self, c: Context) -> list[str]:
        if not c.checks:
            return ["no sample fell between its start_time and end_time, so it checked nothing."]
        failed = f"`{self.condition.text}` was false in {c.failures} of {c.checks} samples"
        return [f"{failed}, first at t = {c.first_failure:.10g}."] * bool(c.failures)


def _fail_in_compiled_code(c: Context) -> None:
    """The engine then calls the block again in Python, which can say more."""
    raise AssertionError


@compiled_as(lambda: _fail_in_compiled_code)
def _fail(c: Context) -> None:
    signals = {name: getattr(c, f"input{index}") for index, name in enumerate(c.assertion.inputs)}
    values = [
        f"{name} = "
        f"{np.array2string(np.squeeze(value), formatter={'all': '{:.6g}'.format}, threshold=8, separator=', ')}"
        for name, value in signals.items()
    ]
    raise RunError(f"`{c.assertion.condition.text}` is false{', with ' * bool(values)}{', '.join(values)}.")
