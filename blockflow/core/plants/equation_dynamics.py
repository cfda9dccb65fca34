"""The dynamics of a plant that is given by a function f of its state, and integrated in steps.

Here z is the state x and then the vector p, which ends with the state's bounds, and then any notes of the solver.
`data` is the step size in each part
of a period, of which there are several only under a fractional dead time, and the number of steps in each.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from blockflow.core.parameters import Array
from blockflow.core.plants.dead_time import Taps
from blockflow.core.plants.dynamics import Dynamics, Indices
from blockflow.core.plants.equation_forms import Equations, Sizes, on_vectors
from blockflow.core.plants.integrators import STAGES, Function, fixed_step, inside, limited
from blockflow.core.plants.model_kernels import LANES, read_tap
from blockflow.core.plants.variable_step import first_notes, variable_step
from blockflow.jit import Kernel, kernel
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

    def _work(self, steps: int) -> int:
        return 20 * steps * len(self._data[0]) * self._data[1]


class FixedStepDynamics(EquationDynamics):
    """Sequences run side by side in vector lanes, and the steps have exact derivatives."""

    def _solver(self, solver: Solver) -> tuple[Function, Array]:
        step = fixed_step(solver.method, self._equations.f, self.sizes.states)
        self._plain_step = step = limited(step, self.sizes.states) if np.isfinite(self.limits).any() else step
        return lambda x, u, p, t, h, notes: step(x, u, p, t, h), np.empty(0)

    def step_jacobians(self, zs: Array, ws: Array, ts: Array, free: Indices, past_limits: bool) -> Array:
        out = np.zeros((len(zs), len(free), len(free) + ws.shape[1]))
        method = np.array(STAGES[self._method]), self._equations.is_discrete
        self._derivatives[0].call_or_interpret(
            self.name, zs, ws, ts, free, *self.data, *method, past_limits, out
        )
        return out

    def output_jacobians(self, zs: Array, ts: Array, free: Indices) -> Array:
        out = np.empty((len(zs), self.outputs, len(free)))
        self._derivatives[1].call_or_interpret(self.name, zs, ts, free, out)
        return out

    def _work(self, steps: int) -> int:
        return 2 * steps * len(self._data[0]) * self._data[1]

    @functools.cached_property
    def _rollouts(self) -> Kernel:
        return _rollout_kernel(self._plain_step, self._equations.g, self.sizes)

    @functools.cached_property
    def _derivatives(self) -> tuple[Kernel, Kernel]:
        return _derivative_kernels(self._equations, self.sizes)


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


def _rollout_kernel(step: Function, g: Function, sizes: Sizes) -> Kernel:
    n, m, _, width, constants = sizes
    get_x, get_u, get_d, get_p = map(gatherer, (n, m, sizes.disturbances, constants))
    put_x, put_y = scatterer(n), scatterer(width)

    @kernel(parallel=True, fastmath={"contract", "arcp"}, vector_math=True, doing="the plant's rollouts")
    def roll_out(
        index: int,
        zs: Array,
        history: Array,
        inputs: Array,
        channels: Indices,
        lags: Indices,
        d: Array,
        t: float,
        dt: float,
        hold: int,
        data: Any,
        outputs: Array,
    ) -> None:
        (horizon, _, samples), draw, first = inputs.shape, index % len(zs), index // len(zs) * LANES
        z, lanes = zs[draw], min(LANES, samples - first)
        p, start = get_p(z, n, 1), t
        # States, inputs and outputs share one array, at fixed places, so LLVM can see that they do not overlap.
        work, u_at, y_at = np.empty((n + m + width) * LANES), n * LANES, (n + m) * LANES
        for i in range(n):
            for lane in range(lanes):
                work[i * LANES + lane] = z[i]
        for ahead in range(horizon + 1):
            t = start + ahead * hold * dt  # since a sum of steps would gather rounding errors
            for lane in range(lanes):
                put_y(work, y_at + lane, LANES, g(get_x(work, lane, LANES), p, t))
            for i in range(width):
                row, found = outputs[ahead, draw, i, first:], work[y_at + i * LANES :]
                for lane in range(lanes):
                    row[lane] = found[lane]
            for tick in range(ahead * hold, min(ahead + 1, horizon) * hold):
                known, t = get_d(d[tick], 0, 1), start + tick * dt
                for part in range(len(data[0])):
                    for j in range(m):
                        u, bias = work[u_at + j * LANES : u_at + j * LANES + lanes], z[n + constants + j]
                        read_tap(history, inputs, j, tick - lags[part * m + j], hold, first, bias, u)
                    h = data[0][part]
                    for substep in range(data[1]):
                        for lane in range(lanes):
                            x, given = get_x(work, lane, LANES), get_u(work, u_at + lane, LANES) + known
                            put_x(work, lane, LANES, step(x, given, p, t + substep * h, h))
                    t += data[1] * h

    return roll_out


def _derivative_kernels(equations: Equations, sizes: Sizes) -> tuple[Kernel, Kernel]:
    n, m, disturbances, _, constants = sizes
    (rates, f_jacobian, g_jacobian), size = on_vectors(equations, sizes), n + constants

    @kernel(doing="the plant's derivatives")
    def of_steps(
        zs: Array,
        ws: Array,
        ts: Array,
        free: Indices,
        spans: Array,
        substeps: int,
        stages: Array,
        is_discrete: bool,
        past_limits: bool,
        out: Array,
    ) -> None:
        """Differentiates the integration itself. Column 0 of each matrix is the state, and the others its slopes."""
        count, total = len(free), out.shape[2]
        v, rate, J = np.empty(size + m + disturbances), np.empty(n), np.empty((n, count + m + disturbances))
        columns, targets = np.empty(J.shape[1], np.intp), np.empty(J.shape[1], np.intp)
        work = np.zeros((4, n, 1 + total))
        now, point, slope, change = work[0], work[1], work[2], work[3]
        for j in range(len(columns)):
            columns[j] = free[j] if j < count else size + j - count
        for row in range(len(zs)):
            z, t = zs[row], ts[row]
            for i in range(size):
                v[i] = z[i]
            for i in range(n):
                for j in range(total):
                    now[i, 1 + j] = i == j
                now[i, 0] = z[i]
            for part in range(len(spans)):
                for j in range(len(targets)):
                    targets[j] = (
                        j if j < count else j + part * m if j < count + m else j + total - len(targets)
                    )
                    if j >= count:
                        v[columns[j]] = ws[row, targets[j] - count]
                h = spans[part]
                for _ in range(substeps):
                    for stage in range(stages.shape[1]):
                        _combine(point, 1.0, now, stages[0, stage] * h, slope)
                        for i in range(n):
                            v[i] = point[i, 0]
                        at = inside(t, h, stages[0, stage]) if stages.shape[1] > 1 else t
                        rates(v, at, rate)
                        f_jacobian(v, columns, at, J)
                        _chain(rate, J, point, targets, slope)
                        _combine(change, 1.0 if stage else 0.0, change, stages[1, stage], slope)
                    _combine(now, 0.0 if is_discrete else 1.0, now, 1.0 if is_discrete else h, change)
                    _limit(now, z[size - 2 * n : size], past_limits)
                    t += h
            for i in range(count):
                for j in range(total):
                    out[row, i, j] = now[i, 1 + j] if i < n else i == j

    @kernel(doing="the plant's derivatives")
    def of_outputs(zs: Array, ts: Array, free: Indices, out: Array) -> None:
        for row in range(len(zs)):
            g_jacobian(zs[row], free, ts[row], out[row])

    return of_steps, of_outputs


@kernel
def _combine(out: Array, a: float, first: Array, b: float, second: Array) -> None:
    """out = a·first + b·second, where a factor of 0 hides a NaN."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = (a * first[i, j] if a else 0.0) + (b * second[i, j] if b else 0.0)


@kernel
def _chain(rate: Array, J: Array, point: Array, targets: Indices, out: Array) -> None:
    """f and its slopes, by the chain rule: through the state at `point`, and directly in the other variables."""
    n = len(out)
    for i in range(n):
        for column in range(out.shape[1]):
            out[i, column] = 0.0
        for j in range(J.shape[1]):
            weight = J[i, j]
            if j >= n:
                out[i, 1 + targets[j]] += weight
            elif weight != 0:
                for column in range(out.shape[1]):
                    out[i, column] += weight * point[j, column]
        out[i, 0] = rate[i]


@kernel
def _limit(now: Array, bounds: Array, keep_slopes: bool) -> None:
    for i in range(len(now)):
        low, high = bounds[i], bounds[len(now) + i]
        if now[i, 0] < low or now[i, 0] > high:
            now[i, 0] = low if now[i, 0] < low else high
            for column in range(1, 1 if keep_slopes else now.shape[1]):
                now[i, column] = 0.0
