"""The linear-quadratic regulator."""

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import ModelBasedController

# The horizon doubles until the gain settles, or until it is about a million steps.
_MOST_DOUBLINGS = 20


class LQR(ModelBasedController):
    """The best unconstrained input over an endless horizon, for the model linearised at its present state.

        minimise  Σ ½ (y − ref)ᵀ Q (y − ref) + ½ (u − u_ref)ᵀ R (u − u_ref)

    On a linear plant with ref = 0 that is u = −K x, with the gain of the algebraic Riccati equation.
    The input is then clipped to its bounds.
    """

    def output(self, c: Context, t: float) -> None:
        model, size = c.dynamics, len(c.dynamics.state)
        (following, A, B), (y, C) = model.tangent(model.state, c.u.copy(), 0), model.observe(model.state)
        # In departures from the present state and from u_ref, with a last state that is always 1 for the constants.
        drift = following - model.state + B @ (c.u_ref - c.u)
        A = np.block([[A, drift[:, None]], [np.zeros((1, size)), 1.0]])
        error = np.column_stack([C, y - c.ref])
        try:
            wanted = c.u_ref + _first_input(A, np.vstack([B, np.zeros(len(c.u))]), error.T @ c.Q @ error, c.R)
        except np.linalg.LinAlgError:
            wanted = np.full(len(c.u), np.nan)
        is_finite = np.isfinite(wanted).all()
        c.fallbacks += not is_finite
        self.apply(c, wanted if is_finite else c.u)


def _first_input(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The optimal input at the state [0, …, 0, 1], by the doubling algorithm for the Riccati equation.

    SciPy's solver would refuse this problem, because the constant state cannot be stabilised.
    """
    transition, reach, value = A, B @ np.linalg.solve(R, B.T), Q
    gain = np.zeros(B.T.shape)
    for _ in range(_MOST_DOUBLINGS):
        damped = np.linalg.solve(np.eye(len(A)) + reach @ value, np.hstack([transition, reach]))
        damped_transition, damped_reach = np.hsplit(damped, 2)
        value = value + transition.T @ value @ damped_transition
        reach = reach + transition @ damped_reach @ transition.T
        transition = transition @ damped_transition
        last, gain = gain, np.linalg.solve(R + B.T @ value @ B, B.T @ value @ A)
        if gain.any() and not np.abs(gain - last).max() > 1e-9 * np.abs(gain).max():
            break
    return -gain[:, -1]
