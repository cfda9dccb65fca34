"""Stepping a diagram in the place of its own plant."""

import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.language.graph.cutting import plant_of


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


def test_a_missing_sample_is_refused_where_it_would_become_the_state():
    session = lag({"type": "LQR"}, "plant.model -> ctrl.model", C=[[2, 1], [1, -1]]).start(plant="plant")
    with pytest.raises(bf.InputError, match="must be finite"):
        session.step([0, np.nan])
    assert session.t == 0


UPSET = {"upset": {"type": "Step"}, "sum": {"type": "Sum"}}


@pytest.mark.parametrize(
    ("changes", "inputs", "warning"),
    [
        ({}, ["ref"], None),
        ({**UPSET, "wires": ["plant -> sum.a", "upset -> sum.b", "sum -> ctrl.y"]}, [], "upset (Step) stays"),
        ({**UPSET, "wires": ["ctrl -> sum.a", "upset -> sum.b", "sum -> plant"]}, [], "upset (Step) stays"),
        ({**UPSET, "wires": ["ctrl -> sum.a", "upset -> sum.b", "sum -> plant"]}, ["upset"], None),
        (
            {"lost": {"type": "Dropout", "outages": [[1, 2]]}, "wires": ["plant -> lost -> ctrl.y"]},
            [],
            "lost (Dropout) stays",
        ),
        ({"idle": {"type": "Step"}, "wires": ["idle -> scope.idle"]}, ["idle"], "idle has no effect"),
        ({"plant.period": 2}, ["ref"], "once in each period"),
        ({"plant.period": 2, "ctrl.period": 2}, ["ref"], None),
    ],
)
def test_what_will_differ_on_a_rig_gets_a_warning_at_the_start(changes, inputs, warning, caplog):
    built = lag({"type": "PID"}, "plant -> ctrl.y")
    for name, entry in changes.items():
        if isinstance(entry, dict):
            built.add(name, entry["type"], **{key: entry[key] for key in entry.keys() - {"type"}})
        else:
            built.set({name: entry})
    warnings = built.start(plant="plant", inputs=inputs).result().summary["warnings"]
    assert [warning in text and text in caplog.text for text in warnings] == [True] * bool(warning)


def test_an_input_loses_its_preview_and_says_so(caplog):
    built = lag({"type": "QPMPC", "preview": True}, "plant.model -> ctrl.model", C=[[2, 1], [1, -1]])
    built.start(plant="plant")
    assert "preview" not in caplog.text
    built.start(plant="plant", inputs=["ref"])
    assert "`preview` takes it as constant" in caplog.text


def test_a_plant_with_an_offset_is_refused():
    with pytest.raises(bf.InputError, match="has an offset"):
        lag({"type": "PID"}, "plant -> ctrl.y", period=2, offset=1).start(plant="plant")


@pytest.mark.parametrize(
    ("name", "plant"), [("wood_berry", "column"), ("cruise", "car"), ("duffing", "plant")]
)
def test_the_evident_plant(name, plant):
    assert plant_of(graph_of(bf.load(name))) == plant


def test_a_loop_with_no_evident_plant_asks_for_one():
    blocks = {"ref": {"type": "Step"}, "ctrl": {"type": "PID"}, "tank": {"type": "Integrator"}}
    with pytest.raises(bf.InputError, match="--plant none"):
        plant_of(graph_of(diagram(blocks, "ref -> ctrl.ref", "ctrl -> tank -> ctrl.y")))
