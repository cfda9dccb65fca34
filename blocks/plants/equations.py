"""A plant from equations in the diagram."""

from collections.abc import Mapping
from typing import Self

from pydantic import model_validator

from blockflow import (
    DynamicsBlock,
    Equations,
    Formula,
    ParameterError,
    Translator,
    Vector,
    parameter,
    suggest,
)
from blockflow.blocks.math.expression import require_distinct


class Plant(DynamicsBlock):
    """A plant from equations.

        dx/dt = derivatives(x, u, d, t)    or    x[k+1] = next(x, u, d, t)
        y = outputs(x, t)

    The equations use the names of the states, inputs, disturbances and constants, the diagram's params, and `t`.
    Controllers and estimators take their exact derivatives.
    """

    states: dict[str, float] = parameter(
        ..., "The name and initial value of each state.", min_length=1, examples=[{"x": 0}]
    )
    inputs: list[str] = parameter([], "The names of the entries of u.")
    disturbances: list[str] = parameter(
        [],
        "The names of the entries of the port d: inputs that are measured, but not the controller's to move.",
    )
    constants: dict[str, Vector] = parameter({}, "Named numbers for the equations.")
    terms: dict[str, Formula] = parameter({}, "Named expressions, for later terms and the equations to use.")
    derivatives: dict[str, Formula] | None = parameter(
        None, "The derivative of each state.", examples=[{"x": "-x"}]
    )
    next: dict[str, Formula] | None = parameter(None, "Or each state's value one period later.")
    outputs: list[Formula] | None = parameter(
        None, "The entries of y. The default is the whole state.", min_length=1
    )

    @model_validator(mode="after")
    def _has_an_equation_for_each_state(self) -> Self:
        if (self.derivatives is None) == (self.next is None):
            raise ValueError("give either derivatives or next, with an equation for each state")
        key, equations = self._given()
        for name in equations.keys() - self.states.keys():
            raise ParameterError(f"{key}.{name}", f"is not a state. {suggest(name, self.states)}")
        for name in self.states.keys() - equations.keys():
            raise ParameterError(key, f"has no equation for the state '{name}'. Add one")
        return self

    @model_validator(mode="after")
    def _names_are_unambiguous(self) -> Self:
        require_distinct(
            {key: getattr(self, key) for key in ("states", "inputs", "disturbances", "constants", "terms")}
        )
        later = set(self.terms)
        for name, term in self.terms.items():
            later.remove(name)
            for early in term.names & later:
                raise ParameterError(f"terms.{name}", f"uses '{early}', which comes after it. Swap them")
        return self

    def equations(self) -> Equations:
        translator = Translator("p", self.constants)
        states = {"t": ["t"]} | {name: [f"x[{index}]"] for index, name in enumerate(self.states)}
        places = {name: index for index, name in enumerate(self.inputs)}
        places |= {name: index for index, name in enumerate(self.disturbances, max(len(self.inputs), 1))}
        variables = states | {name: [f"u[{index}]"] for name, index in places.items()}
        key, given = self._given()
        rates = {f"{key}.{name}": given[name] for name in self.states}
        f, df = self._body(translator, variables, rates), self._derivative_body(translator, variables, rates)
        g, dg = "return x", f"for i in range({len(self.states)}): out[i] = dx[i]"
        if self.outputs is not None:
            outputs = {f"outputs.{index}": formula for index, formula in enumerate(self.outputs)}
            self._refuse_feedthrough(outputs)
            g, dg = (
                self._body(translator, states, outputs),
                self._derivative_body(translator, states, outputs),
            )
        return Equations(
            f=translator.define(f"def f(x, u, p, t):\n    {f}"),
            g=translator.define(f"def g(x, p, t):\n    {g}"),
            is_discrete=key == "next",
            x0=list(self.states.values()),
            inputs=len(self.inputs),
            outputs=len(self.outputs or self.states),
            constants=translator.constants(),
            pack=translator.values,
            disturbances=len(self.disturbances),
            df=translator.define(f"def df(x, u, p, t, dx, du, dp, out):\n    {df}"),
            dg=translator.define(f"def dg(x, p, t, dx, dp, out):\n    {dg}"),
        )

    def _given(self) -> tuple[str, Mapping[str, Formula]]:
        return ("derivatives", self.derivatives or {}) if self.next is None else ("next", self.next)

    def _body(
        self, translator: Translator, variables: dict[str, list[str]], formulas: Mapping[str, Formula]
    ) -> str:
        lines, variables, needed = [], dict(variables), self._names_behind(formulas)
        for index, (name, term) in enumerate(self.terms.items()):
            if name in needed:
                lines.append(f"term{index} = {translator.code(term, variables, f'terms.{name}')}")
                variables[name] = [f"term{index}"]
        results = (f"number({translator.code(formula, variables, key)})" for key, formula in formulas.items())
        return "\n    ".join([*lines, f"return ({', '.join(results)},)"])

    def _derivative_body(
        self, translator: Translator, variables: dict[str, list[str]], formulas: Mapping[str, Formula]
    ) -> str:
        lines, variables, needed = list[str](), dict(variables), self._names_behind(formulas)
        moves = {code: f"d{code}" for (code,) in variables.values() if code != "t"} | {"p": "dp"}
        for index, (name, term) in enumerate(self.terms.items()):
            if name in needed:
                value, move = translator.derivative(term, variables, moves, lines)
                lines.append(f"term{index}, d_term{index} = {value}, {move}")
                variables[name], moves[f"term{index}"] = [f"term{index}"], f"d_term{index}"
        for index, formula in enumerate(formulas.values()):
            move = translator.derivative(formula, variables, moves, lines)[1]
            lines.append(f"out[{index}] = {move}")
        return "\n    ".join(lines)

    def _names_behind(self, formulas: Mapping[str, Formula]) -> set[str]:
        names = {name for formula in formulas.values() for name in formula.names}
        for name, term in reversed(self.terms.items()):
            names |= term.names if name in names else set()
        return names

    def _refuse_feedthrough(self, outputs: Mapping[str, Formula]) -> None:
        for name in self._names_behind(outputs) & {*self.inputs, *self.disturbances}:
            message = f"use the input '{name}', but depend on the state alone. Add it in an Expression block"
            raise ParameterError("outputs", message)
