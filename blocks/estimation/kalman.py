"""The best linear estimate of a state from noisy measurements."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from blockflow import (
    Array,
    Context,
    Definite,
    DynamicsModel,
    Input,
    InputError,
    Matrix,
    Model,
    Output,
    Port,
    Semidefinite,
    Site,
    parameter,
)
from blockflow.blocks.math.linear_system import LinearBlock
from blockflow.blocks.math.vector_helpers import copy, multiply, multiply_add
from blockflow.blocks.plants.linear_dynamics import LinearDynamics
from blockflow.jit import kernel


class KalmanFilter(LinearBlock):
    """Estimates the state of x[k+1] = A x + B u + w, y = C x + D u + v, with w ~ N(0, Q) and v ~ N(0, R).

        K = P Cᵀ (C P Cᵀ + R)⁻¹,    x ← x + K (y − C x − D u),    P ← P − K C P    (then the outputs)
        x ← A x + B u,    P ← A P Aᵀ + Q

    Entries of y that are NaN are left out. Where D is zero, the outputs need no u of the same tick, and
    there is a `model`, through which a controller acts on the estimate.
    """

    role = "learner"
    episode_state = ("expected", "P", "direct")

    B: Matrix = parameter(0.0, "The input matrix. A list of numbers is one column.")
    Q: Semidefinite = parameter(..., "The covariance of the process noise over one period.", shape=("n", "n"))
    R: Definite = parameter(..., "The covariance of the measurement noise.", shape=("l", "l"))
    P0: Semidefinite = parameter(1.0, "The covariance of the error in x0.", shape=("n", "n"))

    def ports(self) -> Mapping[str, Port]:
        needs = ("y", "u") if self.D.any() else ("y",)
        model = Output(
            ("m", "l"),
            "The dynamics, at the estimated state.",
            kind=Model,
            feedthrough=needs,
            dynamics=self._dynamics,
        )
        return {
            "y": Input("l", "The measurement.", handles_gaps=True),
            "u": Input("m", "The plant's input. It may stay unwired where B and D are zero.", optional=True),
            "x": Output("n", "The estimate of the state, given this tick's measurement.", feedthrough=needs),
            "y_hat": Output("l", "The output at that estimate.", feedthrough=needs),
            "variance": Output("n", "The diagonal of P.", feedthrough=needs),
            **({} if self.D.any() else {"model": model}),
        }

    def check(self, site: Site) -> None:
        if not site.wired("u") and (self.B.any() or self.D.any()):
            raise InputError(
                f"{site.name} (KalmanFilter) has a B or a D, but no wire to its input 'u'. Add one."
            )

    def setup(self, site: Site) -> Mapping[str, Any]:
        system = self.sampled(site)
        return {
            **system._asdict(),
            "rows": np.hstack([system.C, np.eye(len(system.C))]),
            "dynamics": self._dynamics(site),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        n, joint = site.widths["n"], site.widths["n"] + site.widths["l"]
        return {
            "expected": site.arrays["x0"],
            "P": site.arrays["P0"],
            "direct": np.zeros(site.widths["l"]),
            "mean": np.zeros(joint),
            "covariance": np.zeros((joint, joint)),
            "spread": np.zeros(joint),
            "product": np.zeros((n, n)),
        }

    def start(self, c: Context) -> None:
        c.x[:] = c.expected
        if not self.D.any():
            c.model = DynamicsModel(c.dynamics, c, c.x, c.y_hat)

    def function(self, name: str, site: Site) -> Callable[[Context, float], None] | None:
        return {"output": _correct_with_input if self.D.any() else _correct, "update": _predict}.get(name)

    def _dynamics(self, site: Site) -> LinearDynamics:
        return LinearDynamics(self.system, site.dt, self.continuous, np.zeros(site.widths["m"]))


def _correct(c: Context, t: float) -> None:
    """Condition [x, v] on one entry of y at a time. That suits any R and any gaps, and inverts nothing."""
    n = len(c.x)
    _join(c.expected, c.P, c.R, c.mean, c.covariance)
    for row in range(len(c.y)):
        if c.y[row] == c.y[row]:
            multiply(c.covariance, c.rows[row], c.spread)
            innovation, variance = c.y[row] - c.direct[row], 0.0
            for j in range(len(c.mean)):
                innovation -= c.rows[row, j] * c.mean[j]
                variance += c.rows[row, j] * c.spread[j]
            _condition(c.mean, c.covariance, c.spread, innovation, variance)
    for i in range(n):
        c.x[i], c.variance[i] = c.mean[i], c.covariance[i, i]
    copy(c.direct, c.y_hat)
    multiply_add(c.C, c.x, c.y_hat)


def _correct_with_input(c: Context, t: float) -> None:
    multiply(c.D, c.u, c.direct)
    _correct(c, t)


def _predict(c: Context, t: float) -> None:
    multiply(c.A, c.x, c.expected)
    multiply_add(c.B, c.u, c.expected)
    _propagate(c.A, c.covariance, c.Q, c.product, c.P)


# The work on matrices is compiled on both engines.
@kernel
def _join(x: Array, P: Array, R: Array, mean: Array, covariance: Array) -> None:
    n = len(x)
    for i in range(len(mean)):
        mean[i] = x[i] if i < n else 0.0
        for j in range(len(mean)):
            covariance[i, j] = 0.0 if (i < n) != (j < n) else P[i, j] if i < n else R[i - n, j - n]


@kernel
def _condition(mean: Array, covariance: Array, spread: Array, innovation: float, variance: float) -> None:
    for i in range(len(mean)):
        mean[i] += spread[i] * innovation / variance
        for j in range(len(mean)):
            covariance[i, j] -= spread[i] * spread[j] / variance


@kernel
def _propagate(A: Array, covariance: Array, Q: Array, product: Array, P: Array) -> None:
    """P = A·covariance·Aᵀ + Q over the states, made symmetric: an unstable A amplifies what is not."""
    n = len(A)
    for i in range(n):
        for j in range(n):
            product[i, j] = 0.0
            for k in range(n):
                product[i, j] += A[i, k] * covariance[k, j]
    for i in range(n):
        for j in range(i + 1):
            total = Q[i, j]
            for k in range(n):
                total += product[i, k] * A[j, k]
            P[i, j] = P[j, i] = total
