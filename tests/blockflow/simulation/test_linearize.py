import control
import numpy as np
import pytest
from helpers import diagram, write
from scipy.linalg import expm

import blockflow as bf

DT = 0.1
PLANT = control.tf([2], [1, 1.4, 2])
SAMPLED = PLANT.sample(DT)
Z = control.tf([1, 0], [1], DT)
PI = 0.8 + 0.5 * DT / (Z - 1)


def assert_same_system(ours, theirs, tolerance=1e-8):
    assert ours.dt == pytest.approx(theirs.dt)
    points = np.exp(1j * np.linspace(0.05, 3, 12))
    np.testing.assert_allclose(ours(points), theirs(points), rtol=tolerance, atol=tolerance)


def loop(plant=PLANT, dt=DT, value=1, **pid):
    built = diagram(
        {"ref": {"type": "Reference", "value": value}, "pid": {"type": "PID", "kp": 0.8, "ki": 0.5, **pid}},
        "ref -> pid.ref",
        "pid -> plant -> pid.y",
        dt=dt,
    )
    built.add("plant", plant)
    return built


def chain(entry, value=0.0):
    return diagram({"ref": {"type": "Reference", "value": value}, "block": entry}, "ref -> block", dt=DT)


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("ref", "plant", control.feedback(PI * SAMPLED)),
        ("pid.u", "plant.y", control.feedback(SAMPLED, PI)),
        ("plant.y", "plant.y", control.feedback(1, PI * SAMPLED)),
        ("plant.u", "plant.y", SAMPLED),
        ("plant.u", "pid.u", -PI * SAMPLED),
        ("pid.ref", "pid.u", control.feedback(PI, SAMPLED)),
    ],
)
@pytest.mark.parametrize("at", [0, 3])
def test_an_input_port_opens_the_loop_and_an_output_leaves_it_closed(source, target, expected, at):
    assert_same_system(loop().linearize(source, target, at=at), expected)


def test_only_the_states_that_matter_remain_and_signals_keep_their_names():
    system = loop().linearize(["ref", "pid.u"], ["plant.y", "pid.u"])
    assert (system.input_labels, system.output_labels) == (["ref_y", "pid_u"], ["plant_y", "pid_u"])
    expected = control.feedback(PI * SAMPLED).poles()
    np.testing.assert_allclose(np.sort_complex(system.poles()), np.sort_complex(expected), atol=1e-9)


def test_a_pid_is_taken_as_running_even_at_the_first_tick():
    derivative = 0.3 * (Z - 1) / ((0.05 + DT) * Z - 0.05)
    system = loop(kd=0.3, filter_time=0.05).linearize("pid.y", "pid.u")
    assert_same_system(system, -(PI + derivative))


@pytest.mark.parametrize("seed", range(5))
def test_a_random_loop_with_dead_time_agrees_with_control_feedback(seed):
    rng = np.random.default_rng(seed)
    plant, regulator = (
        control.ss(*(0.4 * rng.normal(size=shape) for shape in [(n, n), (n, 2), (2, n), (2, 2)]), DT)
        for n in (4, 2)
    )
    blocks = {
        "ref": {"type": "Reference", "value": rng.normal(size=2)},
        "error": {"type": "Sum", "signs": "+-"},
        "late": {"type": "Delay", "steps": 2},
    }
    built = diagram(blocks, "ref -> error.a -> ctrl -> late -> plant -> error.b", dt=DT)
    built.add("plant", plant)
    built.add("ctrl", regulator)
    delay = control.ss(np.zeros((2, 2)), np.eye(2), np.eye(2), 0, DT)
    expected = control.feedback(plant * delay * delay * regulator, np.eye(2))
    assert_same_system(built.linearize("ref", "plant", at=0.5), expected)


@pytest.mark.parametrize("angle", [0, np.pi])
def test_a_pendulum_at_rest_matches_its_closed_form(angle):
    built = chain({"type": "Pendulum", "x0": [angle, 0], "substeps": 40})
    system = built.linearize("block.u", "block.y")
    exact = expm(DT * np.array([[0, 1, 0], [-9.81 * np.cos(angle), -0.1, 1], [0, 0, 0]]))
    np.testing.assert_allclose(np.hstack([system.A, system.B]), exact[:2], atol=1e-9)
    np.testing.assert_allclose(system.C, np.eye(2), atol=1e-9)


def test_the_operating_point_is_where_the_run_has_got_to():
    built = chain({"type": "Duffing"}, value=2)  # it settles at z = 1, where the stiffness is 1 + 3z²
    assert built.linearize("ref", "block").dcgain() == pytest.approx(1, rel=1e-3)
    assert built.linearize("ref", "block", at=60).dcgain() == pytest.approx(1 / 4, rel=1e-6)


def test_a_fast_plant_under_a_slow_controller_gives_a_system_at_the_slow_period():
    built = loop(dt=DT / 5, period=DT)
    assert_same_system(built.linearize("ref", "plant", at=1), control.feedback(PI * SAMPLED))
    assert_same_system(built.linearize("plant.u", "plant.y"), PLANT.sample(DT / 5))


@pytest.mark.parametrize("at", [0, 0.1, 0.7])
def test_periods_that_do_not_divide_each_other_reproduce_the_run(at):
    built = loop(value=0, period=0.2)
    built.set({"plant.period": 0.3, "ref.shape": "steps", "ref.levels": [1], "ref.times": [at]})
    built.add("scope", "Scope")
    built.connect("plant -> scope.y")
    system = built.linearize("ref", "plant", at=at)
    assert system.dt == pytest.approx(0.6)
    run = built.run(steps=120)["scope.y"][round(at / DT) :: 6]
    np.testing.assert_allclose(
        control.step_response(system, 0.6 * np.arange(len(run))).outputs, run, atol=1e-8
    )


def test_a_block_inside_a_subsystem_is_named_by_its_path(tmp_path):
    write(
        tmp_path,
        "{inputs: [u], outputs: [y], blocks: {k: {type: Gain, gain: 3}}, wires: [in.u -> k -> out.y]}",
    )
    built = chain({"type": "Subsystem", "file": tmp_path / "loop.yaml"})
    assert built.linearize("ref", "block/k").D.item() == pytest.approx(3)
    with pytest.raises(bf.InputError, match="such as block/k"):
        built.linearize("ref", "block")


@pytest.mark.parametrize(("value", "slope"), [(0.5, 1), (2, 0)])
def test_a_saturation_has_a_slope_away_from_its_limits(value, slope):
    built = chain({"type": "Saturation", "low": -1, "high": 1}, value)
    assert built.linearize("ref", "block").D.item() == pytest.approx(slope)


@pytest.mark.parametrize(
    ("expression", "value", "slope"),
    [
        ("u**2", 0, 0),
        ("u**3", 0, 0),
        ("100*u**3", 0, 0),
        ("u*abs(u)", 0, 0),
        ("sqrt(u)", 1e6, 5e-4),
        ("u + 1e6", 0, 1),
    ],
)
def test_smooth_functions_are_not_taken_for_corners(expression, value, slope):
    built = chain({"type": "Expression", "inputs": ["u"], "expression": expression}, value)
    assert built.linearize("ref", "block").D.item() == pytest.approx(slope, rel=1e-5, abs=1e-4 * (not slope))


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ({"type": "Saturation", "low": -1, "high": 1}, 1, "block.y has a corner or a jump in ref.y"),
        ({"type": "Saturation", "low": -1, "high": 1}, 1 - 3e-5, "corner or a jump"),
        ({"type": "Expression", "inputs": ["u"], "expression": "abs(u)"}, 0, "corner or a jump"),
        ({"type": "Expression", "inputs": ["u"], "expression": "sign(u)"}, 0, "corner or a jump"),
        ({"type": "Expression", "inputs": ["u"], "expression": "sqrt(u)"}, 0, "block.y is not finite"),
        ({"type": "Delay", "steps": 5000}, 0, r"block \(Delay\) cannot be linearised: it counts"),
    ],
)
def test_what_has_no_slope_is_refused(entry, value, message):
    with pytest.raises(bf.InputError, match=message):
        chain(entry, value).linearize("ref", "block")


def test_learners_and_samplers_are_refused_but_the_plant_under_them_is_not():
    learning = bf.load("duffing", variant="qpmpc")
    learning.set({"esn.size": 10})
    with pytest.raises(bf.InputError, match=r"duffing.yaml:\d+: esn .* part of a learner"):
        learning.linearize("ref", "plant")
    assert learning.linearize("plant.u", "plant.y").dcgain() == pytest.approx(1 / 1.1)
    with pytest.raises(bf.InputError, match=r"ctrl .* draws random samples"):
        bf.load("duffing", variant="true_model").linearize("ref", "plant")


def test_a_loop_closed_through_the_model_matches_the_riccati_law():
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    blocks = {
        "ref": {"type": "Reference"},
        "plant": {"type": "StateSpace", "A": A, "B": B, "C": [1, 0]},
        "ctrl": {"type": "LQR"},
    }
    built = diagram(blocks, "ref -> ctrl.ref", "plant.model -> ctrl.model", "ctrl -> plant", dt=DT)
    poles = control.dlqr(A, B, np.diag([1, 0]), 1)[2]
    system = built.linearize("ref", "plant")
    np.testing.assert_allclose(np.sort_complex(system.poles()), np.sort_complex(poles), atol=1e-6)


def test_a_predictive_loop_off_its_bounds_responds_to_a_small_step_as_the_run_does():
    built = bf.load("duffing", variant="true_model+qpmpc")
    built.set({"ref.every": None, "ref.times": [0, 10], "ref.levels": [1, 1.001]})
    run = built.run(steps=140)["scope.y"][100:]
    built.set({"ref.levels": [1, 1]})
    linear = control.step_response(built.linearize("ref", "plant", at=10), DT * np.arange(40)).outputs
    np.testing.assert_allclose((run - run[0]) / 0.001, linear, atol=2e-3)


def test_state_outside_the_context_is_refused():
    class Hoarder(bf.Block):
        def ports(self):
            return {"u": bf.Input(), "y": bf.Output()}

        def output(self, c, t):
            c.total = getattr(c, "total", 0) + c.u[0]
            c.y[0] = c.total

    with pytest.raises(bf.InputError, match="keeps its state outside the context"):
        chain({"type": Hoarder}).linearize("ref", "block")


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        ("plnt.u", "plant", {}, "Did you mean 'plant'"),
        ("ref", "plant.z", {}, "has no output 'z'"),
        ("ref", "plant.u", {}, "name its source, pid.u"),
        ("ref", "plant.model", {}, "carries a model"),
        ("plant.y", "ref", {}, "No wires lead from plant.y to ref.y"),
        ([], "plant", {}, "at least one input"),
        ("ref", "plant", {"at": 0.25}, "whole number of ticks"),
        ("ref", "plant", {"at": -1}, "from 0 on"),
        ("ref", "plant", {"step": 0}, "between 0 and 1"),
    ],
)
def test_bad_requests_are_explained(source, target, options, message):
    with pytest.raises(bf.InputError, match=message):
        loop().linearize(source, target, **options)


def test_a_block_that_has_not_started_is_refused():
    with pytest.raises(bf.InputError, match="starts at 2 s"):
        loop(offset=2).linearize("ref", "plant")
