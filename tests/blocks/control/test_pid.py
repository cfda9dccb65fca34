import control
import numpy as np
import pytest
from helpers import diagram, playback
from responses import assert_close, driven, normal, refusal, response

import blockflow as bf
from blockflow.diagram import graph_of

DT, KP, KI, KD, FILTER = 0.1, 2.0, 1.5, 0.4, 0.05
PLANT = control.ss([[0, 1], [-1, -1.5]], [[0], [1]], [[1, 0]], 0)


def loop(ref, fine=1, measurement="plant.y -> pid.y", **settings):
    """The plant takes `fine` ticks for each of the controller's."""
    blocks = {
        "ref": playback(ref, DT),
        "pid": {"type": "PID", "kp": KP, "ki": KI, "kd": KD, "filter_time": FILTER, "period": DT, **settings},
        "plant": {"type": "StateSpace", "A": PLANT.A, "B": PLANT.B, "C": PLANT.C, "continuous": True},
        "scope": {"type": "Scope"},
    }
    wires = "ref -> pid.ref", measurement, "pid -> plant, scope.u", "plant -> scope.y"
    return diagram(blocks, *wires, dt=DT / fine, steps=len(ref) * fine)


@pytest.mark.parametrize("fine", [1, 10])
@pytest.mark.parametrize("derivative_on", ["measurement", "error"])
@pytest.mark.parametrize("measurement", ["plant.y -> pid.y", "plant.model -> pid.model"])
def test_the_loop_agrees_with_python_control(fine, derivative_on, measurement):
    ref, z = normal(80), control.tf([1, 0], 1, DT)
    pi, d = KP + KI * DT / (z - 1), KD * (z - 1) / ((FILTER + DT) * z - FILTER)
    forward = control.ss(pi + d if derivative_on == "error" else pi)
    closed = control.feedback(PLANT.sample(DT), control.ss(pi + d)) * forward
    found = loop(ref, fine, measurement, derivative_on=derivative_on).run()["scope.y"][::fine]
    assert_close(found, control.forced_response(closed, inputs=ref).outputs)


def test_each_channel_has_its_own_gains_and_bounds():
    entry = {"type": "PID", "kp": [1, 2], "ki": [0, 1], "u_ref": [10, 0], "u_max": [20, 3.5]}
    assert_close(response(entry, ref=np.ones((3, 2)), y=np.zeros((3, 2))), [[11, 2], [11, 3], [11, 3.5]])


def test_a_plant_that_starts_away_from_zero_gives_no_kick():
    assert list(response({"type": "PID", "kp": 0, "kd": 1}, ref=[0, 0, 0], y=[5, 5, 6])) == [0, 0, -1]


@pytest.mark.parametrize("sign", [1, -1])
def test_anti_windup_leaves_the_bound_as_soon_as_the_reference_is_in_reach(sign):
    def ticks_on_the_bound(anti_windup):
        ref = sign * np.repeat([5, 0.5], 200)
        u = loop(ref, u_min=-1, u_max=1, anti_windup=anti_windup).run()["scope.u"]
        assert abs(u).max() == 1
        return (u[200:] == sign).sum()

    assert ticks_on_the_bound(True) == 0
    assert ticks_on_the_bound(False) > 100


def test_the_input_holds_over_missing_measurements():
    entry = {"type": "PID", "kp": 1, "ki": 1, "kd": 1, "filter_time": 0, "u_ref": 7}
    built = driven(entry, ref=np.zeros(6), y=np.arange(6))
    built.add("sensor", "Dropout", outages=[[0, 1], [2, 4]])
    built.set({"wires": ["to_y -> sensor", "sensor -> b.y"]})
    result = built.run()
    assert list(result["scope.y"]) == [7, 7 - 1, 6, 6, 7 - 4 - 1 - 1, 7 - 5 - 5 - 1]
    assert "3 measurements were NaN" in result.summary["warnings"][0]


class Curious(bf.Block):
    """A plant that stands still, with a model that asks for excitation."""

    def ports(self):
        return {"model": bf.Output((1, 1), kind=bf.Model)}

    def start(self, c):
        c.model = type("Asking", (), {"output": np.array([1.0]), "excitation": np.array([0.25])})


def test_it_adds_the_excitation_within_its_bounds():
    built = driven({"type": "PID", "u_max": 2}, ref=[2, 3])
    built.add("learner", Curious)
    built.connect("learner -> b.model")
    assert list(built.run()["scope.y"]) == [1.25, 2]


@pytest.mark.parametrize("name", ["duffing", "four_tank"])
def test_it_takes_the_place_of_mppi_by_its_type_alone(name):
    built = bf.load(name, variant="true_model")
    built.set({"ctrl.type": "PID"})
    result, ctrl = built.run(steps=20), graph_of(built).nodes["ctrl"].site.arrays
    expected = np.clip(ctrl["u_ref"] + result["scope.ref"] - result["scope.y"], ctrl["u_min"], ctrl["u_max"])
    assert_close(result["scope.u"], expected)


def test_it_needs_exactly_one_measurement():
    assert "either 'y' or 'model'. Add `- SOURCE -> b.y`" in refusal({"type": "PID"}, ref=[1])
    both = loop([1])
    both.connect("plant.model -> pid.model")
    with pytest.raises(bf.InputError, match="Remove one of the two wires"):
        both.check()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_integral_alone_never_passes_a_bound_and_so_cannot_stick(sign):
    blocks = {
        "r": playback(sign * np.repeat([50, -0.01], 5)),
        "y": {"type": "Constant", "value": 0},
        "s": {"type": "Scope"},
    }
    blocks["c"] = {"type": "PID", "kp": 0, "ki": 1, "u_ref": 3, "u_min": 2, "u_max": 4}
    u = diagram(blocks, "r -> c.ref", "y -> c.y", "c -> s.u").run()["s.u"]
    assert sign * (u[4:8] - 3) == pytest.approx([1, 1, 0.99, 0.98])
