"""What QPMPC, MPPI and UMPPI must all do."""

import numpy as np
import pytest

import blockflow as bf

LAG = {"type": "StateSpace", "A": 0.8, "B": 0.2, "C": 1}
MASS = {"type": "StateSpace", "A": [[1, 0.1], [0, 1]], "B": [[0], [0.1]], "C": [[1, 0]]}
SETTINGS = {
    "QPMPC": {"type": "QPMPC"},
    "MPPI": {"type": "MPPI"},
    "published MPPI": {"type": "MPPI", "temperature": 1.0, "samples": 1000},
    "UMPPI": {"type": "UMPPI"},
}


@pytest.fixture(params=SETTINGS.values(), ids=SETTINGS)
def controller(request):
    return request.param


def test_an_optimum_on_a_bound_is_reached_and_never_passed(loop, controller):
    u = loop({**controller, "Q": 100, "u_min": -1, "u_max": 2}, LAG, 10, steps=40).run()["scope.u"]
    assert u.max() == np.median(u[5:]) == 2
    assert u[5:].min() > 1.9


def test_a_flat_cost_does_not_drift_to_a_bound(loop, controller):
    u = loop({**controller, "Q": 0, "u_min": -0.5, "u_max": 5}, LAG, steps=300).run()["scope.u"]
    assert abs(u[100:].mean()) < 0.02


@pytest.mark.parametrize("preview", [False, True])
def test_only_with_preview_does_the_input_move_before_a_step(loop, controller, preview):
    step = {"type": "Reference", "shape": "steps", "levels": [3], "times": [20]}
    u = loop({**controller, "Q": 10, "preview": preview}, LAG, step, steps=20).run()["scope.u"]
    assert (u[-1] > 2) == preview
    assert np.abs(u[:8]).max() < 0.5


def test_the_input_keeps_its_rate_bounds_and_still_gets_there(loop, controller):
    reference = {"type": "Reference", "shape": "steps", "levels": [1, -1], "every": 50}
    result = loop({**controller, "Q": 100, "du_max": 0.3, "du_min": -0.1}, LAG, reference, steps=100).run()
    changes = np.diff(result["scope.u"], prepend=0)
    np.testing.assert_allclose([changes.min(), changes.max()], [-0.1, 0.3])
    np.testing.assert_allclose(result["scope.y"][[49, 99]], [1, -1], atol=0.15)


def test_the_output_rides_on_its_bound(loop, controller):
    result = loop({**controller, "Q": 100, "horizon": 20, "y_max": 0.6}, MASS, steps=80).run()
    assert 0.55 < result["scope.y"][-1] <= result["scope.y"].max() < 0.6 + 1e-3
    assert result.metrics["ctrl.worst_violation"] < 1e-3


def test_an_infeasible_start_is_reported_and_left_as_fast_as_the_input_allows(loop, controller):
    bounded = {**controller, "Q": 10, "y_max": 1, "u_min": -1, "u_max": 1}
    result = loop(bounded, {**LAG, "x0": 10}, 0.5, steps=40).run()
    assert result["scope.u"][:5].max() < -0.8
    assert result.metrics["ctrl.violations"] == (result["scope.y"] > 1).sum() <= 9
    assert (result.metrics["ctrl.worst_violation"], result.metrics["ctrl.fallbacks"]) == (9, 0)
    assert 6 <= result.metrics["ctrl.infeasible_steps"] <= 9
    assert "infeasible" in result.summary["warnings"][0]
    assert result["scope.y"][-1] == pytest.approx(0.43, abs=0.1)


def test_a_model_that_is_all_nan_gives_a_finite_counted_fallback(loop, controller):
    plant = {
        "type": "Plant",
        "states": {"x": 0},
        "inputs": ["u"],
        "next": {"x": "0 if u == 0.5 else sqrt(-1 - u*u)"},
    }
    result = loop({**controller, "u_ref": 0.5, "u_min": -1e3, "u_max": 1e3}, plant, steps=5).run()
    assert result["scope.u"].tolist() == [0.5] * 5
    # The exact slope at u = 0.5 is finite, so QPMPC has a solution, and warns that it is stuck.
    assert result.metrics["ctrl.fallbacks"] == (0 if controller["type"] == "QPMPC" else 5)
    assert "5 of 5 steps" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    "plant", [{"type": "Duffing"}, {**MASS, "continuous": True}], ids=["Duffing", "StateSpace"]
)
def test_a_fast_plant_is_modelled_at_the_controllers_period(loop, plant):
    controller = {"type": "QPMPC", "Q": 100, "linearize": "trajectory", "period": 0.1}
    fast = loop(controller, plant, dt=0.001, steps=1000).run()
    slow = loop(controller, {**plant, "substeps": 100} if plant["type"] == "Duffing" else plant, dt=0.1).run()
    np.testing.assert_allclose(fast["scope.u"][::100], slow["scope.u"], rtol=1e-6, atol=1e-6)


def test_preview_sees_through_stateless_blocks_and_leaves_them_as_they_were(loop):
    sine = {"type": "Reference", "shape": "sine", "frequency": 0.05, "period": 2}
    direct = loop({"type": "QPMPC", "preview": True}, LAG, {**sine, "amplitude": 3}, steps=30)
    scaled = loop({"type": "QPMPC", "preview": True}, LAG, sine, steps=30)
    scaled.add("gain", "Gain", gain=3)
    scaled.set({"wires": ["ref -> gain -> ctrl.ref, scope.ref"]})
    result = scaled.run()
    np.testing.assert_allclose(result["scope.u"], direct.run()["scope.u"], atol=1e-12)
    np.testing.assert_allclose(result["scope.ref"], 3 * np.sin(0.1 * np.pi * (result.t // 2 * 2)), atol=1e-12)


@pytest.mark.parametrize("kind", ["QPMPC", "MPPI", "UMPPI", "LQR", "PID"])
def test_any_controller_swaps_in_by_its_type_alone(kind):
    swapped = bf.load("duffing", variant="true_model")
    swapped.set({"ctrl.type": kind})
    assert swapped.run(steps=100).metrics["cost"] < 0.6 * 100 * 50  # doing nothing costs 50 a step
