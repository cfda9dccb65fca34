"""A plant from equations in the diagram."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from blockflow import (
    DynamicsBlock,
    Equations,
    Formula,
    ParameterError,
    Tables,
    Translator,
    Vector,
    parameter,
    suggest,
)
from blockflow.blocks.math.expression import require_distinct

_MOST_SWITCHES = 62  # the bits of a number


class Event(BaseModel):
    """A change of the state, at the moment at which a condition becomes true."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    when: Formula = Field(description="The condition.")
    then: dict[str, Formula] = Field(description="The new values of states, from the old ones.", min_length=1)

    @field_validator("when")
    @classmethod
    def _can_be_located(cls, when: Formula) -> Formula:
        if re.fullmatch(r"[^<>]*==[^<>]*", when.text):
            raise ValueError(
                "tests only for equality, which a moving value passes without meeting. Use <= or >="
            )
        return when


class Plant(DynamicsBlock):
    """A plant from equations.

        dx/dt = derivatives(x, u, d, t)    or    x[k+1] = next(x, u, d, t)
        y = outputs(x, t)

    The equations use the names of the states, inputs, disturbances and constants, the diagram's params, and `t`.
    Controllers and estimators take their exact derivatives. `events` change the state within a step, as in
    [{when: h < 0, then: {v: -0.8*v}}].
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
    events: list[Event] = parameter(
        [], "Each sets the states in `then` at the moment at which `when` becomes true.", max_length=50
    )
    tables: Tables = parameter({}, "Lookup tables by name, for the equations to call.")

    @model_validator(mode="after")
    def _has_an_equation_for_each_state(self) -> Self:
        if (self.derivatives is None) == (self.next is None):
            raise ValueError("give either derivatives or next, with an equation for each state")
        key, equations = self._given()
        for name in equations.keys() - self.states.keys():
            raise ParameterError(f"{key}.{name}", f"is not a state. {suggest(name, self.states)}")
        for name in self.states.keys() - equations.keys():
            raise ParameterError(key, f"has no equation for the state '{name}'. Add one")
        if self.events and self.next is not None:
            raise ParameterError("events", "are for derivatives. In `next`, write `a if condition else b`")
        for index, event in enumerate(self.events):
            for name in event.then.keys() - self.states.keys():
                raise ParameterError(
                    f"events.{index}.then.{name}", f"is not a state. {suggest(name, self.states)}"
                )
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
        translator = Translator("p", self.constants, self.tables)
        for name, term in self.terms.items():
            translator.may_be_time(name, term)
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
        events = self._event_functions(translator, variables) if self.events else {}
        if self.events or self.method in ("adaptive", "stiff"):
            events["switches"] = self._switches(translator, variables)
        named = (formula.text.strip() for formula in self.outputs or ())
        return Equations(
            f=translator.function(f"def f(x, u, p, t):\n    {f}"),
            g=translator.function(f"def g(x, p, t):\n    {g}"),
            is_discrete=key == "next",
            x0=list(self.states.values()),
            inputs=len(self.inputs),
            outputs=len(self.outputs or self.states),
            constants=translator.constants(),
            pack=translator.values,
            disturbances=len(self.disturbances),
            always_compiles=True,
            df=translator.function(f"def df(x, u, p, t, dx, du, dp, out):\n    {df}"),
            dg=translator.function(f"def dg(x, p, t, dx, dp, out):\n    {dg}"),
            names={
                "x": [*self.states],
                "u": self.inputs,
                "d": self.disturbances,
                "y": [text if len(text) <= 24 else "" for text in named] or [*self.states],
            },
            **events,
        )

    def _event_functions(self, translator: Translator, variables: dict[str, list[str]]) -> dict[str, Any]:
        margins = {
            f"events.{index}.when": self._in_full(event.when).margin
            for index, event in enumerate(self.events)
        }
        resets = []
        for index, event in enumerate(self.events):
            values = {f"events.{index}.then.{name}": formula for name, formula in event.then.items()}
            targets = "".join(f"out[{[*self.states].index(name)}], " for name in event.then)
            body = self._body(translator, variables, values, f"{targets}=").replace("\n", "\n    ")
            resets.append(f"\n    if event == {index}:\n        {body}")
        rates = self._given()[1]
        return {
            "conditions": self._margins(translator, variables, margins),
            "reset": translator.function(f"def reset(event, x, u, p, t, out):{''.join(resets)}"),
            "modes": [index for index, name in enumerate(self.states) if rates[name].tree == 0],
        }

    def _switches(self, translator: Translator, variables: dict[str, list[str]]) -> Any:
        """Those of the derivatives. An event's own condition is watched anyway, except for where it jumps."""
        found, seen = list[Formula](), set[str]()
        conditions = {str(index): event.when for index, event in enumerate(self.events)}
        for formulas, all_kinds in (self._given()[1], True), (conditions, False):
            behind = self._names_behind(formulas) - seen
            terms, seen = [term for name, term in self.terms.items() if name in behind], seen | behind
            found += [
                switch for formula in (*formulas.values(), *terms) for switch in formula.switches(all_kinds)
            ]
        numbered = {str(index): switch for index, switch in enumerate(found[:_MOST_SWITCHES])}
        return self._margins(translator, variables, numbered) if found else None

    def _margins(
        self, translator: Translator, variables: dict[str, list[str]], formulas: Mapping[str, Formula]
    ) -> Any:
        targets = "".join(f"out[{index}], " for index in range(len(formulas)))
        values = self._body(translator, variables, formulas, f"{targets}=")
        slopes = self._derivative_body(translator, variables, formulas, along_time=True)
        return (
            len(formulas),
            translator.function(f"def margins(x, u, p, t, out):\n    {values}"),
            translator.function(f"def slopes(x, u, p, t, dx, dt, out):\n    {slopes}"),
        )

    def _in_full(self, condition: Formula) -> Formula:
        """A condition that is the name of a term, as that term."""
        term = self.terms.get(condition.text.strip())
        return condition if term is None else self._in_full(term)

    def _given(self) -> tuple[str, Mapping[str, Formula]]:
        return ("derivatives", self.derivatives or {}) if self.next is None else ("next", self.next)

    def _body(
        self,
        translator: Translator,
        variables: dict[str, list[str]],
        formulas: Mapping[str, Formula],
        use: str = "return",
    ) -> str:
        lines, variables, needed = [], dict(variables), self._names_behind(formulas)
        for index, (name, term) in enumerate(self.terms.items()):
            if name in needed:
                lines.append(f"term{index} = {translator.code(term, variables, f'terms.{name}')}")
                variables[name] = [f"term{index}"]
        results = (f"number({translator.code(formula, variables, key)})" for key, formula in formulas.items())
        return "\n    ".join([*lines, f"{use} ({', '.join(results)},)"])

    def _derivative_body(
        self,
        translator: Translator,
        variables: dict[str, list[str]],
        formulas: Mapping[str, Formula],
        along_time: bool = False,
    ) -> str:
        """In the direction of dx, and either of dt or of du and dp."""
        lines, variables, needed = list[str](), dict(variables), self._names_behind(formulas)
        codes = [*(code for (code,) in variables.values()), "p"]
        moves = {code: f"d{code}" for code in codes if code[0] in ("xt" if along_time else "xup")}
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
