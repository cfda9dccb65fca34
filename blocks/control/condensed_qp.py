"""QPMPC's quadratic programme, with the states eliminated.

With Hessian L Lᵀ and unconstrained optimum u*, the plan is u* + L⁻ᵀ z, and the cost is ½ |z|² plus a constant.
So the solver always sees the same well-scaled problem, whatever the user's units: the shortest z within the bounds.
"""

import enum
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Array, Context, Prediction
from blockflow.jit import kernel


class Status(enum.IntEnum):
    SOLVED = 0
    INEXACT = 1
    INFEASIBLE = 2
    FAILED = 3


def constraint_count(arrays: Mapping[str, Array], horizon: int) -> int:
    du_min = arrays.get("du_min", -arrays["du_max"])
    pairs = (arrays["u_min"], arrays["u_max"]), (du_min, arrays["du_max"]), (arrays["y_min"], arrays["y_max"])
    return sum(len(_bounded(low, high, horizon)) for low, high in pairs)


class CondensedQP:
    """It reads the controller's context, and keeps its warm start there."""

    def __init__(self, c: Context) -> None:
        self._c, (horizon, inputs) = c, c.plan.shape
        u_min, u_max, du_min, du_max = c.limits
        on_u, self._on_du = _bounded(u_min, u_max, horizon), _bounded(du_min, du_max, horizon)
        self._on_y = _bounded(c.y_min, c.y_max, horizon)
        identity = np.eye(horizon * inputs)
        self._input_rows = np.vstack(
            [identity[on_u], (identity - np.eye(len(identity), k=-inputs))[self._on_du]]
        )
        groups = ((u_min, u_max), on_u), ((du_min, du_max), self._on_du), ((c.y_min, c.y_max), self._on_y)
        self._bounds = np.hstack([np.tile(pair, horizon)[:, rows] for pair, rows in groups])
        # The first change is from the last input, which is a constant.
        self._first_changes = len(on_u) + np.flatnonzero(self._on_du < inputs)

    def solve(self, prediction: Prediction, references: Array) -> tuple[Status, Array]:
        c = self._c
        optimum, root = _unconstrained(*prediction, references, c.weights, c.R, c.u_ref, c.plan)
        rows, values = self._constraints(prediction, optimum)
        low, high = room = self._bounds - values
        if not np.isfinite(optimum.sum() + values.sum()):
            return Status.FAILED, c.plan
        if not len(rows) or low.max() <= 0 <= high.min():
            c.duals[:] = 0
            return Status.SOLVED, optimum.reshape(c.plan.shape)
        status, z = self._constrained(_solve_lower(root, rows), room, root.T @ (c.plan.ravel() - optimum))
        return status, (optimum + _solve_upper(root, z)).reshape(c.plan.shape)

    def _constraints(self, prediction: Prediction, optimum: Array) -> tuple[Array, Array]:
        """What is bounded: its slope in the plan, and its value at the optimum."""
        c, rows = self._c, self._input_rows
        values = rows @ optimum
        if len(self._first_changes):
            values[self._first_changes] -= c.u[self._on_du[: len(self._first_changes)]]
        if not len(self._on_y):
            return rows, values
        slopes = prediction.sensitivity[1:].reshape(-1, len(optimum))[self._on_y]
        outputs = prediction.outputs[1:].ravel()[self._on_y] + slopes @ (optimum - c.plan.ravel())
        return np.vstack([rows, slopes]), np.concatenate([values, outputs])

    def _constrained(self, rows: Array, room: Array, guess: Array) -> tuple[Status, Array]:
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        beyond_help = np.False_
        if len(self._on_y):
            # An output that the plan cannot move yet is no constraint on it.
            outputs = slice(len(self._input_rows), None)
            numb = lengths <= 1e-9 * lengths[outputs].max()
            numb[: outputs.start] = False
            scale = 1e-6 * np.abs(np.nan_to_num(self._bounds[:, numb], posinf=0, neginf=0)) + 1e-9
            beyond_help = (room[:, numb] * [[1], [-1]] > scale).any()
            rows[numb], lengths[numb], room[:, numb] = 0, 1, [[-np.inf], [np.inf]]
        problem = rows / lengths[:, None], room / lengths, guess, self._c.duals
        status, z = self._solver.solve(*problem, soft=False)
        if status != Status.SOLVED and len(self._on_y):
            softened, z = self._solver.solve(*problem, soft=True)
            status = Status.FAILED if softened == Status.FAILED else status
        return max(status, Status.INFEASIBLE) if beyond_help else status, z

    @functools.cached_property
    def _solver(self) -> Any:
        from blockflow.blocks.control.shortest_vector import ShortestVector

        return ShortestVector(self._input_rows.shape[1], len(self._input_rows), len(self._on_y))


def _bounded(low: Array, high: Array, horizon: int) -> Any:
    """The entries, along the whole horizon, that have a bound."""
    return np.flatnonzero(np.tile(np.isfinite(low) | np.isfinite(high), horizon))


@kernel(fastmath=True, doing="the quadratic programme")
def _unconstrained(
    outputs: Array, sensitivity: Array, references: Array, weights: Array, R: Array, u_ref: Array, plan: Array
) -> tuple[Array, Array]:
    """The best plan without bounds, and the Cholesky factor of the Hessian. Both are NaN if the model is."""
    (horizon, m), size = plan.shape, plan.size
    hessian, gradient, slopes = (
        np.zeros((size, size)),
        np.zeros((1, size)),
        sensitivity.reshape(horizon + 1, -1, size),
    )
    for ahead in range(horizon + 1):
        Q, reached = weights[1 if ahead == horizon else 0], min(ahead + 1, horizon) * m
        for i in range(len(Q)):
            for j in range(len(Q)):
                for row in range(reached if Q[i, j] != 0 else 0):
                    weighted = slopes[ahead, i, row] * Q[i, j]
                    gradient[0, row] += weighted * (outputs[ahead, j] - references[ahead, j])
                    for column in range(row + 1):
                        hessian[row, column] += weighted * slopes[ahead, j, column]
    for ahead in range(horizon):
        for i in range(m):
            for j in range(m):
                gradient[0, ahead * m + i] += R[i, j] * (plan[ahead, j] - u_ref[j])
                hessian[ahead * m + i, ahead * m + j] += R[i, j] if j <= i else 0.0
    _factorize(hessian)
    optimum = _solve_upper(hessian, _solve_lower(hessian, gradient)[0])
    for index in range(size):
        optimum[index] = plan[index // m, index % m] - optimum[index]
    return optimum, hessian


def _factorize(lower: Array) -> None:
    """Cholesky, in place. At these sizes a call into LAPACK costs more than the arithmetic."""
    for i in range(len(lower)):
        for j in range(i + 1):
            rest = lower[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            # On an unstable model, rounding can cancel a pivot altogether.
            lower[i, j] = np.sqrt(max(rest, 1e-15 * lower[i, i])) if i == j else rest / lower[j, j]


@kernel(fastmath=True)
def _solve_lower(lower: Array, rows: Array) -> Array:
    """L⁻¹ times each of the rows."""
    solved = np.empty(rows.shape)
    for n in range(len(rows)):
        for i in range(len(lower)):
            rest = rows[n, i]
            for k in range(i):
                rest -= lower[i, k] * solved[n, k]
            solved[n, i] = rest / lower[i, i]
    return solved


@kernel(fastmath=True)
def _solve_upper(lower: Array, vector: Array) -> Array:
    """L⁻ᵀ times the vector."""
    solved = vector.copy()
    for i in range(len(lower) - 1, -1, -1):
        solved[i] /= lower[i, i]
        for k in range(i):
            solved[k] -= lower[i, k] * solved[i]
    return solved
