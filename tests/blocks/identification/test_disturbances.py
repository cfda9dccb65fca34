"""Measured disturbances in learned models."""

import json

import numpy as np
import pytest
from helpers import diagram, playback
from scipy.signal import lfilter

import blockflow as bf

PLANT = {"type": "StateSpace", "A": 0.9, "B": 0.1, "E": -0.2, "delay": 2}
WEATHER = {"type": "Reference", "shape": "steps", "levels": [0.5, -0.5, 0.2, -0.3], "every": 15}
ESN = {"type": "FeedbackESN", "u_range": [-3, 3], "y_range": [-1, 1]}


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    u, d = np.random.default_rng(0).uniform(-2, 2, (2, 60)).repeat(5, axis=1)
    y = lfilter([0, 0, 0, 0.1], [1, -0.9], u) - lfilter([0, 0.2], [1, -0.9], d)
    path = tmp_path_factory.mktemp("fit") / "model.json"
    bf.fit({"u": u, "d": d, "y": y}, "u", "y", disturbances="d", dt=1, effort=0.01).model.save(path)
    return path


def loop(*wires, plant=PLANT, ctrl=None, **blocks):
    ctrl = {"type": "QPMPC", "R_du": 0.01, "u_min": -3, "u_max": 3, **(ctrl or {})}
    blocks |= {
        "ref": {"type": "Reference", "value": 0},
        "d": WEATHER,
        "plant": plant,
        "ctrl": ctrl,
        "s": {"type": "Scope"},
    }
    return diagram(
        blocks, "ref -> ctrl.ref", "d -> plant.d", "ctrl -> plant.u", "plant.y -> s.y", *wires, steps=180
    )


def learning(esn, *wires, **more):
    wired = "plant.y -> esn.y, rls.y", "ctrl -> esn.u", "esn -> rls", "rls.model -> ctrl.model"
    return loop(*wired, *wires, esn=esn, rls={"type": "RLS"}, **more)


def late_error(built):
    return np.sqrt(np.mean(built.run()["s.y"][-60:] ** 2))


@pytest.mark.parametrize(("kind", "preview"), [("QPMPC", False), ("QPMPC", True), ("UMPPI", True)])
def test_the_learner_comes_to_reject_a_disturbance_as_the_true_model_does(kind, preview):
    ctrl = {"type": kind, "preview": preview}
    learned = late_error(learning({**ESN, "d_range": [-1, 1]}, "d -> esn.d", ctrl=ctrl))
    assert learned == pytest.approx(late_error(loop("plant.model -> ctrl.model", ctrl=ctrl)), rel=0.2)
    assert learned < 0.8 * late_error(learning(ESN, ctrl=ctrl))


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_fitted_plant_answers_both_signals(model_file, engine):
    blocks = {"u": playback(np.sin(np.arange(120))), "d": WEATHER, "true": PLANT, "s": {"type": "Scope"}}
    blocks["fitted"] = {"type": "FittedPlant", "file": model_file}
    wires = "u -> true.u, fitted.u", "d -> true.d, fitted.d", "true.y -> s.true", "fitted.y -> s.fitted"
    result = diagram(blocks, *wires, steps=120).run(engine=engine)
    np.testing.assert_allclose(result["s.fitted"][60:], result["s.true"][60:], atol=2e-3)


@pytest.mark.parametrize("preview", [False, True])
def test_a_fitted_model_controls_as_the_true_one(model_file, preview):
    ctrl = {"preview": preview}
    wires = "plant.y -> m.y", "ctrl -> m.u", "d -> m.d", "m.model -> ctrl.model"
    loops = (
        loop(*wires, m={"type": "FittedModel", "file": model_file}, ctrl=ctrl),
        loop("plant.model -> ctrl.model", plant={"type": "FittedPlant", "file": model_file}, ctrl=ctrl),
        learning({"type": "FeedbackESN", "from_file": model_file}, "d -> esn.d", ctrl=ctrl),
    )
    exact = late_error(loop("plant.model -> ctrl.model", ctrl=ctrl))
    assert [late_error(each) for each in loops] == pytest.approx([exact] * 3, rel=0.05)


def test_only_a_model_with_disturbances_needs_the_new_format(tmp_path):
    learning({**ESN, "d_range": [-1, 1]}, "d -> esn.d").run(out=tmp_path / "with", steps=5)
    learning(ESN).run(out=tmp_path / "without", steps=5)
    files = [tmp_path / name / "rls.model.json" for name in ("with", "without")]
    assert [json.loads(file.read_text())["format"] for file in files] == [2, 1]
    assert [bf.load_model(file).disturbances for file in files] == [1, 0]


def test_the_wire_and_the_model_must_agree(model_file):
    for built, words in (
        (learning(ESN, "d -> esn.d"), "no disturbances. Give d_range"),
        (learning({**ESN, "d_range": [0, 1]}), "SOURCE -> esn.d"),
        (learning({"type": "FeedbackESN", "from_file": model_file}), "SOURCE -> esn.d"),
    ):
        with pytest.raises(bf.InputError, match=words):
            built.check()
