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
from blockflow.blocks.estimation import held_samples
from blockflow.blocks.estimation.square_root_filter import root_of
from blockflow.blocks.math.linear_system import LinearBlock
from blockflow.blocks.math.vector_helpers import copy, multiply, multiply_add
from blockflow.blocks.plants.linear_dynamics import LinearDynamics
from blockflow.jit import kernel


class KalmanFilter(LinearBlock):
    """Estimates the state of x[k+1] = A x + B u + w, y = C x + D u + v, with w ~ N(0, Q) and v ~ N(0, R).

        K = P Cᵀ (C P Cᵀ + R)⁻¹,    x ← x + K (y − C x − D u),    P ← P − K C P    (then the outputs)
        x ← A x + B u,    P ← A P Aᵀ + Q

    It works on a square root of P, so P0 may be huge. Entries of y that are NaN are left out, and so are those that a
    slower sensor still holds. Where D is zero, the outputs need no u of the same tick, and
    there is a `model`, through which a controller acts on the estimate.
    """

    role = "learner"
    episode_state = ("expected", "root", "direct", "last_y")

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
            "process_root": root_of(site.arrays["Q"]),
            "sensor_root": root_of(site.arrays["R"]),
            **held_samples.constants(site),
        }

    def state(self, site: Site) -> Mapping[str, Any]:
        n, joint = site.widths["n"], site.widths["n"] + site.widths["l"]
        return {
            "expected": site.arrays["x0"],
            "root": root_of(site.arrays["P0"]),
            "direct": np.zeros(site.widths["l"]),
            "mean": np.zeros(joint),
            "joint": np.zeros((joint, joint)),
            "spread": np.zeros(joint),
            "factor": np.zeros((n, joint + n)),
            **held_samples.state(site.widths["l"]),
        }

    def migrate_state(self, c: Context, saved: Mapping[str, Array], version: int) -> Mapping[str, Any]:
        """The covariance was once kept as it is, and not as its root."""
        return {**saved, "root": root_of(saved["P"])} if "P" in saved else saved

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
    _join(c.expected, c.root, c.sensor_root, c.mean, c.joint)
    for row in range(len(c.y)):
        if held_samples.take(c, row, t):
            _condition(c.mean, c.joint, c.rows[row], c.y[row] - c.direct[row], c.spread)
    _variances(c.joint, c.variance)
    for i in range(n):
        c.x[i] = c.mean[i]
    copy(c.direct, c.y_hat)
    multiply_add(c.C, c.x, c.y_hat)


def _correct_with_input(c: Context, t: float) -> None:
    multiply(c.D, c.u, c.direct)
    _correct(c, t)


def _predict(c: Context, t: float) -> None:
    multiply(c.A, c.x, c.expected)
    multiply_add(c.B, c.u, c.expected)
    _propagate(c.A, c.joint, c.process_root, c.factor, c.root)


# The work on matrices is compiled on both engines. It is on square roots of the covariances, by rotations alone, so no
# variance can become negative, however far apart their sizes are.
@kernel
def _join(x: Array, root: Array, sensor_root: Array, mean: Array, joint: Array) -> None:
    n = len(x)
    for i in range(len(mean)):
        mean[i] = x[i] if i < n else 0.0
        for j in range(len(mean)):
            joint[i, j] = 0.0 if (i < n) != (j < n) else root[i, j] if i < n else sensor_root[i - n, j - n]


@kernel
def _condition(mean: Array, joint: Array, row: Array, measured: float, spread: Array) -> None:
    """Rotates all that the measurement sees into one column of the root, which is then known and drops out."""
    seen, innovation = 0, measured
    for j in range(len(mean)):
        innovation -= row[j] * mean[j]
        spread[j] = 0.0
        for i in range(len(mean)):
            spread[j] += row[i] * joint[i, j]
        seen = j if abs(spread[j]) > abs(spread[seen]) else seen
    for j in range(len(mean)):
        if j != seen and spread[j] != 0:
            spread[seen] = _rotate(joint, 0, seen, j, spread[seen], spread[j])
    for i in range(len(mean)):
        mean[i] += joint[i, seen] / spread[seen] * innovation
        joint[i, seen] = 0.0


@kernel
def _variances(root: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = 0.0
        for j in range(root.shape[1]):
            out[i] += root[i, j] ** 2


@kernel
def _propagate(A: Array, joint: Array, process_root: Array, factor: Array, root: Array) -> None:
    """The root of A P Aᵀ + Q, as the lower triangle of [A·root, the root of Q]."""
    n = len(A)
    for i in range(n):
        for j in range(factor.shape[1]):
            factor[i, j] = 0.0 if j < len(joint) else process_root[i, j - len(joint)]
        for k in range(n):
            for j in range(len(joint) if A[i, k] else 0):
                factor[i, j] += A[i, k] * joint[k, j]
    for i in range(n):
        for j in range(i + 1, factor.shape[1]):
            if factor[i, j] != 0:
                _rotate(factor, i, i, j, factor[i, i], factor[i, j])
        for j in range(n):
            root[i, j] = factor[i, j] if j <= i else 0.0


def _rotate(matrix: Array, first_row: int, keep: int, clear: int, a: float, b: float) -> float:
    """Turns two columns by the angle that takes (a, b) to (length, 0), and returns that length."""
    length = np.hypot(a, b)
    cos, sin = a / length, b / length
    for i in range(first_row, len(matrix)):
        matrix[i, keep], matrix[i, clear] = (
            cos * matrix[i, keep] + sin * matrix[i, clear],
            cos * matrix[i, clear] - sin * matrix[i, keep],
        )
    return length
