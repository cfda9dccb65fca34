"""Coordinates z for a plan, in which the quadratic cost is ½ |z|² plus a constant. There are two ways to find them."""

import math
from typing import Any

import numpy as np

from blockflow import Array, Context, Prediction
from blockflow.jit import kernel

# Cholesky has lost too many digits where a pivot is less than this share of its entry in the Hessian.
_LEAST_PIVOT = 1e-10


def whiten(c: Context, references: Array, along: bool) -> "ByCholesky | ByRiccati":
    """For the controller's model, linearised once or `along` its plan."""
    quick = ByCholesky(c, references, c.dynamics.linearize(c.plan, along))
    return quick if quick.is_accurate else ByRiccati(c, references, along)


class ByCholesky:
    """With Hessian L Lᵀ, the plan is optimum + L⁻ᵀ z. Plans and outputs are flat, and outputs start a step ahead."""

    def __init__(self, c: Context, references: Array, prediction: Prediction) -> None:
        self._last_plan, self._prediction = c.plan.ravel(), prediction
        self.optimum, self._root, pivot = _unconstrained(
            *prediction, references, c.weights, c.R, c.u_ref, c.plan
        )
        self.is_accurate = pivot > _LEAST_PIVOT and math.isfinite(self.optimum[0])

    def outputs(self, chosen: Any) -> Array:
        """At the optimum."""
        change = self._sensitivity(chosen) @ (self.optimum - self._last_plan)
        return self._prediction.outputs[1:].ravel()[chosen] + change

    def slopes(self, of_plan: Array, chosen: Any) -> Array:
        """In z: of these combinations of the plan, and then of the chosen outputs."""
        return _solve_lower(self._root, np.vstack([of_plan, self._sensitivity(chosen)]))

    def guess(self) -> Array:
        return self._root.T @ (self._last_plan - self.optimum)

    def plan(self, z: Array) -> Array:
        return self.optimum + _solve_upper(self._root, z)

    def _sensitivity(self, chosen: Any) -> Array:
        return self._prediction.sensitivity[1:].reshape(-1, len(self.optimum))[chosen]


class ByRiccati:
    """The same, as departures from the optimal feedback law. It is slower, but it never forms an open-loop response,
    which on an unstable model grows until it drowns the rest of the Hessian.
    """

    def __init__(self, c: Context, references: Array, along: bool) -> None:
        (horizon, m), (steps, readings) = c.plan.shape, _affine_model(c, along)
        gains, roots = _riccati(steps, readings, references, c.weights, c.R)
        # The first column is at the optimum, and each other is the slope in one entry of z.
        state = np.zeros((len(c.dynamics.state) + 1, 1 + horizon * m))
        state[-1, 0] = 1
        inputs, outputs = [], []
        for ahead, (A, B) in enumerate(steps):
            inputs.append(gains[ahead] @ state)
            inputs[-1][:, 1 + ahead * m : 1 + (ahead + 1) * m] += roots[ahead]
            state = A @ state + B @ inputs[-1]
            outputs.append(readings[ahead] @ state)
        self._inputs, self._outputs = np.vstack(inputs), np.vstack(outputs)
        self.optimum = self._inputs[:, 0] + np.tile(c.u_ref, horizon)

    def outputs(self, chosen: Any) -> Array:
        return self._outputs[chosen, 0]

    def slopes(self, of_plan: Array, chosen: Any) -> Array:
        return np.vstack([of_plan @ self._inputs[:, 1:], self._outputs[chosen, 1:]])

    def guess(self) -> Array:
        return np.zeros(len(self.optimum))

    def plan(self, z: Array) -> Array:
        return self.optimum + self._inputs[:, 1:] @ z


def _affine_model(c: Context, along: bool) -> tuple[list[tuple[Array, Array]], list[Array]]:
    """Each step's A and B and the C after it, for the input u − u_ref and the state [x − nominal x, 1]."""
    model, state = c.dynamics, c.dynamics.state
    steps, readings = [], []
    for ahead, u in enumerate(c.plan if along else c.plan[:1]):
        following, A, B = model.tangent(state, u, ahead)
        state = following if along else state
        drift = following - state + B @ (c.u_ref - u)
        steps.append(
            (np.block([[A, drift[:, None]], [np.zeros(len(A)), 1.0]]), np.vstack([B, np.zeros(len(u))]))
        )
        y, C = model.observe_ahead(state, ahead + 1 if along else 0)
        readings.append(np.column_stack([C, y]))
    repeats = len(c.plan) // len(steps)
    return steps * repeats, readings * repeats


def _riccati(
    steps: list[tuple[Array, Array]], readings: list[Array], references: Array, weights: Array, R: Array
) -> tuple[list[Array], list[Array]]:
    """For each step, the optimal gain, and the departure from it that costs ½ |z|² as a matrix on z."""
    gains, roots, value = [], [], np.zeros(steps[0][0].shape)
    for ahead in reversed(range(len(steps))):
        (A, B), error = steps[ahead], readings[ahead].copy()
        error[:, -1] -= references[ahead + 1]
        value = value + error.T @ weights[1 if ahead == len(steps) - 1 else 0] @ error
        roots.append(_inverse_root(R + B.T @ value @ B))
        gains.append(gain := -roots[-1] @ roots[-1].T @ (B.T @ value @ A))
        closed_loop = A + B @ gain
        value = closed_loop.T @ value @ closed_loop + gain.T @ R @ gain
    return gains[::-1], roots[::-1]


def _inverse_root(matrix: Array) -> Array:
    """L⁻ᵀ, for matrix = L Lᵀ. Like the rest, it is NaN if the model is."""
    _factorize(matrix)
    return _solve_lower(matrix, np.eye(len(matrix)))


@kernel(fastmath=True, doing="the quadratic programme")
def _unconstrained(
    outputs: Array, sensitivity: Array, references: Array, weights: Array, R: Array, u_ref: Array, plan: Array
) -> tuple[Array, Array, float]:
    """The best plan without bounds, the Cholesky factor of the Hessian, and its least pivot as a share."""
    (horizon, m), size = plan.shape, plan.size
    hessian, gradient = np.zeros((size, size)), np.zeros((1, size))
    slopes = sensitivity.reshape(horizon + 1, -1, size)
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
    pivot = _factorize(hessian)
    optimum = _solve_upper(hessian, _solve_lower(hessian, gradient)[0])
    for index in range(size):
        optimum[index] = plan[index // m, index % m] - optimum[index]
    return optimum, hessian, pivot


@kernel(fastmath=True)
def _factorize(lower: Array) -> float:
    """Cholesky, in place. At these sizes a call into LAPACK costs more than the arithmetic."""
    least = 1.0
    for i in range(len(lower)):
        for j in range(i + 1):
            rest = lower[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = rest / lower[j, j]
            else:  # where rounding can cancel the pivot altogether
                least = min(least, rest / lower[i, i])
                lower[i, i] = np.sqrt(max(rest, 1e-15 * lower[i, i]))
    return least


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
