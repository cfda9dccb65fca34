"""A plant from a Functional Mock-up Unit, as Simulink, Modelica tools and many others export them."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blockflow import (
    Block,
    Context,
    EndOfRun,
    Input,
    InputError,
    Output,
    ParameterError,
    Port,
    Site,
    Vector,
    parameter,
    suggest,
)
from blockflow.blocks.math.vector_helpers import SLACK
from blockflow.blocks.plants.fmi.instance import Instance
from blockflow.blocks.plants.fmi.model_description import Description, Variable, read_description


class FMU(Block):
    """An FMU of FMI 2 or 3, for co-simulation or model exchange. It runs the FMU's own code, so use only one that you
    trust.

    y[k] = the outputs at t[k], before u[k] is set
    the FMU then steps to t[k+1] with u[k] held

    It is initialised with u[0]. If it asks to stop, with no error, the run ends there as done.
    It has no `model` output, so a predictive controller needs a learner. It cannot be checkpointed.
    """

    role = "plant"
    checkpointable = False

    file: Path = parameter(..., "The .fmu file.")
    inputs: list[str] | None = parameter(None, "The entries of u, by name. The default is every input.")
    outputs: list[str] | None = parameter(
        None, "The entries of y: any variables, by name. The default is every output.", min_length=1
    )
    start_values: dict[str, Vector | bool] = parameter({}, "Parameters and initial values, by name.")
    start_texts: dict[str, str] = parameter({}, "The same for variables that hold text.")
    tolerance: float | None = parameter(None, "A relative tolerance for the solver.", gt=0)

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input(
                "m",
                "The inputs, held over the period.",
                optional=True,
                latest=True,
                names=self._names("_inputs"),
            ),
            "y": Output("l", "The outputs.", feedthrough=False, physical=True, names=self._names("_outputs")),
        }

    def named_widths(self) -> Mapping[str, int]:
        inputs, outputs = (sum(variable.size for variable in side) for side in (self._inputs, self._outputs))
        return {"m": max(inputs, 1), "l": outputs}

    def check(self, site: Site) -> None:
        if self._inputs and not site.wired("u"):
            names = ", ".join(variable.name for variable in self._inputs)
            raise ParameterError(
                "inputs", f"({names}) need a wire to u. To leave them at their start values, give inputs: []"
            )
        if site.wired("u") and not self._inputs:
            raise ParameterError("inputs", "are none, so the wire to u would do nothing. Remove it")
        for key, values in (("start_values", self.start_values), ("start_texts", self.start_texts)):
            for name, value in values.items():
                self._check_start(key, name, value)

    def setup(self, site: Site) -> Mapping[str, Any]:
        return {"seconds": site.unit_seconds, "u_is_late": "u" in site.late_inputs}

    def state(self, site: Site) -> Mapping[str, Any]:
        return {"has_begun": 0, "first_y_is_off": 0}

    def start(self, c: Context) -> None:
        c.instance = Instance(self._description, self.start_values | self.start_texts, self.tolerance)

    def output(self, c: Context, t: float) -> None:
        if not c.has_begun:
            # In a loop, u[0] is not known before y[0] is, which so comes from the inputs' start values.
            c.instance.initialize([] if c.u_is_late else self._inputs, c.u, t * c.seconds, c.dt * c.seconds)
        if (end := c.instance.end) is not None and end < (t - SLACK * c.dt) * c.seconds:
            raise EndOfRun(f"{self.file.name} asked to stop at t = {end:g} s.")
        c.instance.read(self._outputs, c.y)

    def update(self, c: Context, t: float) -> None:
        now, period = float(t * c.seconds), float(c.dt * c.seconds)
        if c.u_is_late and not c.has_begun:
            c.instance.initialize(self._inputs, c.u, now, period)
            c.instance.read(self._outputs, settled := np.empty(len(c.y)))
            c.first_y_is_off = not np.allclose(settled, c.y, rtol=1e-9, atol=0)
        c.has_begun = 1
        if c.instance.end is None:
            c.instance.step(self._inputs, c.u, now, period)

    def warnings(self, c: Context) -> list[str]:
        message = (
            "its first output depends on its first input, which depends on that output. So the first sample of y is "
            "for the inputs' start values, and the rest for u[0]. To make them agree, put a Delay before u."
        )
        return [message] * int(c.first_y_is_off)

    def close(self, c: Context) -> None:
        c.instance.close()

    @functools.cached_property
    def _description(self) -> Description:
        return read_description(self.file)

    @functools.cached_property
    def _inputs(self) -> list[Variable]:
        inputs = {name: each for name, each in self._numeric().items() if each.causality == "input"}
        names = list(inputs) if self.inputs is None else self.inputs
        if len(set(names)) < len(names):
            raise ParameterError("inputs", "name one input twice. Name each once")
        return [self._find("inputs", name, inputs, "a numeric input") for name in names]

    @functools.cached_property
    def _outputs(self) -> list[Variable]:
        numeric = self._numeric()
        names = self.outputs or [name for name, each in numeric.items() if each.causality == "output"]
        if not names:
            raise ParameterError("outputs", f"must be named, since {self.file.name} declares none")
        return [self._find("outputs", name, numeric, "a numeric variable") for name in names]

    def _names(self, side: str) -> tuple[str, ...]:
        try:
            variables = getattr(self, side)
        except (InputError, ParameterError):  # which `named_widths` will report
            return ()
        return tuple(each.name + f"[{i}]" * (each.size > 1) for each in variables for i in range(each.size))

    def _numeric(self) -> dict[str, Variable]:
        return {name: each for name, each in self._description.variables.items() if each.is_numeric}

    def _find(self, key: str, name: str, among: Mapping[str, Variable], kind: str) -> Variable:
        if name not in among:
            raise ParameterError(
                key, f"has '{name}', which is not {kind} of {self.file.name}. {suggest(name, among)}"
            )
        return among[name]

    def _check_start(self, key: str, name: str, value: Any) -> None:
        settable = {
            name: each for name, each in self._description.variables.items() if each.takes_start_value
        }
        variable, subject = self._find(key, name, settable, "a settable variable"), f"{key}.{name}"
        if variable.is_numeric == isinstance(value, str):
            other = "start_values" if variable.is_numeric else "start_texts"
            raise ParameterError(subject, f"is of type {variable.type}. Move it to {other}")
        if np.size(value) not in (1, variable.size):
            raise ParameterError(subject, f"has {np.size(value)} values, but the FMU takes {variable.size}")
        if "Int" in variable.type and np.any(value % 1):
            raise ParameterError(subject, "must be a whole number")
