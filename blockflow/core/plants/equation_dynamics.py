"""The dynamics of a plant that is given by a function f of its state, and integrated in steps.

Here z is the state x and then the vector p, which ends with the state's bounds, and then any notes of the solver.
`data` is the step size in each part of a period, of which there are several only under a fractional dead time, and the
number of steps in each.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.model_routines import LANES
from blockflow.core.parameters import Array
from blockflow.core.plants.dead_time import Taps
from blockflow.core.plants.dynamics import Dynamics
from blockflow.core.plants.equation_forms import Equations, Sizes
from blockflow.core.plants.integrators import STAGES, Function, fixed_step, limited
from blockflow.core.plants.lane_slopes import exact_slopes, slopes_by_differences
from blockflow.core.plants.stage_slopes import slopes_by_stages
from blockflow.core.plants.variable_step import first_notes, variable_step
from blockflow.jit import flat, scratch
from blockflow.jit.kernels import compiled_apart
from blockflow.jit.tuples import gatherer, scatterer


class Solver(NamedTuple):
    """`method` is "discrete" for a map."""

    method: str
    substeps: int
    tolerance: float


class EquationDynamics(Dynamics):
    """`step(x, u, p, t, h, notes)` is one of the `substeps`. This class serves any solver, one sequence at a time."""

    def __init__(
        self,
        name: str,
        dt: float,
        equations: Equations,
        p: Array,
        solver: Solver,
        parts: tuple[Array, Taps],
        **rest: Any,
    ) -> None:
        n, (shares, taps) = len(equations.x0), parts
        self.limits = p[len(p) - 2 * n :].reshape(2, n)
        self.sizes = Sizes(n, max(equations.inputs, 1), equations.disturbances, equations.outputs, len(p))
        self._equations, self._data = equations, (shares * dt / solver.substeps, solver.substeps)
        self.takes_input, self._method = bool(equations.inputs), solver.method
        self.step, self.notes = self._solver(solver)
        super().__init__(
            name,
            dt,
            *_on_arrays(self.step, equations.g, self.sizes),
            memory=np.concatenate([equations.x0, p, self.notes]),
            states=np.arange(n),
            taps=taps,
            disturbances=equations.disturbances,
            **rest,
        )

    @property
    def data(self) -> tuple[Array, int]:
        return self._data

    def _solver(self, solver: Solver) -> tuple[Function, Array]:
        return variable_step(solver.method, self._equations, self.sizes), first_notes(
            solver.tolerance, self.sizes.states
        )

    @property
    def effort(self) -> float:
        return 20 * len(self._data[0]) * self._data[1]


class FixedStepDynamics(EquationDynamics):
    """Sequences run side by side in vector lanes, and so do the periods whose slopes are wanted."""

    def _solver(self, solver: Solver) -> tuple[Function, Array]:
        step = fixed_step(solver.method, self._equations.f, self.sizes.states)
        self._plain_step = step = limited(step, self.sizes.states) if np.isfinite(self.limits).any() else step
        return lambda x, u, p, t, h, notes: step(x, u, p, t, h), np.empty(0)

    @property
    def effort(self) -> float:
        return 2 * len(self._data[0]) * self._data[1]

    @functools.cached_property
    def rollout_function(self) -> Function:
        return _in_lanes(self._plain_step, self._equations.g, self.sizes)

    @functools.cached_property
    def slope_functions(self) -> tuple[Function, Function]:
        equations, sizes = self._equations, self.sizes
        if equations.df is not None and equations.dg is not None:
            return exact_slopes(equations, sizes, self._method)
        of_tick, of_outputs = slopes_by_stages(equations, sizes, np.array(STAGES[self._method]))
        return slopes_by_differences(self._plain_step, sizes, of_tick), of_outputs

    @property
    def users_code(self) -> str:
        return "" if self._equations.always_compiles else self.name


def _on_arrays(step: Function, g: Function, sizes: Sizes) -> tuple[Function, Function]:
    n, m = sizes.states, sizes.inputs
    get_x, get_u, get_d, get_p = map(gatherer, (n, m, sizes.disturbances, sizes.constants))
    put_x, put_y, disturbances = scatterer(n), scatterer(sizes.outputs), sizes.disturbances
    notes_at = n + sizes.constants

    def advance(z: Array, w: Array, t: float, data: Any) -> None:
        x, p, d = get_x(z, 0, 1), get_p(z, n, 1), get_d(w, len(w) - disturbances, 1)
        for part in range(len(data[0])):
            u, h = get_u(w, part * m, 1) + d, data[0][part]
            for substep in range(data[1]):
                x = step(x, u, p, t + substep * h, h, z[notes_at:])
            t += data[1] * h
        put_x(z, 0, 1, x)

    def measure(z: Array, t: float, data: Any, y: Array) -> None:
        put_y(y, 0, 1, g(get_x(z, 0, 1), get_p(z, n, 1), t))

    return advance, measure


def _in_lanes(step: Function, g: Function, sizes: Sizes) -> Function:
    n, m, _, width, constants = sizes
    get_x, get_u, get_d, get_p = map(gatherer, (n, m, sizes.disturbances, constants))
    put_x, put_y = scatterer(n), scatterer(width)

    def roll_out(roller: Any, slot: int, draw: int) -> None:
        outputs, outset, hold = roller.rollouts.outputs[slot], roller.outset, roller.hold
        z, lanes, (spans, substeps) = roller.zs[draw], min(LANES, roller.rollouts.lanes[slot]), roller.data
        p = get_p(z, n, 1)
        # States and inputs share one array, at fixed places, so LLVM can see that they do not overlap.
        work, u_at = scratch((n + m) * LANES, np.float64), n * LANES
        for i in range(n):
            for lane in range(LANES):
                work[i * LANES + lane] = z[i]
        for ahead in range(len(outputs)):
            t, y = outset.times[ahead * hold], flat(outputs[ahead, draw])
            for lane in range(lanes):
                put_y(y, lane, LANES, g(get_x(work, lane, LANES), p, t))
            for tick in range(ahead * hold, min(ahead + 1, len(outputs) - 1) * hold):
                known, t = get_d(outset.d[tick], 0, 1), outset.times[tick]
                for part in range(len(spans)):
                    for j in range(m):
                        roller.read_tap(slot, draw, tick, part * m + j, 0, work[u_at + j * LANES :][:lanes])
                    h = spans[part]
                    for substep in range(substeps):
                        for lane in range(lanes):
                            x, given = get_x(work, lane, LANES), get_u(work, u_at + lane, LANES) + known
                            put_x(work, lane, LANES, step(x, given, p, t + substep * h, h))
                    t += substeps * h

    return compiled_apart(roll_out, fastmath={"contract", "arcp"}, vector_math=True)
