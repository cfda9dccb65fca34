"""Dead time and measured disturbances, in the plants and in their models."""

import control
import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.simulation.engine.simulation import Simulation

DT, STEPS = 0.5, 24
U, D = np.random.default_rng(0).normal(size=(STEPS, 2)), np.random.default_rng(1).normal(size=STEPS)


class Lag(bf.PlantBlock):
    states = {"x": 0}
    inputs = ["a", "b"]
    disturbances = ["load"]

    @staticmethod
    def derivatives(x, u, p):
        return (u[0] - 3 * u[-1] + 0.5 * p.load - x[0]) / 2


EQUATIONS = {"states": {"x": 0}, "inputs": ["a", "b"], "disturbances": ["load"]}
PLANTS = {
    "equations": {
        "type": "Plant",
        **EQUATIONS,
        "derivatives": {"x": "(a - 3*b + 0.5*load - x)/2"},
        "substeps": 20,
    },
    "python": {"type": Lag, "substeps": 20},
    "linear": {"type": "StateSpace", "A": -0.5, "B": [[0.5, -1.5]], "E": 0.25, "continuous": True},
}


def lag(u, delay, before=0.0):
    """The closed form: each change of a held input starts a step response when its dead time is over."""
    t = DT * np.arange(STEPS)
    since = (t[:, None] - t - delay).clip(0)
    return (1 - np.exp(-since / 2)) @ np.diff(u, prepend=before) + before * (1 - np.exp(-t / 2))


def driven(plant, u=U):
    blocks = {"u": playback(u, DT), "d": playback(D, DT), "plant": plant, "s": {"type": "Scope"}}
    wires = ["u -> plant.u", "plant.y -> s.y", *["d -> plant.d"] * (plant["type"] != "TransferFunction")]
    return diagram(blocks, *wires, dt=DT, steps=STEPS)


@pytest.mark.parametrize("engine", ["python", "compiled"])
@pytest.mark.parametrize("plant", PLANTS)
def test_whole_and_fractional_dead_times_are_exact(plant, engine, caplog):
    for delay in [1.5, 0], [0.2, 1.35]:
        y = driven({**PLANTS[plant], "delay": delay, "u0": [2, 0]}).run(engine=engine)["s.y"]
        np.testing.assert_allclose(
            y, lag(U[:, 0], delay[0], 2) - 3 * lag(U[:, 1], delay[1]) + lag(D, 0) / 2, atol=1e-8
        )
    assert "slower" not in caplog.text


def model_at(built, tick):
    built.add(
        "reader",
        Reader,
        widths=(
            len(graph_of(built).nodes["u"].block.levels.T),
            graph_of(built).nodes["plant"].site.widths["y"],
        ),
    )
    built.connect("plant.model -> reader")
    simulation = Simulation(graph_of(built), "python")
    simulation.advance(tick + 1)
    return simulation.arena.contexts["reader"].model


class Reader(bf.Block):
    widths: tuple[int, int]

    def ports(self):
        return {"model": bf.Input(self.widths, kind=bf.Model)}


def assert_predicts(model, plan, expected):
    """By every means that a model has."""
    state, stepped = model.state, [model.output]
    for ahead, u in enumerate(plan):
        following, A, B = model.tangent(state, u, ahead)
        other = model.tangent(state + 1, u + 2, ahead).state
        np.testing.assert_allclose(other - following, A.sum(axis=1) + 2 * B.sum(axis=1), atol=1e-7)
        stepped.append(model.observe(state := following)[0])
    found = [stepped, model.rollout(plan[..., None].repeat(3, axis=2))[:, 0, :, 2]]
    for along in (False, True):
        outputs, sensitivity = model.linearize(plan + 1, along)
        found.append(outputs - sensitivity.sum(axis=(2, 3)))
    for outputs in found:
        np.testing.assert_allclose(np.reshape(outputs, expected.shape), expected, atol=1e-7)


@pytest.mark.parametrize("hold", [1, 3])
@pytest.mark.parametrize("plant", PLANTS)
def test_the_model_predicts_the_plant_with_its_past_inputs_and_the_disturbances_future(plant, hold):
    entry, plan = {**PLANTS[plant], "delay": [0.2, 1.35]}, U[:5] + 1
    u = np.vstack([U[:6], plan.repeat(hold, axis=0), U])[:STEPS]
    model = model_at(driven(entry, u), 6).held(hold)
    assert_predicts(model.previewing(), plan, driven(entry, u).run()["s.y"][6::hold][:6])
    steady = lag(u[:, 0], 0.2) - 3 * lag(u[:, 1], 1.35) + lag(D[np.minimum(range(STEPS), 6)], 0) / 2
    assert_predicts(model, plan, steady[6::hold][:6])


def test_a_disturbance_whose_future_is_unknown_holds_under_preview():
    built = driven(PLANTS["linear"])
    built.add("sensor", "Noise", sd=0)
    built.set({"wires": "d -> sensor -> plant.d"})
    model = model_at(built, 6)
    np.testing.assert_array_equal(
        model.previewing().rollout(np.ones((4, 2, 1))), model.rollout(np.ones((4, 2, 1)))
    )


MATRIX = {
    "type": "TransferFunction",
    "continuous": True,
    "num": [[[1], [3, 1]], [[0], [2, 0, 5]]],
    "den": [[[2, 1], [1, 1]], [[1], [1, 0.4, 2]]],
}


@pytest.mark.parametrize("engine", ["python", "compiled"])
@pytest.mark.parametrize("delay", [0, [[0.7, 1], [0, 0.25]], [0.3, 0]])
def test_a_matrix_of_transfer_functions_is_python_controls_on_a_fine_grid(delay, engine):
    fine, expected = 0.05, np.zeros((STEPS, 2))
    for (row, column), seconds in np.ndenumerate(np.broadcast_to(delay, (2, 2))):
        entry = control.c2d(control.tf(MATRIX["num"][row][column], MATRIX["den"][row][column]), fine)
        u = np.append(np.zeros(round(seconds / fine)), U[:, column].repeat(10))
        expected[:, row] += control.forced_response(entry, U=u).outputs[::10][:STEPS] if row <= column else 0
    np.testing.assert_allclose(
        driven({**MATRIX, "delay": delay}).run(engine=engine)["s.y"], expected, atol=1e-8
    )


@pytest.mark.parametrize(
    "entry", [{**MATRIX, "delay": [[0.7, 1], [0, 0.25]]}, {**MATRIX, "num": 2, "den": [1, 1, 3]}]
)
def test_a_transfer_function_has_a_model(entry):
    assert_predicts(model_at(driven(entry), 6), U[6:14], driven(entry).run()["s.y"][6:15])


def test_a_dead_time_that_is_whole_but_for_rounding_is_whole():
    blocks = {"u": {"type": "Reference", "value": 1}, "s": {"type": "Scope"}}
    blocks["plant"] = {"type": "StateSpace", "A": 0, "B": 1, "delay": 0.3}
    assert diagram(blocks, "u -> plant -> s.y", dt=0.1, steps=6).run()["s.y"].tolist() == [0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({**PLANTS["linear"], "delay": -1}, "delay must not be negative"),
        ({**PLANTS["linear"], "delay": 0.3, "continuous": False}, "whole number of periods"),
        ({**PLANTS["linear"], "delay": 1e10}, "GB of memory"),
        ({**PLANTS["linear"], "delay": [1, 2, 3]}, "delay has size 3"),
        ({**PLANTS["linear"], "E": [[1], [2]]}, "E has 2 rows"),
        ({**PLANTS["equations"], "outputs": ["x + load"]}, "use the input 'load'"),
        ({**PLANTS["equations"], "uncertain": {"k": [1, 2]}}, "uncertain.k is not a constant"),
        (
            {**PLANTS["equations"], "constants": {"k": 1}, "uncertain": {"k": [2, 1]}},
            r"must be \[low, high\]",
        ),
        ({**MATRIX, "num": [[1, 2], [3, 4]]}, r"nested as \[output\]\[input\]"),
        ({**MATRIX, "den": [[[1, 1]]]}, "den must have 2 rows of 2"),
        ({**MATRIX, "delay": [1, 2, 3]}, "delay must be a number, 2 numbers"),
    ],
)
def test_what_cannot_be_meant_is_refused(entry, words):
    with pytest.raises(bf.InputError, match=words):
        driven(entry).check()
