"""The quadruple-tank process."""

from typing import Any

import numpy as np
from pydantic import field_validator

from blockflow import Array, Bound, PlantBlock, Vector, parameter


def _outflow(level: float, outlet: float, g: float) -> float:
    return outlet * np.sqrt(2 * g * max(level, 0.0))


class FourTank(PlantBlock):
    """Two pumps and four tanks, in cm and seconds. Tanks 3 and 4 drain into tanks 1 and 2, whose levels are y.

    A₁ z₁' = b₁ u₁ + q₃ − q₁,    A₃ z₃' = (1 − b₂) u₂ − q₃
    A₂ z₂' = b₂ u₂ + q₄ − q₂,    A₄ z₄' = (1 − b₁) u₁ − q₄,    qᵢ = aᵢ √(2 g zᵢ)
    """

    A: Vector = parameter([28, 32, 28, 32], "Cross-sections of the tanks.", shape=4)
    a: Vector = parameter([0.071, 0.057, 0.071, 0.057], "Cross-sections of the outlets.", shape=4)
    b: Vector = parameter([0.7, 0.6], "The share of each pump's flow that goes to its lower tank.", shape=2)
    g: float = parameter(981.0, "Gravity.", gt=0)
    x_min: Bound = parameter(0.0, "The levels are held above this.", shape="n")

    states = {"z1": 12.4, "z2": 12.7, "z3": 1.8, "z4": 1.4}
    inputs = ["pump1", "pump2"]

    @field_validator("A", "a")
    @classmethod
    def _is_positive(cls, value: Array) -> Array:
        if (value <= 0).any():
            raise ValueError("must be positive")
        return value

    @field_validator("b")
    @classmethod
    def _is_a_share(cls, value: Array) -> Array:
        if ((value < 0) | (value > 1)).any():
            raise ValueError("must be between 0 and 1")
        return value

    @staticmethod
    def derivatives(x: Array, u: Array, p: Any) -> Any:
        q1, q2 = _outflow(x[0], p.a[0], p.g), _outflow(x[1], p.a[1], p.g)
        q3, q4 = _outflow(x[2], p.a[2], p.g), _outflow(x[3], p.a[3], p.g)
        return (
            (p.b[0] * u[0] + q3 - q1) / p.A[0],
            (p.b[1] * u[1] + q4 - q2) / p.A[1],
            ((1 - p.b[1]) * u[1] - q3) / p.A[2],
            ((1 - p.b[0]) * u[0] - q4) / p.A[3],
        )

    @staticmethod
    def measure(x: Array, p: Any) -> Any:
        return x[0], x[1]
