"""Stepping a diagram in the place of its own plant."""

import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf


def assert_steps_as_it_runs(built, plant, **settings):
    result = built.run()
    with built.start(plant=plant, inputs=["ref"], **settings) as session:
        inputs = [
            session.step(y, ref=ref) for y, ref in zip(result["scope.y"], result["scope.ref"], strict=True)
        ]
        np.testing.assert_allclose(np.squeeze(inputs), result["scope.u"], atol=1e-9)
        assert np.ptp(inputs) > 0.1
        return session.result(), result


def lag(controller, wire, **plant):
    blocks = {
        "ref": {"type": "Reference", "shape": "steps", "levels": [1, -2], "every": 5},
        "plant": {"type": "StateSpace", "A": [[0.8, 0.1], [0, 0.5]], "B": [0, 1], "C": [[2, 1]], **plant},
        "ctrl": controller,
        "cost": {"type": "Cost"},
        "scope": {"type": "Scope"},
    }
    wires = (
        "ref -> ctrl.ref, cost.ref, scope.ref",
        "ctrl -> plant, cost.u, scope.u",
        "plant -> cost.y, scope.y",
    )
    return diagram(blocks, *wires, wire, steps=20)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_the_session_gives_the_runs_inputs_and_cost_and_saves(engine, tmp_path):
    built = lag({"type": "PID", "kp": 0.2, "ki": 0.05}, "plant -> ctrl.y")
    built.connect("plant.x -> scope.x")
    stepped, run = assert_steps_as_it_runs(built, "plant", engine=engine)
    assert stepped.metrics["cost"] == pytest.approx(run.metrics["cost"])
    stepped.save(tmp_path)
    assert "scope.x" not in bf.load_result(tmp_path).signals


@pytest.mark.parametrize("delay", [0, 2])
def test_an_output_that_tells_the_state_keeps_the_plants_model(delay):
    built = lag(
        {"type": "QPMPC", "Q": [1, 0.1]}, "plant.model -> ctrl.model", C=[[2, 1], [1, -1]], delay=delay
    )
    assert_steps_as_it_runs(built, "plant")


def test_one_that_does_not_asks_for_an_estimator():
    with pytest.raises(bf.InputError, match=r"ctrl \(QPMPC\) reads plant.model.*Estimator"):
        lag({"type": "QPMPC"}, "plant.model -> ctrl.model").start(plant="plant")


def test_a_subsystem_can_be_the_plant(tmp_path):
    inner = """
    inputs: [u]
    outputs: [y]
    blocks: {lag: {type: StateSpace, A: 0.8, B: 0.2, C: 1}, sensor: {type: Noise, sd: 0.1}}
    wires: [in.u -> lag -> sensor -> out.y]
    """
    built = lag({"type": "PID", "kp": 0.5}, "plant -> ctrl.y")
    built.remove("plant")
    built.add("plant", "Subsystem", file=write(tmp_path, inner))
    built.connect("ctrl -> plant -> ctrl.y, cost.y, scope.y")
    assert_steps_as_it_runs(built, "plant")[0].save(tmp_path / "result")


def test_an_input_holds_and_a_wrong_one_changes_nothing():
    session = lag({"type": "PID", "kp": 2}, "plant -> ctrl.y").start(plant="plant", inputs=["ref"])
    mistakes = {
        "needs a value for each input": {},
        "Did you mean 'ref'": {"reff": 1},
        "1 finite number": {"ref": [1, 2]},
    }
    for message, inputs in mistakes.items():
        with pytest.raises(bf.InputError, match=message):
            session.step(0, **inputs)
    assert (session.t, session.step(0, ref=3), session.step(1), session.step(1, ref=0)) == (0, 6, 4, -2)
