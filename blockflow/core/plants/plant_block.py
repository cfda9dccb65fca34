"""A plant in a few lines of Python."""

import collections
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from blockflow.core.errors import InputError
from blockflow.core.parameters import Array, ParameterError, declared_shape, expand
from blockflow.core.plants.dynamics_block import DynamicsBlock
from blockflow.core.plants.equation_forms import Equations
from blockflow.jit import define
from blockflow.jit.tuples import as_array, tuple_code


class PlantBlock(DynamicsBlock):
    """A plant written in Python.

    Extend it with parameters, `states` (names and initial values), `inputs` (names), and static methods of the
    arrays `x` and `u` and the parameters `p`:

    - `derivatives(x, u, p)`, or `next(x, u, p)` for a discrete map;
    - `measure(x, p)`, unless the output is the whole state.

    Each returns a tuple or an array, may take the time `t` last, and must depend on nothing else that changes.
    `disturbances = ["outside"]` adds the port `d`, whose entries `derivatives` and `next` find in `p`, as `p.outside`.
    """

    states: ClassVar[Mapping[str, float]] = {}
    inputs: ClassVar[Sequence[str]] = ("u",)
    # It has no default, which a parameter of the same name would shadow.
    disturbances: ClassVar[Sequence[str]]

    @staticmethod
    def measure(x: Array, p: Any) -> Any:
        """The output. The default is the whole state."""
        return x

    def equations(self) -> Equations:
        kind = type(self)
        given = [name for name in ("derivatives", "next") if hasattr(kind, name)]
        if len(given) != 1 or not kind.states:
            raise InputError(
                f"{kind.__name__} needs `states`, and either derivatives(x, u, p) or next(x, u, p)."
            )
        # Checkpoints hold the constants in the order of their declaration, which a name of the base class must not
        # upset.
        authors = [base for base in reversed(kind.__mro__) if base not in PlantBlock.__mro__]
        declared = [
            name for base in authors for name in inspect.get_annotations(base) if name in kind.model_fields
        ]
        own = {
            name: getattr(self, name)
            for name in (*declared, *kind.model_fields)
            if not kind._is_built_in(name)
        }
        constants = {name: _in_full(value, kind, name) for name, value in own.items() if _is_real(value)}
        measured, m = getattr(kind, "disturbances", ()), max(len(kind.inputs), 1)
        p, names = _parameters_code(own, constants, {name: f"u[{m + i}]" for i, name in enumerate(measured)})
        x0 = [float(value) for value in kind.states.values()]
        start, at_rest = tuple(np.array(x0)), tuple(np.zeros(m + len(measured)))
        packed = tuple(_pack(constants))
        f, size = _adapted(
            getattr(kind, given[0]), {"x": "x", "u": f"u[:{m}]"}, p, names, (start, at_rest, packed)
        )
        if size != len(x0):
            raise InputError(
                f"{kind.__name__}.{given[0]} returns {size} values, but there are {len(x0)} states."
            )
        g, outputs = _adapted(
            kind.measure, {"x": "x"}, *_parameters_code(own, constants, {}), (start, packed)
        )
        entries = {
            "x": [*kind.states],
            "u": [*kind.inputs],
            "d": [*measured],
            "y": _output_names(g, kind, packed),
        }
        sizes = len(kind.inputs), outputs
        return Equations(f, g, given == ["next"], x0, *sizes, constants, _pack, len(measured), names=entries)


def _output_names(g: Callable[..., Any], kind: type[PlantBlock], p: tuple[float, ...]) -> list[str]:
    """An output that is a state has its name. That shows in a trial, at a state whose entries all differ."""
    x = np.array([*kind.states.values()], float) * 1.001 + np.sqrt(2 + np.arange(len(kind.states))) / 997
    try:
        with np.errstate(all="ignore"):
            y = g(tuple(x), p, np.float64(0))
    except (ArithmeticError, ValueError):
        return []
    return [
        next((name for name, entry in zip(kind.states, x, strict=True) if entry == value), "") for value in y
    ]


def _is_real(value: Any) -> bool:
    """Whole numbers, flags and words may steer the code, so they are compiled into it. Real numbers never are."""
    return isinstance(value, float | np.ndarray) or (
        isinstance(value, list | tuple) and all(map(_is_real, value))
    )


def _in_full(value: Any, kind: type[PlantBlock], name: str) -> Array:
    """A scalar stands for a vector where the parameter declares a fixed shape."""
    array, shape = np.array(value, dtype=float), declared_shape(kind.model_fields[name])
    if not shape:
        return array
    widths = {"n": len(kind.states), "m": len(kind.inputs)}
    try:
        return expand(array, shape, widths)
    except ValueError:
        raise ParameterError(
            name, f"must have {' by '.join(str(widths.get(str(n), n)) for n in shape)} entries"
        ) from None


def _pack(constants: Mapping[str, Any]) -> Array:
    return np.concatenate([*map(np.ravel, constants.values()), np.empty(0)])


def _parameters_code(
    own: Mapping[str, Any], constants: Mapping[str, Array], more: Mapping[str, str]
) -> tuple[str, dict[str, Any]]:
    """Code that makes the named tuple `p` out of the flat tuple `p`, and the globals which that code needs."""
    fields, start = [], 0
    names: dict[str, Any] = {"Parameters": _parameters_type((*own, *more)), "as_array": as_array}
    for index, (name, value) in enumerate(own.items()):
        if name not in constants:
            names[f"fixed{index}"] = value
            fields.append(f"fixed{index}")
            continue
        shape, entries = constants[name].shape, [f"p[{start + n}]" for n in range(constants[name].size)]
        array = f"as_array({tuple_code(entries)})" + (f".reshape({shape})" if len(shape) > 1 else "")
        fields.append(array if shape else entries[0])
        start += len(entries)
    return f"Parameters({', '.join([*fields, *more.values()])})" if own or more else "None", names


@functools.cache
def _parameters_type(names: tuple[str, ...]) -> type:
    return collections.namedtuple("Parameters", names)


def _adapted(
    function: Callable[..., Any],
    vectors: Mapping[str, str],
    p: str,
    names: dict[str, Any],
    trial: tuple[Any, ...],
) -> tuple[Callable[..., Any], int]:
    """The user's function as one of tuples, and how many values it gives, which one call in Python tells."""
    written = list(inspect.signature(function).parameters)
    takes_time = len(written) > len(vectors) + 1
    if written[:1] in (["self"], ["t"]) or len(written) - takes_time != len(vectors) + 1:
        raise InputError(
            f"{function.__qualname__} must be a @staticmethod of ({', '.join(vectors)}, p), with t last if it needs "
            f"the time, not of ({', '.join(written)}). The parameters are in p, as in p.mass."
        )
    arguments = [*(f"as_array({code})" for code in vectors.values()), p, *["t"] * takes_time]
    head = f"def adapted({', '.join(vectors)}, p, t):\n    values = function({', '.join(arguments)})\n    return "
    with np.errstate(all="ignore"):
        values = define(f"{head}values", function=function, **names)(*trial, np.float64(0))
    entries = [f"values[{index}]" for index in range(len(values))] if np.ndim(values) else ["values"]
    result = tuple_code(f"number({entry})" for entry in entries)
    return define(head + result, function=function, number=np.float64, **names), len(entries)
