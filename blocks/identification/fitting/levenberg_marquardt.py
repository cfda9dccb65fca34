"""Levenberg–Marquardt for errors of unknown noise level, under a Gaussian prior.

    cost = mean over outputs of log(mean squared error) + penalty·|θ|²

The logarithm weighs each output by its own noise, and lets the prior fade as the fit gets better.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from blockflow.blocks.identification.network import Array

_NOISE_FLOOR = 1e-11  # a mean square, on signals scaled to ±1
_ATTEMPTS = 14
_PROBE = 0.1
_PATIENCE, _PROGRESS = 5, 0.005


def minimize(
    errors: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    theta: Array,
    penalty: float,
    iterations: int,
) -> Array:
    """Improve θ, given errors(θ)[rows, outputs] and jacobian(θ)[rows, outputs, parameters]."""

    def cost(theta: Array, errors: Array) -> float:
        return float(np.mean(np.log(mean_squares(errors))) + penalty * theta @ theta)

    present = errors(theta)
    costs, damping = [cost(theta, present)], 1.0
    for _ in range(iterations):
        problem = _Linearized(errors, theta, present, jacobian(theta), penalty)
        for attempt in range(_ATTEMPTS):
            step = problem.step(damping)
            if (
                step is not None
                and (lower := cost(theta + step, reached := errors(theta + step))) < costs[-1]
            ):
                theta, present = theta + step, reached
                costs.append(lower)
                damping /= 1 if attempt else 4
                break
            damping *= 5
        else:
            break
        # A gain that would not pay for a few more parameters comes from fitting noise.
        if len(costs) > _PATIENCE and costs[-1 - _PATIENCE] - costs[-1] < max(_PROGRESS, 3 * penalty):
            break
    return theta


def mean_squares(errors: Array) -> Array:
    return np.mean(errors**2, axis=0) + _NOISE_FLOOR


class _Linearized:
    """The weighted least-squares problem about one θ."""

    def __init__(
        self, errors: Callable[[Array], Array], theta: Array, present: Array, jacobian: Array, penalty: float
    ) -> None:
        self.errors, self.theta, self.present, self.penalty = errors, theta, present, penalty
        self.weights = 1 / np.sqrt(present.size * mean_squares(present))
        jacobian *= self.weights[:, None]
        self.jacobian = jacobian.reshape(-1, len(theta))
        self.curvature = self.jacobian.T @ self.jacobian
        self.gradient = self.jacobian.T @ (present * self.weights).ravel() + penalty * theta

    def step(self, damping: float) -> Array | None:
        """The damped step with geodesic acceleration, which follows a curved valley many times faster."""
        try:
            factor = cho_factor(self.curvature + (self.penalty + damping) * np.eye(len(self.theta)))
            straight = -cho_solve(factor, self.gradient)
            change = (self.errors(self.theta + _PROBE * straight) - self.present) * self.weights
            bend = (change.ravel() - _PROBE * (self.jacobian @ straight)) / _PROBE**2
            turn = -cho_solve(factor, self.jacobian.T @ bend)
        except (LinAlgError, ValueError):  # An unstable network's derivatives can overflow.
            return None
        return straight + turn if np.linalg.norm(turn) < np.linalg.norm(straight) / 2 else straight
