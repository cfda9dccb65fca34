"""Rescaling an input, a state, an output or the time by 1e±9 leaves the closed loop the same."""

import numpy as np
import pytest
from helpers import diagram

import blockflow as bf

ONES = {"su": 1.0, "s0": 1.0, "s1": 1.0, "sy": 1.0, "st": 1.0}
EQUATIONS = {
    "type": "Plant",
    "states": {"a": 0, "b": 0},
    "inputs": ["u"],
    "derivatives": {"a": "s0*(b/s1)/st", "b": "s1*(2*tanh(u/su/2) + 1 - cos(a/s0) - sin(a/s0) - b/s1)/st"},
    "outputs": ["sy*a/s0"],
}


class InPython(bf.PlantBlock):
    su: float = 1.0
    s0: float = 1.0
    s1: float = 1.0
    sy: float = 1.0
    st: float = 1.0

    states = {"a": 0, "b": 0}

    @staticmethod
    def derivatives(x, u, p):
        a, b = x[0] / p.s0, x[1] / p.s1
        return p.s0 * b / p.st, p.s1 * (2 * np.tanh(u[0] / p.su / 2) + 1 - np.cos(a) - np.sin(a) - b) / p.st

    @staticmethod
    def measure(x, p):
        return p.sy * x[0] / p.s0


def linear(su, s0, s1, sy, st):
    A = np.array([[0, s0 / s1], [-s1 / s0, -1]]) / st
    return {
        "type": "StateSpace",
        "A": A,
        "B": [0, s1 / su / st],
        "C": [sy / s0, 0],
        "continuous": True,
        "delay": 0.3 * st,
    }


PLANTS = {
    "equations": lambda **scales: {**EQUATIONS, "constants": scales},
    "python": lambda **scales: {"type": InPython, **scales},
    "linear": linear,
}
CONTROLLERS = {
    "point": {"type": "QPMPC"},
    "trajectory": {"type": "QPMPC", "linearize": "trajectory"},
    "LQR": {"type": "LQR"},
    "MPPI": {"type": "MPPI"},
    "estimated": {"type": "QPMPC"},
}


def response(plant, controller, scales):
    su, sy = scales["su"], scales["sy"]
    problem = {"Q": 30 / sy**2, "R_du": 1 / su**2, "u_min": -0.2 * su, "u_max": 1.5 * su}
    blocks = {
        "ref": {"type": "Reference", "value": 0.6 * sy},
        "plant": PLANTS[plant](**scales),
        "ctrl": {
            **CONTROLLERS[controller],
            **problem,
            **({} if controller == "LQR" else {"y_max": 0.58 * sy}),
        },
        "s": {"type": "Scope"},
    }
    wires = ["ref -> ctrl.ref", "ctrl -> plant.u, s.u", "plant -> s.y", "plant.model -> ctrl.model"]
    if controller == "estimated":
        blocks["noise"] = {"type": "Noise", "sd": 0.01 * sy}
        blocks["est"] = {"type": "Estimator", "R": 1e-4 * sy**2, "bias": "input"}
        wires[-1:] = (
            "plant.model -> est.equations",
            "est.model -> ctrl.model",
            "plant -> noise -> est.y",
            "ctrl -> est.u",
        )
    result = diagram(blocks, *wires, dt=0.2 * scales["st"], steps=25).run()
    return np.column_stack([result["s.y"] / sy, result["s.u"] / su])


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("plant", PLANTS)
def test_the_closed_loop_does_not_depend_on_the_units(plant, controller):
    expected = response(plant, controller, ONES)
    assert expected[-1, 0] == pytest.approx(0.59, abs=0.04)
    mixed = [
        dict(zip(ONES, 1e9 ** np.random.default_rng(seed).choice([-1.0, 1.0], 5), strict=True))
        for seed in range(2)
    ]
    for scales in [*({**ONES, name: factor} for name in ONES for factor in (1e-9, 1e9)), *mixed]:
        found = response(plant, controller, scales)
        np.testing.assert_allclose(
            found, expected, atol=1e-3 if controller == "MPPI" else 1e-5, err_msg=str(scales)
        )
