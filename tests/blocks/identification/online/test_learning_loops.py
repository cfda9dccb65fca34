"""The learner on plants that are nonlinear or not what it first guesses, stepped from plain Python."""

from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import blockflow as bf
from blockflow.blocks.control.optimization import local_models
from blockflow.blocks.identification.online import constants, sample_weights
from blockflow.diagram import graph_of
from blockflow.simulation.engine.simulation import Simulation

QPMPC = {"type": "QPMPC", "linearize": "trajectory", "R_du": 1e-3}
PROBLEMS = Path(__file__).parents[4] / "benchmarks" / "problems"


def loop(width=1, levels=(0.4, -0.4), esn=None, **ctrl):
    diagram, ctrl = bf.Diagram(dt=1), {**QPMPC, "horizon": 15, **ctrl}
    diagram.add("rig", "External", outputs=width)
    diagram.add("ref", "Reference", shape="steps", levels=[[level] * width for level in levels], every=60)
    diagram.add("esn", "FeedbackESN", u_range=[[-1, 1]] * width, y_range=[-1, 1], **(esn or {}))
    diagram.add("rls", "RLS")
    diagram.add("ctrl", ctrl.pop("type"), u_min=[-1] * width, u_max=[1] * width, **ctrl)
    diagram.add("scope", "Scope")
    diagram.connect(
        "ref -> ctrl.ref, scope.ref",
        "rig.y -> esn.y, rls.y, scope.y",
        "esn.features -> rls.features",
        "rls.model -> ctrl.model",
        "ctrl.u -> rig.u, esn.u, scope.u",
    )
    return diagram


def run(diagram, plant, steps, width=1, delay=0, resets=(), announces=False):
    y, pipe = np.zeros(width), [np.zeros(width)] * delay
    with diagram.start() as session:
        for k in range(steps):
            if k in resets:
                y = np.array(resets[k], float)
                if announces:
                    session.new_episode()
            pipe.append(session.step(y))
            y = plant(y, pipe.pop(0))
    return session.result()


def bilinear(y, u):
    return 0.85 * y + 0.3 * u * (1 + 0.6 * y[::-1]) + [0.2 * y[0] * y[1], -0.1 * u[0] * u[1]]


def test_products_across_outputs_are_learned_and_saved(tmp_path, no_pictures):
    run(loop(2, (0.4, -0.4, 0.1)), bilinear, 150, width=2).save(tmp_path)
    model, u = (
        bf.load_model(tmp_path / "rls.model.json"),
        np.random.default_rng(0).uniform(-0.5, 0.5, (40, 2)),
    )
    y = [np.zeros(2)]
    for applied in u[:-1]:
        y.append(bilinear(y[-1], applied))
    np.testing.assert_allclose(model.simulate(u, y[:5]), y, atol=0.01)
    assert 4 <= len(model.network.factors) <= 20


@pytest.mark.parametrize("square", [0, 3e-4], ids=["linear", "all but linear"])
def test_a_linear_plant_gets_no_nonlinear_term(square, tmp_path, no_pictures):
    run(loop(), lambda y, u: 0.9 * y + 0.2 * u + square * u**2, 150).save(tmp_path)
    assert bf.load_model(tmp_path / "rls.model.json").network.first_lag == 0


@pytest.mark.parametrize(("lag", "delay"), [(0.85, 3), (0.9, 6), (0.8, 2)])
def test_a_wrong_guess_of_sign_costs_only_small_moves(lag, delay):
    def farthest(is_gentle):
        result = run(
            loop(esn={"gentle_start": is_gentle}), lambda y, u: lag * y - 4 * (1 - lag) * u, 60, delay=delay
        )
        assert result["scope.y"][-1] == pytest.approx(0.4, abs=1e-3)
        return np.abs(result["scope.u"][: delay + 1]).max(), np.abs(result["scope.y"]).max()

    (first_moves, gentle), (_, hard) = farthest(True), farthest(False)
    assert first_moves < 0.65 and gentle < 1 < hard


def test_the_first_moves_are_about_u0():
    result = run(loop(u0=-0.7, esn={"excitation": 0}), lambda y, u: 0.9 * y + 0.1 * (u + 0.7), 1)
    assert result["scope.u"][0] == pytest.approx(-0.7 + constants.FIRST_MOVE)


@pytest.mark.parametrize("level", [0.4, -0.4])
def test_the_first_probing_does_not_cancel_the_first_move(level):
    first = run(loop(levels=[level]), lambda y, u: y, 1)["scope.u"][0]
    assert first == pytest.approx(np.sign(level) * (constants.FIRST_MOVE + 0.25))


def test_with_output_bounds_umppi_passes_them_far_less_than_mppi_on_a_sensitive_plant():
    def outputs(controller):
        diagram = loop(levels=[0.3])
        diagram.remove("ctrl")
        diagram.add("ctrl", controller, horizon=15, R=1e-3, u_min=-1, u_max=1, y_min=-0.4, y_max=0.4)
        diagram.connect("ref -> ctrl.ref", "rls.model -> ctrl.model", "ctrl.u -> rig.u, esn.u, scope.u")
        return run(diagram, lambda y, u: 0.8 * y - 0.9 * u, 60, delay=1)["scope.y"]

    wary, bold = outputs("UMPPI"), outputs("MPPI")
    assert max(np.abs(wary).max() - 0.4, 0.01) < (np.abs(bold).max() - 0.4) / 5
    assert wary[-1] == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_loop_comes_back_from_where_its_gain_fades(seed):
    """By hand, the input roams and then rests on its bound. A polynomial fitted to that may reverse the gain."""
    rng, state = np.random.default_rng(seed), [0.0]
    by_hand = np.append(rng.uniform(-1, 1, 150).repeat(2) * np.linspace(0.3, 1, 300), np.ones(80))
    diagram = loop(levels=[1], horizon=10)
    diagram.set({"seed": seed, "ref.levels": [1, 0.2], "ref.every": len(by_hand)})
    diagram.add("hand", "Reference", shape="steps", levels=by_hand.tolist(), every=1)
    diagram.add("mode", "Switch", threshold=0.5)
    diagram.set(
        {"wires": ["ref -> mode.control", "hand -> mode.a", "ctrl.u -> mode.b", "mode -> rig.u, esn.u"]}
    )

    def titration(_, u):
        state[0] = 0.95 * state[0] + 0.05 * u
        return np.arcsinh(40 * state[0]) / 5

    result = run(diagram, titration, len(by_hand) + 100)
    assert result["scope.y"][-10:] == pytest.approx(0.2, abs=0.02)
    assert not [warning for warning in result.summary["warnings"] if "stayed far" in warning]


@pytest.mark.parametrize(
    ("load", "level", "is_warned"), [(1.5, 0.1, True), (0.5, 0.1, False), (0, 0.9, False)]
)
def test_an_output_that_stays_far_from_a_reference_that_it_had_reached_is_reported(load, level, is_warned):
    """The first load is more than the input can undo, and the last reference is out of reach."""
    loads = iter(np.repeat([0, load], [60, 140]))
    result = run(loop(levels=[level]), lambda y, u: 0.8 * y + 0.12 * (u + next(loads)), 200)
    assert any("y[0] stayed far" in warning for warning in result.summary["warnings"]) == is_warned


@pytest.mark.parametrize("seed", range(6))
def test_noise_does_not_pass_for_having_been_nearer_to_a_reference_that_is_out_of_reach(seed):
    rng, state = np.random.default_rng(seed), np.zeros(1)

    def plant(_, u):
        state[:] = 0.8 * state + 0.1 * u
        return state + rng.normal(0, 0.025)

    result = run(loop(levels=[0.9]), plant, 200)
    assert not [warning for warning in result.summary["warnings"] if "stayed far" in warning]


def test_a_plant_that_is_merely_slow_to_come_back_is_not_reported():
    diagram = loop(levels=[0.3, 0.05], horizon=30, R=1e-4)
    diagram.set({"ref.every": 400})
    result = run(diagram, lambda y, u: y + 0.0015 * u, 640)
    assert result["scope.y"][[399, 490, -1]] == pytest.approx([0.3, 0.165, 0.05], abs=0.01)
    assert not result.summary["warnings"]


def test_outputs_that_must_give_way_to_each_other_are_not_stranded():
    diagram = loop(2, levels=[0])
    diagram.set({"esn.u_range": [-1, 1], "ctrl.u_min": -1, "ctrl.u_max": 1})
    diagram.set({"ref.levels": [[-0.3, -0.3], [0.6, 0], [0.6, 0], [0.6, 0]]})
    result = run(diagram, lambda y, u: 0.8 * y - 0.2 * y**3 + 0.3 * u[0], 240, width=2)
    assert result["scope.y"][80:] == pytest.approx(0.3, abs=0.01)
    assert not result.summary["warnings"]


@pytest.mark.parametrize(
    "valve", [lambda u: u**3, lambda u: u - u.clip(-0.15, 0.1)], ids=["cubic", "dead zone"]
)
def test_an_imperfect_model_leaves_no_offset_and_no_burst(valve):
    result = run(loop(), lambda y, u: 0.5 * y / (1 + y**2) + valve(u), 300)
    errors = (result["scope.y"] - result["scope.ref"]).reshape(5, 60)
    assert np.abs(errors[:, 40:]).max() < 0.005


@pytest.mark.parametrize("announces", [True, False])
def test_a_jump_does_not_spoil_the_model(announces):
    resets = {45: [-0.6], 90: [0.2], 140: [0.3]}
    result = run(loop(), lambda y, u: 0.9 * y + 0.2 * u, 200, resets=resets, announces=announces)
    assert np.abs(result.health["rls.error"][170:]).max() < 1e-5
    assert np.abs(result.health["rls.error"][list(resets)]).min() > 0.05 or announces


CART_POLE = {
    "states": {"x": 0, "v": 0, "a": 0.03, "w": 0},
    "inputs": ["F"],
    "outputs": ["x", "a"],
    "substeps": 2,
    "terms": {
        "push": "(F + 0.05*w*w*sin(a))/1.1",
        "turn": "(9.8*sin(a) - cos(a)*push)/(0.5*(4/3 - 0.1*cos(a)^2/1.1))",
    },
    "derivatives": {"x": "v", "v": "push - 0.05*turn*cos(a)/1.1", "a": "w", "w": "turn"},
}


@pytest.mark.parametrize("seed", [105, 126])
def test_a_plan_that_runs_away_in_open_loop_does_not_drop_the_pole(seed):
    """With these seeds' noise, the line search from the last plan fails for many steps in a row."""
    diagram = bf.Diagram(dt=0.05, steps=400)
    diagram.add("ref", "Reference", shape="steps", levels=[[0, 0], [0.5, 0], [-0.5, 0], [0, 0]], every=5)
    diagram.add("plant", "Plant", **CART_POLE)
    diagram.add("ctrl", "QPMPC", linearize="trajectory", horizon=30, u_min=-10, u_max=10, Q=[1, 6.25], R=1e-5)
    diagram.add("scope", "Scope")
    diagram.add("sensor", "Noise", sd=[0.02, 0.008])
    diagram.add("esn", "FeedbackESN", u_range=[-10, 10], y_range=[[-1, 1], [-0.4, 0.4]])
    diagram.add("rls", "RLS")
    diagram.connect("ref -> ctrl.ref", "plant.y -> scope.y", "plant.y -> sensor -> esn.y, rls.y")
    diagram.connect("ctrl.u -> plant.u, esn.u", "esn.features -> rls.features", "rls.model -> ctrl.model")
    assert np.abs(diagram.run(seed=seed, engine="python")["scope.y"][:, 1]).max() < 0.8


@pytest.mark.parametrize("linearize", ["point", "trajectory"])
@pytest.mark.parametrize(("width", "delay"), [(1, 0), (1, 4), (2, 1)])
def test_the_riccati_recursion_on_the_live_states_plans_as_the_condensed_problem_does(
    linearize, width, delay, monkeypatch
):
    def inputs(by_stages):
        monkeypatch.setattr(local_models, "_prefers_stages", lambda *_: by_stages)
        plant = bilinear if width == 2 else lambda y, u: 0.8 * y - 0.2 * y**3 + 0.4 * u
        diagram = loop(width, linearize=linearize, solver="active_set", y_max=0.38, iterations=1)
        return run(diagram, plant, 70, width, delay)["scope.u"]

    np.testing.assert_allclose(inputs(True), inputs(False), atol=1e-5)


def test_after_the_plant_changes_a_reversed_slope_holds_no_input_on_its_bound():
    """One run in twelve takes a detour. Without the linear model's turn, those go hundreds of degrees off."""
    ship = bf.load(PROBLEMS / "ship.yaml")
    ship.set({"ctrl.type": "QPMPC", "steps": 800, "change_at": "360*dt"})
    headings = np.array([ship.run(seed=seed, engine="python")["scope.y"] for seed in range(100, 140)])
    assert np.abs(headings - 100).max() < 60


def test_the_loop_ends_at_its_reference_after_a_change_of_the_plant():
    diagram = bf.load(PROBLEMS / "inverse_response.yaml")
    diagram.set({"ctrl.type": "QPMPC", "steps": 800, "change_at": "360*dt"})
    result = diagram.run(seed=114, engine="python")
    assert result["scope.y"][-1] == pytest.approx(result["scope.ref"][-1], abs=10)


@pytest.mark.parametrize("seed", [115, 134, 141, 149, 161, 216])
def test_the_large_errors_after_a_change_of_the_plant_are_not_turned_away_as_jumps(seed):
    """With these seeds, the first fit to the old and the new samples together has the wrong sign."""
    diagram = bf.load(PROBLEMS / "inverse_response.yaml")
    diagram.set({"ctrl.type": "QPMPC", "steps": 500, "change_at": "360*dt"})
    assert diagram.run(seed=seed, engine="python")["scope.y"][450:] == pytest.approx(600, abs=10)


@pytest.mark.parametrize("seed", [114, 125, 131, 136])
def test_umppi_settles_where_too_high_an_order_would_fit_a_little_better(seed):
    ship = bf.load(PROBLEMS / "ship.yaml")
    ship.set({"ctrl.type": "UMPPI"})
    assert abs(ship.run(seed=seed, engine="python")["scope.u"][-20:]).max() < 1


def test_errors_in_a_region_that_is_new_are_not_put_down_to_a_change_of_the_plant():
    """The pendulum is balanced for a while, and then put to hang."""
    diagram, faded = bf.load("swing_up"), 0
    diagram.set({"plant.x0": [0.1, 0], "plant.next.angle": "3 if abs(t - 6) < 0.01 else angle + 0.05*later"})
    for seed in range(6):
        diagram.set({"seed": seed})
        simulation = Simulation(graph_of(diagram), "python")
        simulation.advance(200)
        faded += 1 - simulation.arena.contexts["rls"].tally[sample_weights.SETTLED] / 199
    assert faded < 3  # about 1 as a rule, and over 5 if the model takes no account of its own ignorance


@pytest.mark.parametrize("seed", range(100, 104))
def test_qpmpc_takes_a_learned_model_past_an_input_at_which_the_gain_is_zero(seed):
    diagram = loop(levels=(1 / 3, -1 / 6, 2 / 3, -0.5), horizon=3, R=1e-3, R_du=0)
    diagram.set({"seed": seed})
    result = run(diagram, lambda y, u: y / (1 + 36 * y * y) + 4 / 3 * u**3, 480)
    error = (result["scope.y"] - result["scope.ref"])[240:].reshape(4, 60)
    assert abs(error[:, 5:]).max() < 0.1


@pytest.mark.parametrize(
    "poles", [(0.93, 0), (0.9, 0.7), (1.1, 0)], ids=["first order", "second order", "unstable"]
)
@pytest.mark.parametrize("load", [0.45, -0.6, 0.66])
@pytest.mark.parametrize("seed", range(4))
def test_a_load_that_needs_inputs_never_tried_is_rejected_without_a_burst(poles, load, seed):
    loads, lag, diagram = iter(np.repeat([0, load], [150, 60])), [0.0], loop(levels=[0.1])
    diagram.set({"seed": seed})

    def plant(y, u):
        lag[0] = poles[1] * lag[0] + (1 - poles[1]) * (u[0] + next(loads))
        return poles[0] * y + 0.67 * lag[0]

    errors = abs(run(diagram, plant, 210)["scope.y"] - 0.1)
    assert errors[150:].max() < 1.5 * 0.67 * abs(load)  # the first sample's error cannot be helped
    assert errors[170:].max() < 0.01


@pytest.mark.parametrize("seed", range(100, 112))
def test_on_a_gain_that_grows_with_the_input_the_output_stays_in_its_range(seed):
    diagram = loop(levels=(1 / 3, -1 / 6, 2 / 3, -0.5), horizon=3, R=1e-3, R_du=0)
    diagram.set({"seed": seed})
    assert abs(run(diagram, lambda y, u: y / (1 + 36 * y * y) + 4 / 3 * u**3, 240)["scope.y"]).max() < 1


@pytest.mark.parametrize("end", [-1, 1])
def test_a_sensor_that_saturates_at_an_end_of_the_range_does_not_spoil_the_model(end, tmp_path, no_pictures):
    state = np.zeros(2)

    def plant(_, u):
        state[1] = 0.5 * state[1] + 0.5 * u[0]
        state[0] = 0.9 * state[0] + 0.2 * state[1]
        return np.clip(state[:1], -1, 1)

    result = run(loop(levels=(0.4, -0.4, 1.1 * end, 0.2)), plant, 200)
    assert (result["scope.y"] == end).sum() > 40
    result.save(tmp_path)
    u = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 1))
    y = scipy.signal.lfilter([0, 0.1], np.poly([0.5, 0.9]), u, axis=0)
    np.testing.assert_allclose(bf.load_model(tmp_path / "rls.model.json").simulate(u, y[:5]), y, atol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_doubtful_gain_does_not_cost_an_output_its_nonlinear_terms_in_the_other_outputs(seed):
    rng, diagram = np.random.default_rng(seed), loop(2, (0.7, -0.7), Q=[1, 0], R=1e-3)
    diagram.connect("rls.error -> scope.error")

    def plant(y, u):
        weak = 0.03 * u[0] * (1 + 2 * y[0])
        return np.array([0.8 * y[0] + 0.3 * u[0], 0.5 * y[1] + 0.6 * y[0] ** 2 + weak + rng.normal(0, 0.003)])

    errors = run(diagram, plant, 300, width=2)["scope.error"][130:, 1]
    assert abs(errors).max() < 0.1  # the weak term may be set aside, but not the square, which swings by 0.3


@pytest.mark.parametrize("seed", range(6))
def test_a_gain_that_was_seen_on_one_side_only_does_not_hold_the_loop_at_a_false_extremum(seed):
    """A square fits the first set point's data, and its vertex lies short of the second."""
    diagram = loop(levels=(0.3, -0.4), horizon=5, R=1e-3, R_du=0, u0=0.3)
    rng, state = np.random.default_rng(seed), np.zeros(1)
    diagram.set({"seed": seed})

    def plant(_, u):
        state[:] = 0.3 * state + 1.2 * u * abs(u)
        return state + rng.normal(0, 0.02)

    assert run(diagram, plant, 120)["scope.y"][100:].mean() == pytest.approx(-0.4, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_at_a_true_extremum_the_linear_model_gets_one_turn_and_the_loop_then_rests(seed):
    diagram = loop(levels=[0.8], R=1e-4)
    diagram.set({"seed": seed})
    y = run(diagram, lambda y, u: 0.7 * y + 0.3 * (1.6 * u - 1.6 * u * u), 300)["scope.y"]
    assert y[100:] == pytest.approx(0.4, abs=0.005)


def test_a_model_that_is_saved_in_the_linear_models_turn_keeps_its_nonlinear_terms():
    diagram = loop(levels=[0.2, -0.3, 0.8], R=1e-4)
    diagram.set({"steps": 180})
    diagram.remove("rig")
    diagram.add("rig", "Plant", states={"y": 0}, inputs=["u"], next={"y": "0.7*y + 0.48*(u - u^2)"})
    diagram.connect("rig.y -> esn.y, rls.y, scope.y", "ctrl.u -> rig.u")
    simulation = Simulation(graph_of(diagram), "python")
    simulation.advance(120)
    rls = simulation.arena.contexts["rls"]
    while not rls.is_linear[0]:
        assert len(simulation.advance(1)) and simulation.tick < 180
    nonlinear = slice(rls.features.network.first_lag)
    assert rls.learner.weights[:, nonlinear].any() and not rls.readout[:, nonlinear].any()


def test_under_a_load_that_is_more_than_it_can_undo_the_input_rests_on_its_bound():
    loads = iter(np.repeat([0, 1.5], [60, 140]))
    result = run(loop(levels=[0.1]), lambda y, u: 0.8 * y + 0.12 * (u + next(loads)), 200)
    assert result["scope.u"][120:] == pytest.approx(-1, abs=1e-4)


def test_sensor_noise_at_rest_is_not_taken_for_an_offset():
    """The fourth-order plant magnifies an offset in its equation more than a hundred times."""
    diagram, errors = bf.load(PROBLEMS / "two_masses.yaml"), []
    diagram.add("sensor", "Noise", sd=0.04)
    diagram.set({"ctrl.type": "QPMPC", "wires": ["plant.y -> sensor.u", "sensor -> esn.y, rls.y"]})
    for seed in range(6):
        result = diagram.run(seed=seed, engine="python")
        errors.append((result["scope.y"] - result["scope.ref"]).reshape(4, 100)[2:, 30:].std(axis=1))
    assert np.max(errors) < 2 * 0.04


def test_a_noisy_levitator_that_answers_slowly_is_caught_in_time():
    """It falls in about 2% of runs, and in 10% if an input whose gain is in doubt is not held."""

    def falls(seed):
        rng, state, diagram = np.random.default_rng(seed), np.zeros(2), loop(levels=[0.3], R=1e-3, R_du=0)
        diagram.set({"seed": seed})

        def plant(_, u):
            state[1] += 0.008 * (1 - ((1 + u[0]) / (1 + state[0] / 2)) ** 2)
            state[0] += state[1]
            return state[:1] + rng.normal(0, 0.02)

        return abs(run(diagram, plant, 60)["scope.y"]).max() > 0.7

    assert np.mean([falls(seed) for seed in range(150)]) < 0.05


def test_a_zigzag_far_from_the_reference_is_not_taken_for_progress():
    loads = iter(np.append(np.zeros(60), np.tile([1, 4], 70)))
    result = run(loop(levels=[0.1]), lambda y, u: 0.6 * y + 0.16 * (u + next(loads)), 200)
    assert any("y[0] stayed far" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_second_move_is_larger_only_if_the_first_took_the_output_toward_its_reference(sign):
    first, second = run(loop(levels=[0.8]), lambda y, u: 0.98 * y + sign * 0.02 * u, 2)["scope.u"]
    assert (abs(second) > first) == (sign > 0)


def test_an_output_that_is_driven_off_before_it_got_to_its_reference_is_reported():
    result = run(loop(levels=[-0.3]), lambda y, u: 0.8 * y + 0.12 * (u + 2), 120)
    assert any("y[0] stayed far" in warning for warning in result.summary["warnings"])
