"""Oscillators and pendulums."""

from typing import Any

import numpy as np

from blockflow import Array, PlantBlock, parameter


class Duffing(PlantBlock):
    """A mass on a spring that stiffens as it stretches.

    m z'' = u − c z' − k z − k_nl z³,    y = z
    """

    m: float = parameter(1.0, "Mass.", gt=0)
    k: float = parameter(1.0, "Linear stiffness.")
    k_nl: float = parameter(1.0, "Cubic stiffness.")
    c: float = parameter(1.0, "Damping.")

    states = {"position": 0, "velocity": 0}
    inputs = ["force"]

    @staticmethod
    def derivatives(x: Array, u: Array, p: Any) -> Any:
        return x[1], (u[0] - p.c * x[1] - p.k * x[0] - p.k_nl * x[0] ** 3) / p.m

    @staticmethod
    def measure(x: Array, p: Any) -> Any:
        return x[0]


class VanDerPol(PlantBlock):
    """An oscillator that settles on a limit cycle unless it is driven.

    z'' = mu (1 − z²) z' − z + u,    y = z
    """

    mu: float = parameter(1.0, "Strength of the nonlinear damping.")

    states = {"position": 0, "velocity": 0}
    inputs = ["force"]

    @staticmethod
    def derivatives(x: Array, u: Array, p: Any) -> Any:
        return x[1], p.mu * (1 - x[0] ** 2) * x[1] - x[0] + u[0]

    @staticmethod
    def measure(x: Array, p: Any) -> Any:
        return x[0]


class Pendulum(PlantBlock):
    """A point mass on a rod, driven by a torque. The angle is 0 hanging down and π upright.

    m l² θ'' = u − damping θ' − m g l sin θ,    y = [θ, θ']
    """

    m: float = parameter(1.0, "Mass.", gt=0)
    length: float = parameter(1.0, "Length l of the rod.", gt=0)
    damping: float = parameter(0.1, "Viscous friction at the pivot.")
    g: float = parameter(9.81, "Gravity.")

    states = {"theta": 0, "omega": 0}
    inputs = ["torque"]

    @staticmethod
    def derivatives(x: Array, u: Array, p: Any) -> Any:
        return x[1], (u[0] - p.damping * x[1]) / (p.m * p.length**2) - p.g / p.length * np.sin(x[0])


class CartPole(PlantBlock):
    """A point mass m on a rod of length l, on a cart of mass M at position s. The angle is 0 upright.

    (M + m sin²θ) s'' = u + m sin θ (l θ'² − g cos θ)
    l θ'' = g sin θ − s'' cos θ
    y = [s, s', θ, θ']
    """

    cart_mass: float = parameter(1.0, "Mass M of the cart.", gt=0)
    pole_mass: float = parameter(0.1, "Mass m at the end of the rod.", gt=0)
    length: float = parameter(0.5, "Length l of the rod.", gt=0)
    g: float = parameter(9.81, "Gravity.")

    states = {"position": 0, "velocity": 0, "theta": 0, "omega": 0}
    inputs = ["force"]

    @staticmethod
    def derivatives(x: Array, u: Array, p: Any) -> Any:
        sin, cos = np.sin(x[2]), np.cos(x[2])
        push = u[0] + p.pole_mass * sin * (p.length * x[3] ** 2 - p.g * cos)
        acceleration = push / (p.cart_mass + p.pole_mass * sin**2)
        return x[1], acceleration, x[3], (p.g * sin - acceleration * cos) / p.length
