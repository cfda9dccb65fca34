import numpy as np
import pytest
from helpers import diagram, playback
from scipy.integrate import solve_ivp

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.simulation.engine.simulation import Simulation

PENDULUM = {
    "type": "Plant",
    "states": {"theta": 1, "omega": 0},
    "inputs": ["torque"],
    "constants": {"g": 9.81},
    "derivatives": {"theta": "omega", "omega": "-g*sin(theta) - 0.3*omega + torque + cos(t)"},
}


def tanks(t, z):
    q = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * z)
    return (np.array([0.7 * 2 + q[2], 0.6 * 2 + q[3], 0.4 * 2, 0.3 * 2]) - q) / [28, 32, 28, 32]


def cart_pole(t, x):
    """From the Lagrangian's mass matrix, unlike the block's solved form."""
    sin, cos = np.sin(x[2]), np.cos(x[2])
    mass = [[1.1, 0.05 * cos], [0.05 * cos, 0.025]]
    cart, pole = np.linalg.solve(mass, [2 + 0.05 * x[3] ** 2 * sin, 0.05 * 9.81 * sin])
    return [x[1], cart, x[3], pole]


# Each under a constant input of 2.
PLANTS = {
    "Plant": (PENDULUM, [1, 0], lambda t, x: [x[1], -9.81 * np.sin(x[0]) - 0.3 * x[1] + 2 + np.cos(t)]),
    "Duffing": (
        {"m": 2, "k": 3, "k_nl": 4, "c": 0.5},
        [1, 0],
        lambda t, x: [x[1], 1 - 1.5 * x[0] - 2 * x[0] ** 3 - x[1] / 4],
    ),
    "VanDerPol": ({"mu": 2}, [1, 1], lambda t, x: [x[1], 2 * (1 - x[0] ** 2) * x[1] - x[0] + 2]),
    "Pendulum": (
        {"m": 2, "length": 0.5},
        [1, 0],
        lambda t, x: [x[1], (2 - 0.1 * x[1]) * 2 - 19.62 * np.sin(x[0])],
    ),
    "CartPole": ({}, [0, 0, 0.3, 0], cart_pole),
    "FourTank": ({}, [12.4, 12.7, 1.8, 1.4], tanks),
}


def driven(plant, source=None, **settings):
    blocks = {"u": source or {"type": "Reference", "value": 2}, "plant": plant, "s": {"type": "Scope"}}
    return diagram(blocks, "u -> plant", "plant.x -> s.x", "plant.y -> s.y", **settings)


def error_against_scipy(name, **changes):
    entry, x0, derivatives = PLANTS[name]
    result = driven({"type": name, **entry, "x0": x0, **changes}, dt=0.1, steps=11).run()
    exact = solve_ivp(derivatives, (0, 1), x0, t_eval=result.t, method="DOP853", rtol=1e-13, atol=1e-13)
    return np.abs(result["s.x"] - exact.y.T).max()


@pytest.mark.parametrize("name", PLANTS)
def test_plants_follow_their_equations(name):
    assert error_against_scipy(name, substeps=50) < 1e-7


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4)])
def test_the_error_falls_at_the_methods_order(method, order):
    coarse, fine = (error_against_scipy("Plant", method=method, substeps=count) for count in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_discrete_map_with_terms_bounds_and_changing_constants(engine):
    plant = {
        "type": "Plant",
        "states": {"x": 1},
        "inputs": ["u"],
        "constants": {"a": [2, 0]},
        "terms": {"grown": "a[0]*x", "twice": "2*grown"},
        "next": {"x": "grown + b*u"},
        "outputs": ["twice", "t"],
        "x_max": 20,
        "changes": [{"at": 0.4, "a": [0.5, 0]}, {"at": "6*dt", "b": 0}],
    }
    result = driven(plant, dt=0.1, steps=8, params={"b": 1}).run(engine=engine)
    assert result["s.x"].tolist() == [1, 4, 10, 20, 20, 12, 8, 4]
    assert result["s.y"][3:5].tolist() == [[80, 3 * 0.1], [20, 0.4]]


def test_tanks_never_fall_below_empty():
    plant = {"type": "FourTank", "method": "euler", "x0": 1}
    levels = driven(plant, {"type": "Reference"}, dt=10, steps=30).run()["s.x"]
    assert levels.min() == levels[-1].max() == 0


def model_of(loop):
    simulation = Simulation(graph_of(loop))
    simulation.advance(1)
    return simulation.arena.contexts["plant"].model


@pytest.mark.parametrize("hold", [1, 3])
def test_rollouts_are_what_the_plant_then_does(hold):
    inputs = np.random.default_rng(0).normal(size=(5, 1, 70))
    outputs = model_of(driven(PENDULUM, dt=0.1)).held(hold).rollout(inputs)
    for sample in (0, 63, 69):
        source = playback(inputs[:, :, sample].repeat(hold, axis=0), 0.1)
        result = driven(PENDULUM, source, dt=0.1, steps=5 * hold + 1).run()
        np.testing.assert_allclose(outputs[:, 0, :, sample], result["s.y"][::hold], atol=1e-12)


def test_the_tangent_of_an_euler_step_matches_its_closed_form():
    model = model_of(driven({"type": "Duffing", "method": "euler", "x0": [2, 1]}, dt=0.1))
    following, A, B = model.tangent(model.state, np.array([3.0]), 0)
    np.testing.assert_allclose(following, [2.1, 1 + 0.1 * (3 - 1 - 2 - 8)])
    np.testing.assert_allclose(np.hstack([A, B]), [[1, 0.1, 0], [-1.3, 0.9, 0.1]], atol=1e-9)


def test_the_sensitivity_along_a_trajectory_matches_finite_differences():
    model, plan = model_of(driven(PENDULUM, dt=0.1)), np.random.default_rng(1).normal(size=(6, 1))
    nudged = plan[:, :, None] + 1e-5 * np.hstack([np.eye(6), -np.eye(6)])[:, None, :]
    outputs = model.rollout(nudged)[:, 0]
    prediction = model.linearize(plan, along=True)
    np.testing.assert_allclose(
        prediction.sensitivity[..., 0], (outputs[..., :6] - outputs[..., 6:]) / 2e-5, atol=1e-8
    )
    np.testing.assert_allclose(prediction.outputs, outputs.mean(axis=2), atol=1e-9)


def test_a_python_plant_may_use_arrays_matrices_words_and_time():
    class Linear(bf.PlantBlock):
        A: bf.Matrix = bf.parameter([[0.5, 1], [0, 0.25]])
        mode: str = "driven"
        states = {"a": 1, "b": 1}

        @staticmethod
        def next(x, u, p, t):
            return p.A @ x + (u[0] * t if p.mode == "driven" else 0.0)

    loop = driven({"type": Linear}, steps=3)
    assert loop.run()["s.y"].tolist() == [[1, 1], [1.5, 0.25], [3, 2.0625]]
    assert model_of(loop).rollout(np.full((2, 1, 1), 2.0))[-1, 0, :, 0].tolist() == [3, 2.0625]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"derivatives": {"theta": "omega"}}, "no equation for the state 'omega'"),
        ({"derivatives": {"theta": "omga", "omega": 0}}, "derivatives.theta = 'omga' .*Did you mean 'omega'"),
        ({"next": {"theta": 0, "omega": 0}}, "either derivatives or next"),
        ({"outputs": ["torque"]}, "use the input 'torque'"),
        ({"inputs": ["g"]}, "cannot use the name 'g'"),
        ({"x0": [1, 2, 3]}, "x0 has size 3"),
    ],
)
def test_faulty_equations_are_explained(changes, message):
    with pytest.raises(bf.InputError, match=message):
        driven({**PENDULUM, **changes}).check()


def test_a_later_term_is_not_taken_for_the_param_of_that_name():
    plant = {"type": "Plant", "states": {"x": 0}, "terms": {"a": "2*k", "k": 5}, "next": {"x": "a"}}
    with pytest.raises(bf.InputError, match=r"terms\.a uses 'k', which comes after it"):
        diagram({"plant": plant}, params={"k": 1}).check()
