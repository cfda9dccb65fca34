"""Making Hessians convex, by Jacobi's method for their eigenvalues."""

import math

import numpy as np

from blockflow import Array
from blockflow.jit import Compiled, fill, routine

_MOST_SWEEPS = 20


class Convexifier(Compiled, fastmath={"contract"}, doing="the cost's curvature"):
    """Works in place on hessians[H, N, N], in units in which their diagonal is 1, so that the user's do not matter."""

    def __init__(self, hessians: Array) -> None:
        self.hessians, self.sizes = hessians, np.zeros(hessians.shape[1])
        self.matrix, self.axes = np.zeros((2, *hessians.shape[1:]))

    @routine
    def mirror(self, count: int) -> None:
        """Turn each negative curvature of the first `count` Hessians into a positive one."""
        hessians, sizes, matrix, axes, n = self.hessians, self.sizes, self.matrix, self.axes, len(self.sizes)
        for i in range(n):
            largest = 0.0
            for row in range(count):
                largest = max(largest, abs(_finite(hessians[row, i, i])))
            sizes[i] = math.sqrt(largest) or 1.0
        for row in range(count):
            hessian = hessians[row]
            for i in range(n):
                for j in range(n):
                    matrix[i, j] = _finite(hessian[i, j] + hessian[j, i]) / (2 * sizes[i] * sizes[j])
                    axes[i, j] = sizes[i] if i == j else 0.0
            for _ in range(_MOST_SWEEPS):
                if not self._sweep():
                    break
            fill(hessian, 0.0)
            for k in range(n):
                for i in range(n):
                    weight = abs(matrix[k, k]) * axes[k, i]
                    for j in range(n if weight else 0):
                        hessian[i, j] += weight * axes[k, j]

    def _sweep(self) -> bool:
        """Rotate each entry off the diagonal away. Returns whether any was worth it."""
        matrix, axes, n, has_turned = self.matrix, self.axes, len(self.sizes), False
        for p in range(n):
            for q in range(p):
                off = matrix[p, q]
                if abs(off) > 1e-9 * (abs(matrix[p, p]) + abs(matrix[q, q])) + 1e-14:
                    has_turned, gap = True, (matrix[q, q] - matrix[p, p]) / 2
                    tangent = off / (gap + math.copysign(math.sqrt(gap * gap + off * off), gap))
                    cosine = 1 / math.sqrt(1 + tangent * tangent)
                    sine, ends = (
                        tangent * cosine,
                        (matrix[p, p] - tangent * off, matrix[q, q] + tangent * off),
                    )
                    for k in range(n):
                        a, b, c, d = matrix[p, k], matrix[q, k], axes[p, k], axes[q, k]
                        matrix[p, k] = matrix[k, p] = cosine * a - sine * b
                        matrix[q, k] = matrix[k, q] = sine * a + cosine * b
                        axes[p, k], axes[q, k] = cosine * c - sine * d, sine * c + cosine * d
                    (matrix[p, p], matrix[q, q]), matrix[p, q], matrix[q, p] = ends, 0.0, 0.0
        return has_turned


def _finite(value: float) -> float:
    return value if abs(value) < math.inf else 0.0
