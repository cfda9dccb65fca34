"""Coordinates z for the change of a plan, in which the quadratic cost is ½ |z|² plus a constant.

There are two ways to find them. Sizes: H steps, M inputs, L outputs, N states. Plans and outputs are flat, and outputs
start a step ahead.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow import Array
from blockflow.jit import kernel

# Cholesky has lost too many digits where a pivot is less than this share of its entry in the Hessian.
_LEAST_PIVOT = 1e-10


class Quadratic(NamedTuple):
    """The cost near a plan: its gradient and Hessian in each output and input, and the plan's own `changes[H, M]`.

    Only the first `moves` inputs are free, and the last of them then holds.
    """

    gradients: Array
    hessians: Array
    changes: Array
    R_du: Array
    moves: int


class Coordinates(NamedTuple):
    """Each matrix is a change as a function of [1, z], so its first column is the change at the unconstrained optimum.

    saving: how much less the unconstrained optimum costs than the plan.
    stages: from the Riccati recursion, the problem step by step.
    """

    inputs: Array
    outputs: Array
    saving: float
    stages: "Stages | None" = None


class Stages(NamedTuple):
    """Each step's dynamics and cost as matrices on [state, last input, 1, input], and its states as functions of
    [1, z].
    """

    steps: Array
    costs: Array
    states: Array
    moves: int

    def gains(self, held: NDArray[np.bool_]) -> tuple[Array, Array]:
        """The optimal feedback[H, M, :] where the inputs that are `held[H, M]` take no part, and each step's L⁻ᵀ."""
        gains, roots = (
            np.zeros((*held.shape, self.steps.shape[1])),
            np.zeros((*held.shape, 1 + held.shape[1])),
        )
        _backward(self.steps, self.costs, self.moves, held, gains, roots)
        return gains, roots


def by_cholesky(sensitivity: Array, cost: Quadratic) -> tuple[Coordinates, bool]:
    """From the outputs' sensitivity[H + 1, L, H, M]. Also tells whether the result is accurate."""
    points, width, horizon, m = sensitivity.shape
    inputs, outputs = (
        np.empty((horizon * m, 1 + cost.moves * m)),
        np.empty((horizon * width, 1 + cost.moves * m)),
    )
    pivot, saving = _condense(
        np.ascontiguousarray(sensitivity).reshape(points, width, -1), *cost, inputs, outputs
    )
    return Coordinates(inputs, outputs, saving), pivot > _LEAST_PIVOT and bool(np.isfinite(inputs[0, 0]))


def by_riccati(
    A: Array, B: Array, C: Array, drifts: Array, cost: Quadratic, curvatures: Array | float = 0.0
) -> Coordinates:
    """From each step's Jacobians, as departures from the optimal feedback law.

    This never forms an open-loop response, which on an unstable model grows until it drowns the rest of the Hessian.
    `curvatures` is added to each step's Hessian in the state.
    """
    (horizon, n, m), width = B.shape, C.shape[1]
    # Each step works on [state, last input, 1, input].
    last, one, now = slice(n, n + m), n + m, slice(n + m + 1, None)
    steps, points = np.zeros((horizon, one + 1, one + 1 + m)), np.zeros((horizon + 1, width + m, one + 1 + m))
    steps[:, :n, :n], steps[:, :n, one], steps[:, :n, now] = A, drifts, B
    steps[:, one, one], steps[:, last, now] = 1, np.eye(m)
    points[:, :width, :n], points[:-1, width:, now], points[-1, width:, last] = C, np.eye(m), np.eye(m)
    moves = np.zeros((horizon, m, one + 1 + m))
    moves[:, :, last], moves[:, :, one], moves[:, :, now] = -np.eye(m), cost.changes, np.eye(m)
    costs, slopes = points.mT @ cost.hessians @ points, (cost.gradients[:, None] @ points)[:, 0]
    costs[:, :n, :n] += curvatures
    costs[:-1] += moves.mT @ cost.R_du @ moves
    costs[:, one] += slopes
    costs[:, :, one] += slopes
    size = 1 + cost.moves * m
    stages = Stages(steps, costs, np.zeros((horizon + 1, one + 1, size)), cost.moves)
    gains, roots = stages.gains(np.zeros((horizon, m), bool))
    saving = _forward(steps, gains, roots, stages.states)
    inputs, outputs = stages.states[1:, last], C[1:] @ stages.states[1:, :n]
    return Coordinates(inputs.reshape(-1, size), outputs.reshape(-1, size), saving, stages)


@kernel(fastmath=True, doing="the quadratic programme")
def _condense(
    slopes: Array,
    gradients: Array,
    hessians: Array,
    changes: Array,
    R_du: Array,
    moves: int,
    inputs: Array,
    outputs: Array,
) -> tuple[float, float]:
    """Returns the least pivot of the Hessian's Cholesky factor, as a share, and the saving."""
    (horizon, m), width, size = changes.shape, slopes.shape[1], inputs.shape[1] - 1
    hessian, gradient, rows = np.zeros((size, size)), np.zeros(size), np.zeros((horizon + 1, width + m, size))
    for ahead in range(horizon + 1):
        point, reached = rows[ahead], min(ahead + 1, moves) * m
        for i in range(width):
            for column in range(min(ahead + 1, horizon) * m):
                point[i, column if column < size else size - m + column % m] += slopes[ahead, i, column]
        for j in range(m):
            point[width + j, reached - m + j] = 1.0
        for i in range(width + m):
            for row in range(reached):
                slope = point[i, row]
                if slope != 0:
                    gradient[row] += slope * gradients[ahead, i]
                    for j in range(width + m):
                        weight = slope * hessians[ahead, i, j]
                        if weight != 0:
                            for column in range(row + 1):
                                hessian[row, column] += weight * point[j, column]
    for row in range(size):
        ahead, i = row // m, row % m
        for j in range(m):
            is_followed = ahead + 1 < moves
            gradient[row] += R_du[i, j] * (
                changes[ahead, j] - (changes[ahead + 1, j] if is_followed else 0.0)
            )
            hessian[row, ahead * m + j] += R_du[i, j] * (1 + is_followed)
            if ahead:
                hessian[row, (ahead - 1) * m + j] -= R_du[i, j]
    basis = np.zeros((size, 1 + size))
    pivot, saving = _inverse_root(hessian, basis), 0.0
    for column in range(size):
        along = 0.0
        for row in range(column + 1):
            along += basis[row, 1 + column] * gradient[row]
        saving += along**2 / 2
        for row in range(column + 1):
            basis[row, 0] -= basis[row, 1 + column] * along
    for ahead in range(horizon):
        _product(rows[ahead, width:], basis, inputs[ahead * m : (ahead + 1) * m])
        _product(rows[ahead + 1, :width], basis, outputs[ahead * width : (ahead + 1) * width])
    return pivot, saving


@kernel(fastmath=True, doing="the quadratic programme")
def _backward(
    steps: Array, costs: Array, moves: int, held: NDArray[np.bool_], gains: Array, roots: Array
) -> None:
    horizon, m, n = gains.shape
    value, total, work = np.empty((n, n)), np.empty((n + m, n + m)), np.empty((n, n + m))
    law, applied, hessian = np.zeros((n + m, n)), np.empty((n + m, n)), np.empty((m, m))
    for i in range(n):
        law[i, i] = 1.0
        for j in range(n):
            value[i, j] = costs[horizon, i, j]
    for ahead in range(horizon - 1, -1, -1):
        _product(value, steps[ahead], work)
        _transposed_product(steps[ahead], work, total)
        for i in range(n + m):
            for j in range(n + m):
                total[i, j] += costs[ahead, i, j]
        gain, root = gains[ahead], roots[ahead]
        for i in range(m):
            gain[i, n - 1 - m + i] = ahead >= moves
            for j in range(m):
                hessian[i, j] = total[n + i, n + j] * (1e20 if i == j and held[ahead, i] else 1.0)
        if ahead < moves:
            _inverse_root(hessian, root)
            for i in range(m):
                for k in range(i, m):
                    for j in range(k + 1):
                        for column in range(n):
                            gain[i, column] -= root[i, 1 + k] * root[j, 1 + k] * total[n + j, column]
        for i in range(m):
            for column in range(n):
                law[n + i, column] = gain[i, column]
        # The cost under the law, which rounding cannot make indefinite.
        _product(total, law, applied)
        _transposed_product(law, applied, value)
        for i in range(n):
            for j in range(i):
                value[i, j] = value[j, i] = (value[i, j] + value[j, i]) / 2


@kernel(fastmath=True, doing="the quadratic programme")
def _forward(steps: Array, gains: Array, roots: Array, states: Array) -> float:
    """Returns the saving, which is what it costs to undo each step's constant input."""
    (horizon, m, n), saving, undone = gains.shape, 0.0, np.empty(gains.shape[1])
    joined = np.zeros((n + m, states.shape[2]))
    states[0, n - 1, 0] = 1.0
    for ahead in range(horizon):
        _product(gains[ahead], states[ahead], joined[n:])
        for column in range(states.shape[2]):
            for i in range(n):
                joined[i, column] = states[ahead, i, column]
            for i in range(m if column and (column - 1) // m == ahead else 0):
                joined[n + i, column] += roots[ahead, i, column - ahead * m]
        _product(steps[ahead], joined, states[ahead + 1])
        for i in range(m - 1 if roots[ahead, 0, 1] else -1, -1, -1):
            undone[i] = gains[ahead, i, n - 1]
            for j in range(i + 1, m):
                undone[i] -= roots[ahead, i, 1 + j] * undone[j]
            undone[i] /= roots[ahead, i, 1 + i]
            saving += undone[i] ** 2 / 2
    return saving


@kernel(fastmath=True)
def _inverse_root(lower: Array, out: Array) -> float:
    """L⁻ᵀ, for lower = L Lᵀ, into the upper triangle of out[:, 1:]. Returns the least pivot, as a share of its entry.

    At these sizes a call into LAPACK costs more than the arithmetic.
    """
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
    for row in range(len(lower)):
        for i in range(row, len(lower)):
            rest = 1.0 if i == row else 0.0
            for k in range(row, i):
                rest -= lower[i, k] * out[row, 1 + k]
            out[row, 1 + i] = rest / lower[i, i]
    return least


@kernel(fastmath=True)
def _product(left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        for column in range(out.shape[1]):
            out[i, column] = 0.0
        for k in range(len(right)):
            weight = left[i, k]
            if weight != 0:
                for column in range(out.shape[1]):
                    out[i, column] += weight * right[k, column]


@kernel(fastmath=True)
def _transposed_product(left: Array, right: Array, out: Array) -> None:
    for i in range(len(out)):
        for column in range(out.shape[1]):
            out[i, column] = 0.0
        for k in range(len(right)):
            weight = left[k, i]
            if weight != 0:
                for column in range(out.shape[1]):
                    out[i, column] += weight * right[k, column]
