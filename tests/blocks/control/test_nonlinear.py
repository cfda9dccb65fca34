"""Nonlinear plants on which a plain Gauss–Newton step goes nowhere, or too far."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import blockflow as bf

EXAMPLES = Path(__file__).parents[3] / "benchmarks" / "do_mpc_examples"
TRAJECTORY = {"type": "QPMPC", "linearize": "trajectory"}


def shaped(cube=0, width=0, pole=0.5, **settings):
    """x ← pole·x + a cubic or a dead zone of u. One set of equations, so that it compiles once."""
    following = "pole*x + cube*u^3 + (cube == 0)*(u - clip(u, -width, width))"
    constants = {"cube": cube, "width": width, "pole": pole}
    return {
        "type": "Plant",
        "states": {"x": 0},
        "inputs": ["u"],
        "constants": constants,
        "next": {"x": following},
        **settings,
    }


@pytest.mark.parametrize("bounds", [{"u_min": -2, "u_max": 2}, {}])
@pytest.mark.parametrize("plant", [shaped(cube=1), shaped(width=1)], ids=["cubic", "dead zone"])
def test_it_leaves_a_plateau(loop, plant, bounds):
    levels = {"type": "Reference", "shape": "steps", "levels": [1.5, -1, 0.2], "every": 10}
    result = loop({**TRAJECTORY, "horizon": 3, "R": 1e-5, **bounds}, plant, levels, steps=30).run()
    np.testing.assert_allclose(result["scope.y"][[9, 19, 29]], [1.5, -1, 0.2], atol=0.01)
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("controller", [TRAJECTORY, {"type": "QPMPC"}, {"type": "LQR"}])
def test_where_no_input_moves_the_output_it_says_so(loop, controller):
    result = loop({**controller, "u_min": -1, "u_max": 1}, shaped(width=2), steps=20).run()
    assert "could not move y[0] toward its reference" in result.summary["warnings"][0]


@pytest.mark.parametrize("controller", [TRAJECTORY, {"type": "QPMPC"}, {"type": "LQR"}])
def test_a_state_that_is_held_on_its_limit_is_led_off_it(loop, controller):
    plant = {"type": "Plant", "states": {"x": 0}, "inputs": ["u"], "next": {"x": "x + u - 1"}, "x_min": 0}
    assert loop({**controller, "R_du": 0.1}, plant, 3, steps=30).run()["scope.y"][-1] == pytest.approx(
        3, abs=1e-3
    )


@pytest.mark.parametrize("controller", [TRAJECTORY, {"type": "QPMPC"}, {"type": "LQR"}])
def test_empty_tanks_are_filled(loop, controller):
    settings = {**controller, "Q": 100, "R": 0.01, "u_min": 0, "u_max": 10}
    y = loop(settings, {"type": "FourTank", "x0": 0}, 10, dt=3, steps=100).run()["scope.y"]
    np.testing.assert_allclose(y[-1], 10, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_its_plan_is_no_worse_than_scipys(loop, seed):
    rng = np.random.default_rng(seed)
    cube, pole, x0, ref = rng.uniform(0.3, 2), rng.uniform(0.3, 1.3), rng.normal(), 2 * rng.normal()

    def total(u):
        x = [x0]
        for move in u:
            x.append(pole * x[-1] + cube * move**3)
        return np.sum((np.array(x[1:]) - ref) ** 2) + 0.5 * np.sum(np.diff(u, prepend=0) ** 2)

    def best(bounds):
        return min(optimize.minimize(total, start, bounds=bounds).fun for start in rng.uniform(-1, 1, (8, 4)))

    controller = {**TRAJECTORY, "horizon": 4, "R_du": 0.5, "u_min": -1.5, "u_max": 1.5}
    first = loop(controller, shaped(cube, pole=pole, x0=x0), ref, steps=1).run()["scope.u"][0]
    assert best([(first, first), *[(-1.5, 1.5)] * 3]) <= 1.001 * best([(-1.5, 1.5)] * 4)


def test_umppi_keeps_a_bound_that_nominal_mpc_breaks(loop):
    """The controller's equations understate the heating, and only UMPPI is told how far they may."""
    plant = {"type": "Plant", "states": {"T": 0}, "inputs": ["u"], "next": {"T": "0.7*T + gain*u"}}
    peaks = {}
    for kind in ("QPMPC", "MPPI", "UMPPI"):
        controller = {"type": kind, "Q": 100, "R": 0.01, "u_min": 0, "u_max": 3, "y_max": 1}
        built = loop(controller, {**plant, "constants": {"gain": 1.25}}, 1, steps=30)
        twin = {key: value for key, value in plant.items() if key != "type"}
        built.add("twin", "Plant", **twin, constants={"gain": 1}, uncertain={"gain": [0.7, 1.3]})
        built.add("est", "Estimator", R=1e-10, Q=1e-6, P0=0)
        built.set(
            {
                "wires": [
                    "twin.model -> est.equations",
                    "plant -> est.y",
                    "ctrl -> est.u",
                    "est.model -> ctrl.model",
                ]
            }
        )
        if kind == "UMPPI":
            built.set({"ctrl.bound_share": 1})
        y = built.run()["scope.y"]
        peaks[kind] = y.max()
        assert y[-10:].mean() > 0.8
    assert peaks["UMPPI"] <= 1 < 1.2 < min(peaks["QPMPC"], peaks["MPPI"])


@pytest.mark.parametrize(
    ("source", "peer", "margin"),
    [
        (EXAMPLES / "oscillating_masses.yaml", 147.452, 1e-5),
        ("cstr", 0.0150789, 1e-3),
        (EXAMPLES / "batch_reactor.yaml", -101.491, 1e-3),
        ("polymerization", -937_194, 0.01),
        (EXAMPLES / "rotating_masses.yaml", 7.538, 0.05),
    ],
    ids=lambda value: Path(value).stem if isinstance(value, str | Path) else "",
)
def test_do_mpcs_examples_cost_no_more_than_under_do_mpc(source, peer, margin):
    """The figures are from benchmarks/against_do_mpc.py, which alone runs the slow double pendulum."""
    metrics = bf.load(source).run().metrics
    assert metrics["cost"] < peer + margin * abs(peer)
    assert metrics.get("ctrl.worst_violation", 0) < (0.01 if source == "polymerization" else 1e-5)


PLANE = {"type": "StateSpace", "continuous": True, "A": [0, 0], "B": np.eye(2), "x0": [-2, 0]}
UNICYCLE = {
    "type": "Plant",
    "states": {"x": 0, "y": 1, "a": 0},
    "inputs": ["v", "w"],
    "derivatives": {"x": "v*cos(a)", "y": "v*sin(a)", "a": "w"},
}


def test_it_steers_round_an_obstacle_that_lies_straight_ahead(loop):
    cost = "(y[0] - 2)^2 + y[1]^2 + 50*exp(-(y[0]^2 + y[1]^2)/0.3)"
    controller = {**TRAJECTORY, "horizon": 25, "R": 0.1, "u_min": -1, "u_max": 1, "cost": cost}
    y = loop(controller, PLANE, 0, dt=0.2, steps=40).run()["scope.y"]
    assert np.hypot(*y.T).min() > 0.9
    np.testing.assert_allclose(y[-1], [2, 0], atol=0.05)


def test_it_parks_sideways(loop):
    controller = {**TRAJECTORY, "horizon": 20, "Q": [1, 5, 0.1], "R": 0.1, "u_min": -1, "u_max": 1}
    assert abs(loop(controller, UNICYCLE, 0, dt=0.2, steps=40).run()["scope.y"][-1, 1]) < 0.1


def test_sampling_takes_a_side_at_once_where_both_signs_are_as_good(loop):
    plant = {"type": "Plant", "states": {"x": 0}, "inputs": ["i"], "next": {"x": "0.8*x + 0.2*i^2"}}
    assert abs(loop({"type": "MPPI", "R_du": 0.1}, plant, 1, steps=1).run()["scope.u"][0]) > 0.5


def test_a_long_horizon_catches_a_leaning_pole_and_does_not_let_it_fall_first():
    diagram = bf.load("cart_pole", variant="qpmpc")
    diagram.set({"ctrl.horizon": 500, "steps": 60})
    assert np.abs(diagram.run()["scope.y"][:, 2]).max() < 0.31
