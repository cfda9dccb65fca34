"""The linear-quadratic regulator."""

import math

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import Actuator, ModelBasedController, is_singular
from blockflow.blocks.math.padded_matrices import (
    add_scaled,
    combine,
    multiply,
    multiply_transposed,
    padded_zeros,
    solve,
)
from blockflow.jit import Compiled, copy_into, fill, routine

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

    def start(self, c: Context) -> None:
        super().start(c)
        c.step = _Regulator(c).step


class _Regulator(Compiled, doing="the regulator"):
    """Its state is the departure from the model's present one, then 1 for the constants, and with R_du the last input
    p.

    With u - u_ref = v + (R + R_du)⁻¹ R_du p, the cost has no product of v and p.
    """

    def __init__(self, c: Context) -> None:
        (m, width), n = (len(c.u), len(c.ref)), len(c.dynamics.state)
        self.c, self.actuator, self.tangents = c, Actuator(c), c.dynamics.make_tangents(m)
        self.is_singular, self.doubling = is_singular(c.R + c.R_du), _Doubling(n + 1 + m * c.R_du.any(), m)
        self.errors, self.weighted = padded_zeros(2, width, len(self.doubling.A))
        (self.kept, self.R), self.wanted = padded_zeros(2, m, m), np.zeros(m)
        (self.effects, self.later), (self.reached, self.coming) = (
            padded_zeros(2, width, m),
            padded_zeros(2, n, m),
        )

    @routine
    def step(self) -> None:
        c, at, one, gain = self.c, self.tangents, len(self.reached), self.doubling.gain
        self.actuator.note_previous_input()
        copy_into(at.u, c.previous)
        at.present()
        at.step(0)
        at.observe(0)
        self._find_first_effects()
        self._set_weights()
        self._set_dynamics()
        self.doubling.settle()
        is_finite = True
        for i in range(len(c.u)):
            self.wanted[i] = c.u_ref[i] - gain[i, one]
            for j in range(len(self.doubling.A) - one - 1):
                self.wanted[i] += (self.kept[i, j] - gain[i, one + 1 + j]) * (c.previous[j] - c.u_ref[j])
            is_finite &= abs(self.wanted[i]) < math.inf
        c.fallbacks += not is_finite
        self.actuator.apply(self.wanted if is_finite else c.previous)

    def _find_first_effects(self) -> None:
        """Set effects[L, M] to the first entry of each impulse response that is not zero, if there is one."""
        at, effects, n = self.tangents, self.effects, len(self.reached)
        fill(effects, 0.0)
        for i in range(n):
            copy_into(self.reached[i], at.AB[i, n:])
        for _ in range(n):
            multiply(at.C, self.reached, self.later)
            is_complete = True
            for i in range(len(effects)):
                for j in range(len(at.u)):
                    effects[i, j] = effects[i, j] or self.later[i, j]
                    is_complete &= effects[i, j] != 0
            if is_complete:
                break
            multiply(at.AB, self.reached, self.coming)
            copy_into(self.reached, self.coming)

    def _set_weights(self) -> None:
        c, at, problem, effects, one = self.c, self.tangents, self.doubling, self.effects, len(self.reached)
        m = len(c.u)
        for i in range(len(at.y)):
            copy_into(self.errors[i], at.C[i])
            self.errors[i, one] = at.y[i] - c.ref[i]
        multiply(c.Q, self.errors, self.weighted)
        multiply_transposed(self.errors, self.weighted, problem.Q)
        multiply(c.Q, effects, self.later)
        for i in range(len(at.y)):
            is_moved = False
            for j in range(m):
                is_moved |= effects[i, j] != 0
            c.stuck_steps[i] += self.weighted[i, one] != 0 and not is_moved
        for j in range(m):
            copy_into(self.R[j], c.R[j])
            copy_into(self.kept[j], c.R_du[j])
            seen = 0.0
            for i in range(len(at.y)):
                seen += effects[i, j] * self.later[i, j]
            self.R[j, j] += _LEAST_WEIGHT * (seen or 1.0) * self.is_singular
            copy_into(problem.R[j], self.R[j])
            add_scaled(problem.R[j], 1.0, self.kept[j], m)
        problem.divide(problem.R, self.kept)
        for i in range(len(problem.A) - one - 1):
            for j in range(m):
                for k in range(m):
                    problem.Q[one + 1 + i, one + 1 + j] += self.R[i, k] * self.kept[k, j]

    def _set_dynamics(self) -> None:
        c, at, A, B, one = self.c, self.tangents, self.doubling.A, self.doubling.B, len(self.reached)
        fill(A, 0.0)
        for i in range(one):
            copy_into(A[i], at.AB[i, :one])
            copy_into(B[i], at.AB[i, one:])
            A[i, one] = at.following[i] - at.state[i]
            for j in range(len(c.u)):
                A[i, one] += B[i, j] * (c.u_ref[j] - c.previous[j])
        A[one, one] = 1.0
        for k in range(len(A) - one - 1):
            B[one + 1 + k, k] = 1.0
            for i in range(len(A)):
                for j in range(len(c.u)):
                    A[i, one + 1 + j] += B[i, k] * self.kept[k, j]


class _Doubling(Compiled):
    """The optimal `gain` for A, B, Q and R, by the doubling algorithm for the Riccati equation.

    The usual solvers would refuse this problem, because the constant state cannot be stabilised.
    """

    def __init__(self, n: int, m: int) -> None:
        self.A, self.Q, self.transition, self.reach, self.value, self.damping, *work = padded_zeros(9, n, n)
        self.first, self.second, self.inverse = work
        self.B, (self.R, self.hessian, self.scaled) = padded_zeros(n, m), padded_zeros(3, m, m)
        (self.gain, self.last_gain, self.pulled), self.units = padded_zeros(3, m, n), np.zeros(n)

    def settle(self) -> None:
        n = len(self.A)
        copy_into(self.transition, self.A)
        copy_into(self.value, self.Q)
        _transpose(self.B, self.gain)
        self.divide(self.R, self.gain)
        multiply(self.B, self.gain, self.reach)
        fill(self.gain, 0.0)
        for doublings in range(_MOST_DOUBLINGS):
            self._double()
            copy_into(self.last_gain, self.gain)
            multiply_transposed(self.B, self.value, self.pulled)
            multiply(self.pulled, self.A, self.gain)
            multiply(self.pulled, self.B, self.hessian)
            change = size = 0.0
            for j in range(len(self.R)):
                add_scaled(self.hessian[j], 1.0, self.R[j], len(self.R))
            self.divide(self.hessian, self.gain)
            for j in range(len(self.R)):
                for i in range(n):
                    unit = math.sqrt(self.R[j, j]) * self.units[i]
                    change = max(change, abs(self.gain[j, i] - self.last_gain[j, i]) * unit)
                    size = max(size, abs(self.gain[j, i]) * unit)
            if (
                not change > 1e-10 * size and 1 << doublings > n
            ):  # before which a dead time may hide an input's effect
                break

    def divide(self, matrix: Array, right: Array) -> None:
        """right ← matrix⁻¹ right, with the pivots chosen whatever the inputs' units."""
        for i in range(len(matrix)):
            unit = 1 / math.sqrt(self.R[i, i])
            for j in range(len(matrix)):
                self.scaled[i, j] = unit * matrix[i, j]
            for j in range(right.shape[1]):
                right[i, j] *= unit
        solve(self.scaled, right)

    def _double(self) -> None:
        transition, reach, value, first, second = (
            self.transition,
            self.reach,
            self.value,
            self.first,
            self.second,
        )
        multiply(reach, value, self.damping)
        fill(self.inverse, 0.0)
        for i in range(len(value)):
            # A natural unit for each state: how far a unit of cost moves it, or else how far it goes for a unit of
            # cost.
            self.units[i] = math.sqrt(
                reach[i, i] if reach[i, i] > 0 else 1 / value[i, i] if value[i, i] > 0 else 1.0
            )
            self.damping[i, i] += 1.0
            self.inverse[i, i] = 1 / self.units[i]
            for j in range(len(value)):
                self.damping[i, j] *= self.inverse[i, i]
        solve(self.damping, self.inverse)
        multiply(transition, self.inverse, first)
        multiply(first, reach, second)
        _transpose(transition, self.damping)
        self._add_product(second, self.damping, reach)
        multiply(self.damping, value, second)
        multiply(second, self.inverse, self.damping)
        self._add_product(self.damping, transition, value)
        multiply(first, transition, second)
        copy_into(transition, second)

    def _add_product(self, left: Array, right: Array, total: Array) -> None:
        for i in range(len(total)):
            combine(left[i], 1, right, self.pulled[0])
            add_scaled(total[i], 1.0, self.pulled[0], len(total))


def _transpose(matrix: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(len(matrix)):
            out[i, j] = matrix[j, i]
