"""A cost of the user's own: an expression, or a Python function, of y, ref, u and t."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainValidator, WithJsonSchema

from blockflow import Array, Formula, ParameterError, Translator
from blockflow.jit import as_array

_ARGUMENTS = ("y", "ref", "u", "t")
_TRIAL_LEVELS = (1.0, 0.5, 0.0, -0.5, 10.0, -10.0, 1000.0)

# stage(y, ref, u, t, p), of tuples
Stage = Callable[..., float]


def _validate(value: Any, info: Any) -> Formula | Callable[..., float]:
    functions = (info.context or {}).get("functions", {})
    value = (
        functions.get(value.strip(), value) if isinstance(value, str) else getattr(value, "py_func", value)
    )
    if not inspect.isfunction(value):
        return Formula.validate(value, info)
    for name in inspect.signature(value).parameters:
        if name not in _ARGUMENTS:
            raise ValueError(f"= {value.__name__} takes '{name}', but a cost can take only y, ref, u and t")
    return value


CustomCost = Annotated[Any, PlainValidator(_validate), WithJsonSchema({"type": ["string", "number"]})]


class Stages(NamedTuple):
    """A function for each cost that was given, and the vector `p` that they share.

    variables: for each, the entries of [y, u] that it may depend on.
    derivatives: for each expression, `derivative(y, ref, u, t, p, dy, du)`, of arrays.
    """

    functions: dict[str, Stage]
    constants: Array
    variables: dict[str, list[int]]
    derivatives: dict[str, Stage]


def needs_reference(cost: Any, terminal_cost: Any, Q_terminal: Array | None) -> bool:
    """Whether a quadratic term is left, or one of the costs that replace them names `ref`."""
    if cost is None or (terminal_cost is None and Q_terminal is not None and Q_terminal.any()):
        return True
    return any(
        "ref" in (given.names if isinstance(given, Formula) else inspect.signature(given).parameters)
        for given in (cost, terminal_cost)
        if given is not None
    )


def stages(block: Any, outputs: int, inputs: int) -> Stages:
    """Of a block's `cost` and `terminal_cost`, either of which may be None, with its `tables`."""
    costs = {"cost": block.cost, "terminal_cost": block.terminal_cost}
    translator, functions, used, derivatives = Translator("p", tables=block.tables), {}, {}, {}
    widths = {"y": outputs, "ref": outputs, "u": inputs}
    variables = {name: [f"{name}[{index}]" for index in range(width)] for name, width in widths.items()}
    moving = [*variables["y"], *variables["u"]]
    head = "def stage(y, ref, u, t, p):\n    return number({})"
    for parameter, cost in costs.items():
        if isinstance(cost, Formula):
            code = translator.code(cost, {**variables, "t": ["t"]}, parameter)
            functions[parameter] = translator.function(head.format(code))
            used[parameter] = [index for index, entry in enumerate(moving) if entry in code]
            lines: list[str] = []
            _, slope = translator.derivative(
                cost, {**variables, "t": ["t"]}, {v: f"d{v}" for v in moving}, lines
            )
            source = "\n    ".join(["def derivative(y, ref, u, t, p, dy, du):", *lines, f"return {slope}"])
            derivatives[parameter] = translator.function(source)
        elif cost is not None:
            arguments = (
                name if name == "t" else f"as_array({name})" for name in inspect.signature(cost).parameters
            )
            source = head.format(f"function({', '.join(arguments)})")
            functions[parameter] = translator.define(source, function=cost, as_array=as_array)
            taken = inspect.signature(cost).parameters
            used[parameter] = [index for index, entry in enumerate(moving) if entry[0] in taken]
            _try_out(functions[parameter], parameter, widths)
    return Stages(functions, translator.values(), used, derivatives)


def _try_out(stage: Stage, parameter: str, widths: Mapping[str, int]) -> None:
    """Compiled code would not notice an index past the end."""
    for level in _TRIAL_LEVELS:
        try:
            with np.errstate(all="ignore"):
                value = stage(*(tuple(np.full(n, level)) for n in widths.values()), np.float64(1), ())
            break
        except (ValueError, ArithmeticError):  # the point may lie outside its domain, as for a barrier
            if level == _TRIAL_LEVELS[-1]:
                raise
    if np.ndim(value):
        raise ParameterError(
            parameter, "must return one number. Sum over the entries, or index one, as in y[0]"
        )
