"""The two steps of a Kalman filter on a square root of its covariance, P = root @ root.T.

Each is one orthogonal transformation, so rounding cannot make P indefinite, and the states' units do not matter.
"""

import numpy as np

from blockflow import Array


def propagate(root: Array, A: Array, noise_root: Array) -> Array:
    """The root of A P Aᵀ + Q."""
    return _triangular(np.hstack([A @ root, noise_root]))


def correct(root: Array, C: Array, R: Array, innovation: Array) -> tuple[Array, Array, float]:
    """The change of the estimate, the new root, and the mean square of the innovation in its own standard
    deviations.
    """
    count = len(R)
    joint = np.zeros((count + len(root), count + len(root)))
    joint[:count, :count], joint[:count, count:], joint[count:, count:] = (
        np.linalg.cholesky(R),
        C @ root,
        root,
    )
    joint = _triangular(joint)
    whitened = np.empty(count)
    for row in range(count):
        whitened[row] = (innovation[row] - joint[row, :row] @ whitened[:row]) / joint[row, row]
    return joint[count:, :count] @ whitened, joint[count:, count:], float(whitened @ whitened / count)


def root_of(covariance: Array) -> Array:
    """Of a covariance that may be singular."""
    sizes = np.sqrt(covariance.diagonal().clip(0))
    units = np.where(sizes, sizes, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    return sizes[:, None] * axes * np.sqrt(variances.clip(0))


def _triangular(factor: Array) -> Array:
    """The lower triangle L for which L Lᵀ = factor @ factor.T."""
    return np.transpose(np.linalg.qr(factor.T, mode="r"))
