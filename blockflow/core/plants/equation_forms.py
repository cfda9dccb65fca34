"""A plant's equations as functions of tuples, and the same as functions of one vector."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.dynamics import Indices
from blockflow.core.plants.integrators import Function
from blockflow.jit import jacobian_of, scratch
from blockflow.jit.kernels import compiled_apart
from blockflow.jit.tuples import gatherer, scatterer

# Conditions as numbers: how many there are; `margins(x, u, p, t, out)`, which sets each to a number that is above zero
# where the condition holds; and `slopes(x, u, p, t, dx, dt, out)`, for their derivatives in a direction. All take
# arrays.
Margins = tuple[int, Function, Function]


class Equations(NamedTuple):
    """`f(x, u, p, t)` gives the derivatives or the next state, and `g(x, p, t)` the outputs, all as tuples.

    The tuple `u` has the inputs, at least one, and then the disturbances. `pack` turns values for the `constants`
    into the vector `p`. `df(x, u, p, t, dx, du, dp, out)` and `dg(x, p, t, dx, dp, out)`, of arrays, set `out` to the
    derivative of f or g in a direction. Without them the derivatives are by finite differences.

    `conditions` are those of the events, and `reset(event, x, u, p, t, out)`, of arrays, sets `out` to the new values
    of the states that an event changes. `modes` are the states that only events change. `switches` are the conditions
    at which the equations have a corner or a jump.
    `names` has the names of the entries of "x", "u", "d" and "y", for plots.
    `always_compiles` is a promise that the functions do, and allocate nothing, as is true of translated formulas.
    """

    f: Function
    g: Function
    is_discrete: bool
    x0: list[float]
    inputs: int
    outputs: int
    constants: Mapping[str, Any]
    pack: Callable[[Mapping[str, Any]], Array]
    disturbances: int = 0
    df: Function | None = None
    dg: Function | None = None
    conditions: Margins | None = None
    reset: Function | None = None
    modes: Sequence[int] = ()
    switches: Margins | None = None
    names: Mapping[str, Sequence[str]] = {}
    always_compiles: bool = False


class Sizes(NamedTuple):
    states: int
    inputs: int
    disturbances: int
    outputs: int
    constants: int


def on_vectors(equations: Equations, sizes: Sizes) -> tuple[Function, Function, Function]:
    """`rates(v, t, out)`, and the Jacobians of f and g in the form of `jacobian_of`. v is x, then p, then u."""
    n, m, disturbances, width, constants = sizes
    f, g, df, size = equations.f, equations.g, equations.df, n + constants
    get_x, get_u, get_p = map(gatherer, (n, m + disturbances, constants))
    put_x, put_y = scatterer(n), scatterer(width)

    @compiled_apart
    def rates(v: Array, t: float, out: Array) -> None:
        put_x(out, 0, 1, f(get_x(v, 0, 1), get_u(v, size, 1), get_p(v, n, 1), t))

    def outputs(v: Array, t: float, out: Array) -> None:
        put_y(out, 0, 1, g(get_x(v, 0, 1), get_p(v, n, 1), t))

    if df is None:
        return rates, jacobian_of(rates), jacobian_of(outputs)
    f_jacobian = _by_columns(lambda v, t, dv, out: df(v, v[size:], v[n:], t, dv, dv[size:], dv[n:], out))
    return rates, f_jacobian, jacobian_of(outputs)


def _by_columns(directional: Function) -> Function:
    """What `jacobian_of` gives, from exact derivatives in one direction at a time."""

    @functools.partial(compiled_apart, boundscheck=False)
    def jacobian(v: Array, columns: Indices, t: float, out: Array) -> None:
        direction, slopes = scratch(len(v), np.float64), scratch(len(out), np.float64)
        for j in range(len(columns)):
            direction[columns[j]] = 1.0
            directional(v, t, direction, slopes)
            direction[columns[j]] = 0.0
            for i in range(len(out)):
                out[i, j] = slopes[i]

    return jacobian
