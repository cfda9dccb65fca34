import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf

PROCESS = """
inputs: [u]
outputs: [y]
blocks:
  valve: {type: Saturation, low: -0.8, high: 0.8}
  pipe: {type: Delay, steps: 3}
  tank:
    type: Plant
    states: {x: 0}
    inputs: [u]
    constants: {gain: 0.3}
    uncertain: {gain: [0.2, 0.4]}
    changes: [{at: 40, gain: 0.36}]
    next: {x: 0.8*x + gain*u}
  sensor: {type: TransferFunction, num: 0.5, den: [1, -0.5], period: 1}
  view: {type: Scope}
wires: [in.u -> valve -> pipe -> tank -> sensor -> out.y, tank -> view.level]
"""
SAME = {"type": "StateSpace", "A": [[0.8, 0], [0.5, 0.5]], "B": [0.3, 0], "C": [0, 1], "delay": 3}


def closed(plant, controller, *more, steps=40, **blocks):
    ref = {"type": "Reference", "shape": "steps", "levels": [1, -0.5], "every": 20}
    blocks = {
        "ref": ref,
        "plant": plant,
        "ctrl": {"horizon": 12, "R_du": 0.1, **controller},
        "s": {"type": "Scope"},
        **blocks,
    }
    wires = "ref -> ctrl.ref", "ctrl -> plant", "plant -> s.y", *(more or ["plant.model -> ctrl.model"])
    return diagram(blocks, *wires, steps=steps)


@pytest.fixture
def process(tmp_path):
    return {"type": "Subsystem", "file": write(tmp_path, PROCESS, "process.yaml")}


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_plant_drawn_from_blocks_is_controlled_as_the_same_plant_in_one_block(process, engine, caplog):
    controller = {"type": "QPMPC", "u_min": -0.79, "u_max": 0.79, "preview": True}
    drawn, whole = (closed(plant, controller).run(engine=engine) for plant in (process, SAME))
    np.testing.assert_allclose(drawn["s.y"], whole["s.y"], atol=1e-6)
    assert drawn.summary["warnings"] == []
    assert "slower" not in caplog.text


@pytest.mark.parametrize(
    "controller", [{"type": "QPMPC", "linearize": "trajectory"}, {"type": "MPPI"}, {"type": "UMPPI"}]
)
def test_its_limits_are_part_of_it(process, controller):
    bounded = closed(SAME, {"type": "QPMPC", "u_min": -0.8, "u_max": 0.8}).run()["s.y"]
    found = closed(process, {**controller, "u_min": -3, "u_max": 3}).run()["s.y"]
    np.testing.assert_allclose(found, bounded, atol=0.2)


def test_it_lends_its_equations_without_running_and_its_constants_can_be_estimated(process):
    wires = (
        "twin.model -> est.equations",
        "est.model -> ctrl.model",
        "plant -> est.y",
        "ctrl -> est.u",
        "est.estimates -> s.gain",
    )
    estimator = {"type": "Estimator", "R": 1e-6, "estimate": ["gain"]}
    controller = {"type": "QPMPC", "u_min": -0.79, "u_max": 0.79}
    result = closed({**SAME, "B": [0.25, 0]}, controller, *wires, steps=60, twin=process, est=estimator).run()
    assert result["s.gain"][-1] == pytest.approx(0.25, abs=0.005)
    assert result.summary["warnings"] == []


def test_it_is_drawn_and_reported(process, tmp_path):
    closed(process, {"type": "QPMPC"}, steps=3).run(out=tmp_path / "out")
    assert "(model)" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("inputs: [u]\noutputs", "inputs: [u, v]\noutputs", "only if it has one input and one output"),
        ("{type: Delay, steps: 3}", "{type: Noise}", r"plant/pipe \(Noise\) cannot be foreseen"),
        ("period: 1}", "period: 2}", "whole multiple of its model's"),
        ("steps: 3", "steps: -1", "steps must be greater"),
    ],
)
def test_one_that_cannot_be_a_model_says_why(tmp_path, old, new, words):
    plant = {"type": "Subsystem", "file": write(tmp_path, PROCESS.replace(old, new), "process.yaml")}
    with pytest.raises(bf.InputError, match=words):
        closed(plant, {"type": "QPMPC"}).check()


def test_its_dead_time_is_held_against_the_horizon(process, caplog):
    closed(process, {"type": "QPMPC", "horizon": 3}).check()
    assert "dead time of 3 s" in caplog.text
