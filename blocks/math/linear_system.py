"""Linear systems as matrices: reading them from parameters, and sampling them."""

import functools
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from blockflow import Array, Block, Matrix, ParameterError, Site, Vector, parameter


class System(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def canonical(cls, num: Array, den: Array) -> "System":
        """The controllable form of a transfer function. A plain gain gets one idle state, so that no array is empty."""
        num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
        order = max(len(den) - 1, 1)
        A, B, C = np.eye(order, k=-1), np.zeros((order, 1)), np.zeros((1, order))
        if len(den) > 1:
            A[0], B[0], C[0] = -den[1:], 1, num[1:] - num[0] * den[1:]
        return cls(A, B, C, num[None, :1])

    def zero_order_hold(self, dt: float) -> "System":
        """The exact samples of this continuous system, under an input that is held between them."""
        from scipy.linalg import expm

        # The exponential is accurate only relative to its largest entry, so the units are first taken out.
        n, m = self.B.shape
        A, states = _balanced(dt * self.A)
        B = dt * self.B / states[:, None]
        inputs = np.ldexp(1.0, np.frexp(np.abs(B).max(axis=0))[1])
        step = states[:, None] * expm(np.block([[A, B / inputs], [np.zeros((m, n + m))]]))[:n]
        return System(step[:, :n] / states, step[:, n:] * inputs, self.C, self.D)

    def tustin(self, dt: float) -> "System":
        """This continuous system with s = (2/dt)(z − 1)/(z + 1)."""
        identity = np.eye(len(self.A))
        A, states = _balanced(dt * self.A)
        inverse = states[:, None] * np.linalg.inv(identity - A / 2) / states
        B = dt * inverse @ self.B
        return System(2 * inverse - identity, B, self.C @ inverse, self.D + self.C @ B / 2)


def _balanced(A: Array) -> tuple[Array, Array]:
    """A in units for the states, which are powers of two, that make its rows and columns alike in size."""
    from scipy.linalg import matrix_balance

    with np.errstate(invalid="ignore"):
        balanced, (states, _) = matrix_balance(A, permute=False, separate=True)
    return balanced, states


class LinearBlock(Block):
    """The parameters of a linear system with n states, m inputs and l outputs."""

    A: Matrix = parameter(..., "The state matrix. A list of numbers is its diagonal.")
    B: Matrix = parameter(..., "The input matrix. A list of numbers is one column.")
    C: Matrix = parameter(
        1.0, "The output matrix. A list of numbers is one row; the default gives the state."
    )
    D: Matrix = parameter(0.0, "The feedthrough matrix.")
    x0: Vector = parameter(0.0, "The initial state.", shape="n")
    continuous: bool = parameter(
        False, "Whether A and B give dx/dt. They are then sampled by zero-order hold."
    )

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        self.system  # noqa: B018
        return self

    def named_widths(self) -> Mapping[str, int]:
        outputs, inputs = self.system.D.shape
        return {"n": len(self.system.A), "m": inputs, "l": outputs}

    def sampled(self, site: Site) -> System:
        return self.system.zero_order_hold(site.dt) if self.continuous else self.system

    @functools.cached_property
    def system(self) -> System:
        A = self.A if self.A.ndim == 2 else np.diag(np.atleast_1d(self.A))
        n = len(A)
        if A.shape != (n, n):
            raise ParameterError("A", f"must be square, but is {n} by {A.shape[1]}")
        B, C = with_rows(self.B, n), with_rows(self.C.T, n).T
        if len(B) != n:
            raise ParameterError("B", f"has {len(B)} rows, but needs one for each of the {n} states")
        if C.shape[1] != n:
            raise ParameterError("C", f"has {C.shape[1]} columns, but needs one for each of the {n} states")
        shape = len(C), B.shape[1]
        D = with_rows(self.D, len(C)) if self.D.any() or self.D.ndim else np.zeros(shape)
        if D.shape != shape:
            raise ParameterError("D", f"must be {shape[0]} by {shape[1]}: outputs by inputs")
        return System(*map(np.ascontiguousarray, (A, B, C, D)))


def with_rows(value: Array, rows: int) -> Array:
    """A number is that multiple of the identity. A list is a column, unless there is to be just one row."""
    if value.ndim == 0:
        return value * np.eye(rows)
    return value if value.ndim == 2 else value[None] if rows == 1 else value[:, None]
