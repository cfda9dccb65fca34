"""A plant from a Functional Mock-up Unit, as Simulink, Modelica tools and many others export them."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blockflow import Block, Context, Input, Output, ParameterError, Port, Site, Vector, parameter, suggest
from blockflow.blocks.plants.fmi.instance import Instance
from blockflow.blocks.plants.fmi.model_description import Description, Variable, read_description


class FMU(Block):
    """A co-simulation FMU, of FMI 2 or 3. It runs the FMU's own code, so use only one that you trust.

    y[k] = the outputs at t[k], before u[k] is set
    the FMU then steps to t[k+1] with u[k] held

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
    tolerance: float | None = parameter(None, "A relative tolerance for the FMU's solver.", gt=0)

    def ports(self) -> Mapping[str, Port]:
        return {
            "u": Input("m", "The inputs, held over the period.", optional=True),
            "y": Output("l", "The outputs.", feedthrough=False, physical=True),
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

    def start(self, c: Context) -> None:
        values = self.start_values | self.start_texts
        c.instance = Instance(self._description, values, self.offset, self.tolerance)

    def output(self, c: Context, t: float) -> None:
        c.instance.read(self._outputs, c.y)

    def update(self, c: Context, t: float) -> None:
        c.instance.step(self._inputs, c.u, t, c.dt)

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
