"""A plant that another package offers to Blockflow. Install it with `pip install ./examples/plugin`."""

from typing import Any

from blockflow import Array, PlantBlock, parameter


class DCMotor(PlantBlock):
    """A DC motor, from voltage to speed.

    J w' = K i − b w,    L i' = u − R i − K w,    y = w
    """

    J: float = parameter(0.02, "Inertia of the rotor.", gt=0)
    b: float = parameter(0.01, "Viscous friction.", ge=0)
    K: float = parameter(0.1, "Torque for each ampere, and back EMF for each rad/s.")
    R: float = parameter(1.0, "Resistance of the winding.", gt=0)
    L: float = parameter(0.1, "Inductance of the winding.", gt=0)

    states = {"speed": 0, "current": 0}
    inputs = ["voltage"]

    @staticmethod
    def derivatives(x: Array, u: Array, p: Any) -> Any:
        speed, current = x
        return (p.K * current - p.b * speed) / p.J, (u[0] - p.R * current - p.K * speed) / p.L

    @staticmethod
    def measure(x: Array, p: Any) -> Any:
        return x[0]
