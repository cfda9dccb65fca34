"""Loops whose first input u0 is far from the middle of its range, and may or may not hold the plant."""

import numpy as np
import pytest
import scipy.signal
from release import interrupt

import blockflow as bf


def loop(gain, delay, u_range, y_range, level, **ctrl):
    """The plant is at rest at u = y = 0."""
    diagram = bf.Diagram(dt=1, steps=60)
    diagram.add("plant", "TransferFunction", num=[0.15 * gain], den=[1, -0.85], delay=delay)
    diagram.add("ref", "Constant", value=level)
    diagram.add("esn", "FeedbackESN", u_range=u_range, y_range=y_range)
    diagram.add("rls", "RLS")
    diagram.add("ctrl", "QPMPC", horizon=15, R_du=1e-3, u_min=u_range[0], u_max=u_range[1], **ctrl)
    diagram.add("scope", "Scope")
    diagram.connect("ref -> ctrl.ref", "plant.y -> esn.y, rls.y, scope.y", "esn.features -> rls.features")
    diagram.connect("rls.model -> ctrl.model", "ctrl.u -> plant.u, esn.u, scope.u")
    return diagram


def runs_out_of_range(ranges_and_level, gains):
    """Of 24 plants, each of which must end at its reference."""
    rng, count = np.random.default_rng(0), 0
    for seed in range(24):
        gain = rng.choice([-1, 1]) * rng.uniform(*gains)
        u_range, y_range, level = ranges_and_level(np.sign(gain))
        result = loop(gain, int(rng.integers(4)), u_range, y_range, level).run(seed=seed, engine="python")
        y = result["scope.y"]
        assert y[-1] == pytest.approx(level, abs=0.02)
        count += y.min() < y_range[0] or y.max() > y_range[1]
    return count


def test_a_plant_that_rests_off_the_middle_of_its_input_range_stays_in_its_output_range():
    assert runs_out_of_range(lambda _: ([-0.8, 3], [-1, 1], 0.4), (1, 2)) <= 2


def test_so_does_one_that_is_switched_off_at_first():
    assert runs_out_of_range(lambda sign: ([0, 1], sorted([-0.1 * sign, sign]), 0.4 * sign), (2, 5)) <= 2


@pytest.mark.parametrize("gain", [4, -4, 6, -6])
def test_a_first_input_that_drives_a_running_plant_off_is_soon_left(gain):
    y = loop(gain, 0, [-1, 1], [-1, 1], 0.4, u0=-1).run(engine="python")["scope.y"]
    assert y[12:] == pytest.approx(0.4, abs=0.1)


def test_the_saved_model_does_not_depend_on_where_the_loop_began(tmp_path, no_pictures):
    loop(2, 1, [-0.8, 3], [-1, 1], 0.4).run(engine="python").save(tmp_path)
    u = np.random.default_rng(0).uniform(-0.3, 0.5, (40, 1))
    y = scipy.signal.lfilter([0, 0, 0.3], [1, -0.85], u, axis=0)
    np.testing.assert_allclose(bf.load_model(tmp_path / "rls.model.json").simulate(u, y[:5]), y, atol=0.01)


class Onlooker(bf.Block):
    def ports(self):
        return {"model": bf.Input((1, 1), kind=bf.Model)}

    def start(self, c):
        c.model.foresight()


def test_asking_the_model_for_its_foresight_changes_nothing():
    diagram = loop(2, 1, [-0.8, 3], [-1, 1], 0.4, u0=0.2)
    alone = diagram.run(engine="python")["scope.u"]
    diagram.add("onlooker", Onlooker)
    diagram.connect("rls.model -> onlooker.model")
    np.testing.assert_array_equal(diagram.run(engine="python")["scope.u"], alone)


def test_a_resumed_run_keeps_its_origin(tmp_path, no_pictures):
    diagram = loop(2, 1, [-0.8, 3], [-1, 1], 0.4)
    interrupt(diagram, tmp_path, 8)
    resumed = diagram.run(out=tmp_path, resume=True)
    np.testing.assert_array_equal(resumed["scope.u"], diagram.run()["scope.u"])
