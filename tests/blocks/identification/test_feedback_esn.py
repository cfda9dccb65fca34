"""FeedbackESN with RLS at its defaults, in closed loop. benchmarks/learning.py has the wider measurements."""

from pathlib import Path

import numpy as np
import pytest
from helpers import diagram

import blockflow as bf
from blockflow.blocks import QPMPC
from blockflow.blocks.identification.model_file import load_model

PROBLEMS = Path(__file__).parents[3] / "benchmarks" / "problems"


def problem(name="heater", settings=None, sensor=None):
    loop = bf.load(PROBLEMS / f"{name}.yaml")
    loop.set({"ctrl.type": "QPMPC"} | (settings or {}))
    if sensor:
        loop.add("sensor", sensor.pop("type"), **sensor)
        loop.set({"wires": ["plant.y -> sensor.u", "sensor -> esn.y, rls.y"]})
    return loop


def cost(loop, **options):
    return loop.run(engine="python", **options).metrics["cost"]


def over_true_model(loop):
    known = loop.copy()
    known.set({"wires": "plant.model -> ctrl.model"})
    known.remove("rls")
    known.remove("esn")
    return cost(loop) / cost(known)


@pytest.mark.parametrize("controller", ["QPMPC", "MPPI", "UMPPI"])
def test_each_controller_nears_the_optimum_on_duffing(controller):
    loop = bf.load("duffing", variant="feedback")
    loop.set({"ctrl.type": controller})
    assert 2050 < cost(loop) < 2400


@pytest.mark.parametrize("name", ["heater", "inverted_pendulum", "inverse_response"])
def test_unknown_plants_cost_little_more_than_known_ones(name):
    assert over_true_model(problem(name)) < 1.15


def test_two_channels_near_the_optimum_on_the_tanks():
    assert 1100 < cost(bf.load("four_tank", variant="feedback+qpmpc")) < 1150


def test_sensor_noise_does_not_bias_the_model():
    assert over_true_model(problem(sensor={"type": "Noise", "sd": 0.8})) < 1.3


def test_tracking_recovers_after_the_plant_changes():
    assert over_true_model(problem("inverse_response", {"change_at": 45, "cost.offset": 100})) < 1.05


@pytest.mark.parametrize(
    "sensor",
    [
        {"type": "Dropout", "probability": 0.2, "outages": [[0, 20], [480, 620]]},
        {"type": "Dropout", "outages": [480, 620], "hold": True},
        {"type": "Expression", "inputs": ["u"], "expression": "0 if abs(t - 720) < 20 else u"},
        {"type": "Expression", "inputs": ["u"], "expression": "-9999 if t == 700 else u"},
    ],
    ids=["missing", "frozen", "zero", "spike"],
)
def test_a_failing_sensor_does_not_poison_the_learner(sensor):
    assert over_true_model(problem(settings={"cost.offset": 1000}, sensor=sensor)) < 1.03


def test_learning_resumes_after_a_long_rest_with_forgetting():
    settings = {"ref.levels": [50, 70, 40, 60], "ref.every": None, "ref.times": [0, 15000, 15500, 16000]}
    settings |= {"steps": 3300, "rls.forgetting": 0.98, "change_at": 15000, "cost.offset": 15500}
    assert over_true_model(problem(settings=settings)) < 1.05


def test_the_result_does_not_depend_on_the_units():
    plain = problem("inverse_response")
    shifted = problem("inverse_response", {"plant.outputs": ["1e5 + 0.1*(2*b - a)"], "Q": 1e3})
    shifted.set(
        {
            "esn.y_range": [1e5 - 0.2, 1e5 + 0.2],
            "ref.levels": (1e5 + np.array([10, -8, 5, -2]) / 100).tolist(),
        }
    )
    assert cost(shifted) == pytest.approx(cost(plain), rel=0.02)


def test_probing_stops_once_the_gain_is_known_and_fades_if_it_never_is():
    def probing(gain):
        settings = {"esn.gentle_start": False, "ctrl.Q": 0, "steps": 1000, "plant.terms.gain": gain}
        return np.abs(problem(settings=settings, sensor={"type": "Noise", "sd": 0.1}).run()["scope.u"] - 40)

    answering, deaf = probing(0.9), probing(0)
    assert answering[:3] == pytest.approx(12.5, rel=0.01) and answering[100:].max() < 1e-6
    assert deaf[20:60].mean() > 3 and deaf[900:].max() < 1


def test_a_run_saves_a_model_that_predicts_the_plant_and_starts_the_next_run(tmp_path, no_pictures):
    first = problem("cooler").run(out=tmp_path)
    saved = tmp_path / "rls.model.json"
    u, y = first["scope.u"][180:], first["scope.y"][180:]
    np.testing.assert_allclose(load_model(saved).simulate(u, y[:20])[:, 0], y, atol=0.01)

    warm = problem("cooler", {"esn.from_file": str(saved), "esn.u_range": None, "esn.y_range": None})
    assert over_true_model(warm) < 1.01 < over_true_model(problem("cooler"))

    warm.set({"plant.terms.capacity": 50})
    assert over_true_model(warm) < 1.15
    warm.set({"dt": 10})
    with pytest.raises(bf.InputError, match="steps every 20 s"):
        warm.check()


def test_draws_have_the_spread_of_the_actual_errors_and_none_at_zero_covariance():
    scores = []

    class Watcher(QPMPC):
        def output(self, c, t):
            c.step(t)
            stream, inputs = np.array([int(t), 0], np.uint64), np.full((20, 1, 1), 100.0)
            if t == 1000:
                certain = c.model.sample(stream, 2, 20, np.zeros((1, 1))).rollout(inputs)
                np.testing.assert_array_equal(certain[:, 1], c.model.rollout(inputs)[:, 0])
                draws = c.model.sample(stream, 200, 20, None).rollout(inputs)[-1].ravel()
                scores.append((draws.mean(), draws.std()))

    loop = problem(settings={"ctrl.type": Watcher, "steps": 230}, sensor={"type": "Noise", "sd": 0.8})
    errors = []
    for seed in range(12):
        result = loop.run(seed=seed)
        T, pipe = result["scope.y"][200], [*result["scope.u"][195:200], *[100] * 15]
        for power in pipe:
            T += (20 - T + 0.9 * power) * (1 - np.exp(-5 / 120))
        errors.append((scores[-1][0] - T) / scores[-1][1])
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 2.5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"esn.u_range": None}, "u_range is required"),
        ({"esn.y_range": [100, 20]}, r"low end below its high end, but has \[100, 20\]"),
        ({"esn.y_range": 100}, r"must be \[low, high\]"),
        ({"esn.u_range": [[0, 1], [0, 2]]}, "has 2 pairs, but u has width 1"),
        ({"esn.from_file": "nowhere.json"}, "nowhere.json"),
    ],
)
def test_bad_settings_are_explained(settings, message):
    with pytest.raises(bf.InputError, match=message):
        problem(settings=settings).check()


@pytest.mark.parametrize(
    ("settings", "warned"),
    [({}, []), ({"esn.y_range": [5, 6]}, ["y_range"]), ({"esn.u_range": [-1e4, 1e4]}, ["u_range"])],
)
def test_ranges_that_are_far_off_get_a_warning(settings, warned):
    loop = bf.load("duffing", variant="feedback")
    loop.set(settings)
    warnings = " ".join(loop.run(steps=10).summary["warnings"])
    assert [name for name in ("u_range", "y_range") if name in warnings] == warned


def test_missing_first_samples_do_not_pass_for_an_answer_of_the_plant():
    blocks = {
        "rig": {"type": "External", "inputs": 1, "outputs": 1},
        "idle": {"type": "Constant", "value": 0},
        "esn": {"type": "FeedbackESN", "u_range": [-1, 1], "y_range": [-2, 2]},
        "rls": {"type": "RLS"},
    }
    with diagram(
        blocks, "idle -> rig, esn.u", "rig -> esn.y, rls.y", "esn -> rls.features"
    ).start() as session:
        for y in np.nan, np.nan, 1.5, 1.5:
            session.step(y)
        c = session._simulation.arena.contexts["rls"]
    assert (c.first_output[0], c.fastest[0]) == (0.75, 0)
