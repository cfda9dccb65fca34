"""The linear-quadratic regulator."""

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import ModelBasedController, is_singular

# The horizon doubles until the gain settles, or until it is about a million steps.
_MOST_DOUBLINGS = 20
# Stands in for an R of 0, as a share of what an input's first effect on the output costs.
_LEAST_WEIGHT = 1e-9


class LQR(ModelBasedController):
    """The best unconstrained input over an endless horizon, for the model linearised at its present state.

        minimise  Σ ½ (y − ref)ᵀ Q (y − ref) + ½ (u − u_ref)ᵀ R (u − u_ref) + ½ Δuᵀ R_du Δu

    On a linear plant with ref = 0 that is u = −K x, with the gain of the algebraic Riccati equation.
    The input is then clipped to its bounds.
    """

    state_version = 2

    def output(self, c: Context, t: float) -> None:
        self.note_previous_input(c)
        model, size = c.dynamics, len(c.dynamics.state)
        (following, A, B), (y, C) = (
            model.tangent(model.state, c.previous.copy(), 0),
            model.observe(model.state),
        )
        effects = _first_effects(A, B, C)
        c.stuck_steps[:] += (c.Q @ (y - c.ref) != 0) & ~effects.any(axis=1)
        R = c.R
        if is_singular(R + c.R_du):
            R = R + np.diag(
                _LEAST_WEIGHT * np.where(seen := (c.Q @ effects * effects).sum(axis=0), seen, 1.0)
            )
        # In departures from the present state and from u_ref, with a last state that is always 1 for the constants.
        drift, m = following - model.state + B @ (c.u_ref - c.previous), len(c.u)
        A, B = np.block([[A, drift[:, None]], [np.zeros((1, size)), 1.0]]), np.vstack([B, np.zeros(m)])
        error = np.column_stack([C, y - c.ref])
        Q, start = error.T @ c.Q @ error, np.eye(size + 1)[-1]
        try:
            wanted = c.u_ref + _first_input(
                *_with_last_input(A, B, Q, R, c.R_du, start, c.previous - c.u_ref)
            )
        except np.linalg.LinAlgError:
            wanted = np.full(m, np.nan)
        is_finite = np.isfinite(wanted).all()
        c.fallbacks += not is_finite
        self.apply(c, wanted if is_finite else c.previous)


def _first_effects(A: Array, B: Array, C: Array) -> Array:
    """[L, M]: the first entry of each impulse response that is not zero, if there is one."""
    effects = C @ B
    for _ in range(len(A) - 1):
        if effects.any(axis=0).all() and effects.any(axis=1).all():
            break
        B = A @ B
        effects = np.where(effects, effects, C @ B)
    return effects


def _with_last_input(
    A: Array, B: Array, Q: Array, R: Array, R_du: Array, start: Array, last: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """The same problem without R_du, and what to add to its input.

    The last input p joins the state. With u = v + (R + R_du)⁻¹ R_du p, the cost has no product of v and p.
    """
    if not R_du.any():
        return A, B, Q, R, start, np.zeros(len(R))
    kept, zeros = _solve_scaled(R + R_du, R_du, 1 / np.sqrt((R + R_du).diagonal())), np.zeros(B.shape)
    A, Q = np.block([[A, B @ kept], [zeros.T, kept]]), np.block([[Q, zeros], [zeros.T, R @ kept]])
    return A, np.vstack([B, np.eye(len(R))]), Q, R + R_du, np.append(start, last), kept @ last


def _first_input(A: Array, B: Array, Q: Array, R: Array, state: Array, offset: Array) -> Array:
    """`offset` plus the optimal input at `state`, by the doubling algorithm for the Riccati equation.

    SciPy's solver would refuse this problem, because the constant state cannot be stabilised.
    """
    inputs = 1 / np.sqrt(R.diagonal())
    transition, reach, value = A, B @ _solve_scaled(R, B.T, inputs), Q
    gain = np.zeros(B.T.shape)
    for doublings in range(_MOST_DOUBLINGS):
        # A natural unit for each state: how far a unit of cost moves it, or else how far it goes for a unit of cost.
        moved, seen = reach.diagonal(), value.diagonal()
        units = np.sqrt(np.where(moved > 0, moved, 1 / np.where(seen > 0, seen, 1)))[:, None]
        damping = (np.eye(len(A)) + reach @ value) / units * units.T
        damped_transition, damped_reach = np.hsplit(
            units * np.linalg.solve(damping, np.hstack([transition, reach]) / units), 2
        )
        value = value + transition.T @ value @ damped_transition
        reach = reach + transition @ damped_reach @ transition.T
        transition = transition @ damped_transition
        last, gain = gain, _solve_scaled(R + B.T @ value @ B, B.T @ value @ A, inputs)
        sizes = np.outer(1 / inputs, units)
        has_settled = not np.abs((gain - last) * sizes).max() > 1e-10 * np.abs(gain * sizes).max()
        if has_settled and 2**doublings > len(A):  # before which a dead time may hide an input's effect
            break
    return offset - gain @ state


def _solve_scaled(symmetric: Array, right: Array, units: Array) -> Array:
    return units[:, None] * np.linalg.solve(symmetric * np.outer(units, units), units[:, None] * right)
