"""The two steps of a Kalman filter on a square root of its covariance, P = root @ root.T.

Each is one orthogonal transformation, so rounding cannot make P indefinite, and the states' units do not matter.
"""

import numpy as np
from numpy.typing import NDArray

from blockflow import Array
from blockflow.blocks.math.padded_matrices import (
    cholesky,
    padded_zeros,
    solve_lower,
    triangularize,
)
from blockflow.jit import Compiled, copy_into, fill


class SquareRootFilter(Compiled):
    """It works on `root` in place. The Jacobians may have further rows and columns, which are left out."""

    def __init__(self, root: Array, R: Array) -> None:
        self.root, self.R, n, outputs = root, R, len(root), len(R)
        self.wide, self.joint = padded_zeros(n, 2 * n), padded_zeros(outputs + n, outputs + n)
        self.change, self.whitened = np.zeros(n), np.zeros(outputs)

    def propagate(self, A: Array, noise_root: Array) -> None:
        """P ← A P Aᵀ + Q."""
        root, wide = self.root, self.wide
        fill(wide, 0.0)
        for i in range(len(root)):
            _add_product(A[i], root, wide[i])
            copy_into(wide[i, len(root) :], noise_root[i])
        triangularize(wide)
        for i in range(len(root)):
            copy_into(root[i], wide[i])

    def correct(self, C: Array, innovation: Array, entries: NDArray[np.intp]) -> float:
        """By these `entries` of the measurement. It sets `change`, that of the estimate, and returns the mean square of
        the innovation in its own standard deviations.
        """
        root, count, whitened, total = self.root, len(entries), self.whitened, 0.0
        joint = self.joint[: count + len(root)]
        fill(joint, 0.0)
        for i in range(count):
            for j in range(i + 1):
                joint[i, j] = self.R[entries[i], entries[j]]
        cholesky(joint[:count], count)
        for i in range(count):
            joint[i, i] = 1 / joint[i, i]
            _add_product(C[entries[i]], root, joint[i, count:])
        for i in range(len(root)):
            copy_into(joint[count + i, count:], root[i])
        triangularize(joint)
        for i in range(count):
            joint[i, i], whitened[i] = 1 / joint[i, i], innovation[entries[i]]
        solve_lower(joint[:count], whitened, count)
        for i in range(len(root)):
            copy_into(root[i], joint[count + i, count:])
            self.change[i] = 0.0
            for j in range(count):
                self.change[i] += joint[count + i, j] * whitened[j]
        for j in range(count):
            total += whitened[j] * whitened[j]
        return total / count


def _add_product(row: Array, root: Array, out: Array) -> None:
    for k in range(len(root)):
        for j in range(len(root)):
            out[j] += row[k] * root[k, j]


def root_of(covariance: Array) -> Array:
    """Of a covariance that may be singular."""
    sizes = np.sqrt(covariance.diagonal().clip(0))
    units = np.where(sizes, sizes, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    return sizes[:, None] * axes * np.sqrt(variances.clip(0))
