import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.simulation.engine.simulation import Simulation

LAG = {"type": "StateSpace", "A": 0.8, "B": 0.2, "C": 1}
ACTIVATIONS = {
    "tanh": np.tanh,
    "identity": lambda a: a,
    "tanhshrink": lambda a: a - np.tanh(a),
    "relu": lambda a: np.maximum(a, 0),
    "sigmoid": lambda a: 1 / (1 + np.exp(-a)),
}


def noise_drawn(c):
    """The noise of the last draw, as [H·M, K]."""
    tiles = c.step.owner.improve.owner.noise
    return np.concatenate(tiles, axis=-1)[..., : c.samples].reshape(-1, c.samples)


def algorithm_3(step, x0, plan, noise, weights, ref, Q, R, u_ref, temperature, bounds):
    """The paper's listing, line by line. noise[H, M, K]; weights[H + 1, K̃, L, N]."""
    horizon, _, samples = noise.shape
    covariance = temperature * np.linalg.inv(R)
    J = np.zeros((samples, weights.shape[1]))
    for k in range(samples):
        x = x0
        for tau in range(horizon + 1):
            for j, W in enumerate(weights[tau]):
                J[k, j] += (W @ x - ref) @ Q @ (W @ x - ref) / 2
            if tau < horizon:
                v = plan[tau] + noise[tau, :, k]
                J[k] += temperature * (plan[tau] - u_ref) @ np.linalg.inv(covariance) @ (v - u_ref)
                x = step(x, np.clip(v, *bounds))
    exponentials = np.exp(-(J - J.min()) / temperature).sum(axis=1)
    return np.clip(plan + noise @ exponentials / exponentials.sum(), *bounds)


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_umppi_on_the_reservoir_is_algorithm_3(activation):
    rng = np.random.default_rng(0)
    W_res, W_in = rng.normal(size=(37, 37)) / 8, rng.normal(size=(37, 2)) / 2
    problem = {
        "Q": np.array([[2, 0.5], [0.5, 1]]),
        "R": np.array([[1, 0.2], [0.2, 2]]),
        "u_ref": np.array([0.1, -0.2]),
        "temperature": 1.5,
    }
    blocks = {
        "ref": {"type": "Reference", "value": [1, -1]},
        "plant": {"type": "StateSpace", "A": np.eye(2) / 2, "B": [[1, 0.3], [0, 1]], "C": np.eye(2)},
        "esn": {
            "type": "ESNIdentifier",
            "W_res": W_res,
            "W_in": W_in,
            "leak": 0.6,
            "activation": activation,
            "reduced_precision": False,
        },
        "rls": {"type": "RLS", "W0_range": 0.1},
        "ctrl": {
            "type": "UMPPI",
            "horizon": 4,
            "samples": 77,
            "weight_samples": 3,
            "weight_cov": 0.2,
            "shift": False,
            "u_min": -1,
            "u_max": 1.5,
            **problem,
        },
    }
    wires = (
        "ref -> ctrl.ref",
        "plant -> rls.y",
        "esn -> rls.features",
        "rls -> ctrl.model",
        "ctrl -> plant, esn",
    )
    simulation = Simulation(graph_of(diagram(blocks, *wires)))
    c = simulation.arena.contexts["ctrl"]
    for _ in range(5):
        state, plan, stream = c.model.state.copy(), c.plan.copy(), c.weight_stream.copy()
        simulation.advance(1)
        weights = c.model.sample(stream, 3, 4, 0.2 * np.eye(2)).drawn.weights.astype(float)
        expected = algorithm_3(
            lambda x, u: 0.4 * x + 0.6 * ACTIVATIONS[activation](W_res @ x + W_in @ u),
            state,
            plan,
            noise_drawn(c).reshape(4, 2, 77),
            weights,
            c.ref,
            bounds=(-1, 1.5),
            **problem,
        )
        np.testing.assert_allclose(c.plan, expected, atol=2e-4)


def test_umppi_with_one_certain_sample_is_mppi():
    certain = bf.load("duffing")
    certain.set({"esn.size": 50, "ctrl.weight_samples": 1, "ctrl.weight_cov": 0, "steps": 30})
    assert np.array_equal(certain.run()["scope.u"], certain.variant("mppi").run()["scope.u"])


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_the_noise_has_the_stated_covariance(loop, correlation):
    R, plant = np.array([[1, 0.5], [0.5, 2]]), {**LAG, "B": [[1, 1]]}
    controller = {
        "type": "MPPI",
        "horizon": 3,
        "samples": 20001,
        "temperature": 2,
        "R": R,
        "noise_correlation": correlation,
    }
    simulation, drawn = Simulation(graph_of(loop(controller, plant))), []
    for _ in range(2):
        simulation.advance(1)
        drawn.append(noise_drawn(simulation.arena.contexts["ctrl"]))
    in_time = correlation ** np.abs(np.subtract.outer(range(3), range(3)))
    expected = np.kron(np.eye(2), np.kron(in_time, 2 * np.linalg.inv(R)))
    np.testing.assert_allclose(np.cov(np.vstack(drawn)), expected, atol=0.08)


@pytest.mark.parametrize(
    "settings",
    [{"temperature": 1.0}, {"temperature": 1.0, "noise_cov": 0.3}, {"temperature": 0.5, "noise_cov": 2}, {}],
)
def test_on_a_linear_plant_it_converges_to_the_quadratic_optimum(loop, settings):
    problem = {"Q": 10, "horizon": 4, "u_ref": 0.3}
    exact = loop({"type": "QPMPC", **problem}, LAG).run()["scope.u"]
    sampled = loop({"type": "MPPI", "samples": 20000, "iterations": 8, **problem, **settings}, LAG).run()[
        "scope.u"
    ]
    np.testing.assert_allclose(sampled, exact, atol=0.05)


def test_rollouts_that_turn_to_nan_weigh_nothing(loop):
    plant = {"type": "Plant", "states": {"x": 0}, "inputs": ["u"], "next": {"x": "0.5*x + sqrt(u)"}}
    result = loop(
        {"type": "MPPI", "horizon": 3, "Q": 1000, "u_ref": 0.1, "temperature": 1}, plant, steps=20
    ).run()
    assert result.metrics["ctrl.fallbacks"] == 0
    assert result["scope.y"][10:].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("temperature", "warned"), [(1e-4, True), (5, False)])
def test_a_temperature_far_too_low_gets_a_warning_with_the_remedy(loop, temperature, warned):
    warnings = (
        loop({"type": "MPPI", "temperature": temperature, "noise_cov": 1}, LAG).run().summary["warnings"]
    )
    assert (
        any("effective sample size" in text and "Raise the temperature" in text for text in warnings)
        == warned
    )


COSTS = """
import fractions

def running(y, ref):
    return 5 * (y[0] - ref[0]) ** 2

def slow(ref, y):
    return float(fractions.Fraction(5)) * (y[0] - ref[0]) ** 2
"""
CUSTOM = """
dt: 1
steps: 6
import: [costs.py]
params: {half: 5}
blocks:
  ref: {type: Reference, value: 1}
  plant: {type: StateSpace, A: 0.8, B: 0.2, C: 1}
  ctrl: {type: MPPI, temperature: 1, samples: 150, horizon: 4}
  cost: {type: Cost}
wires:
  - ref -> ctrl.ref, cost.ref
  - plant.model -> ctrl.model
  - plant -> cost.y
  - ctrl -> plant, cost.u
"""


@pytest.mark.parametrize(
    "cost", ["half*(y - ref)^2", "running", "slow", lambda y, ref, t: 5 * (y[0] - ref[0]) ** 2 + 0 * t]
)
def test_a_custom_cost_that_is_the_quadratic_one_gives_the_same_run(tmp_path, cost, caplog):
    write(tmp_path, COSTS, "costs.py")
    quadratic = bf.load(write(tmp_path, CUSTOM))
    custom = quadratic.copy()
    quadratic.set({"ctrl.Q": 10, "cost.Q": 10})
    custom.set({"ctrl.cost": cost, "cost.cost": cost})
    assert custom.run().metrics["cost"] == pytest.approx(quadratic.run().metrics["cost"], rel=1e-10)
    assert ("plain Python" in caplog.text) == (cost == "slow")


def test_running_and_terminal_costs_see_the_input_and_the_predicted_time(loop):
    plant = {"type": "StateSpace", "A": 0, "B": 1, "C": 1}
    controller = {"type": "MPPI", "horizon": 1, "R": 1e-9, "u_min": -20, "u_max": 20, "iterations": 6}
    u = loop({**controller, "cost": "(u - t)^2", "terminal_cost": "3*(y - 2*t)^2"}, plant, steps=5).run()[
        "scope.u"
    ]
    t = np.arange(5)
    np.testing.assert_allclose(u, (t + 3 * 2 * (t + 1)) / 4, atol=0.05)


class _Gains(bf.Model):
    """y = gain·u a step later, where the gain is 1, or when sampled each of 0.5, 0.6, … 1.4."""

    state = output = np.zeros(1)
    tangent = observe = None

    def __init__(self, gains):
        self.gains = gains

    def rollout(self, inputs):
        return np.concatenate([0 * inputs[:1], inputs])[:, None] * self.gains[:, None, None]

    def sample(self, random, count, horizon, covariance):
        return _Gains(np.arange(5, 15) / 10)


class UncertainGain(bf.Block):
    def ports(self):
        return {"model": bf.Output((1, 1), kind=bf.Model)}

    def start(self, c):
        c.model = _Gains(np.ones(1))


GAINS = np.arange(5, 15) / 10


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"weighting": "expected"}, GAINS.sum() / (GAINS**2).sum()),
        ({"weighting": "cvar", "cvar_share": 0.1}, 2 / (0.5 + 1.4)),
        ({"y_max": 0.7, "bound_share": 1}, 0.7 / 1.4),
        ({"y_max": 0.7, "bound_share": 0.6}, 0.7 / 1.0),
    ],
)
def test_umppis_measures_of_risk_have_their_closed_form_optima(settings, expected):
    controller = {"type": "UMPPI", "horizon": 1, "R": 1e-9, "u_min": 0, "u_max": 3, **settings}
    blocks = {
        "ref": {"type": "Reference", "value": 1},
        "model": {"type": UncertainGain},
        "ctrl": controller,
        "s": {"type": "Scope"},
    }
    result = diagram(blocks, "ref -> ctrl.ref", "model -> ctrl -> s").run()
    assert result["s.ctrl"][-1] == pytest.approx(expected, abs=0.01)


class _Seesaw(bf.Model):
    """y = [u, 2 - u] a step later."""

    state = output = np.zeros(2)
    tangent = observe = None

    def __init__(self, steps, span):
        self.steps, self.told_spans = steps, np.array([1.0, span])

    def rollout(self, inputs):
        u = np.concatenate([0 * inputs[:1], inputs])
        return np.concatenate([u, 2 - u], axis=1)[:, None]

    def foresight(self):
        return self.steps


@pytest.mark.parametrize(
    ("foresight", "span", "priority", "expected"),
    [(np.inf, 0.5, 0, 0), (1, 0.5, 0, 1), (1, 2, 0, 0), (1, 0.5, [1, 0], 0)],
)
def test_under_a_young_model_bounds_of_equal_priority_share_the_excess(foresight, span, priority, expected):
    """Both outputs should stay below 0. The first can, and for the second u would have to be 2."""

    class Seesaw(bf.Block):
        def ports(self):
            return {"model": bf.Output((1, 2), kind=bf.Model)}

        def start(self, c):
            c.model = _Seesaw(foresight, span)

    bounds = {"u_min": -1, "u_max": 1, "y_max": 0, "y_priority": priority}
    blocks = {
        "ref": {"type": "Reference", "value": [1, 1]},
        "model": {"type": Seesaw},
        "ctrl": {"type": "MPPI", "horizon": 2, **bounds},
        "s": {"type": "Scope"},
    }
    result = diagram(blocks, "ref -> ctrl.ref", "model -> ctrl -> s").run()
    assert result["s.ctrl"][-1] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("name", "horizon", "exact", "margin"),
    [("duffing", 10, 2085, 1.05), ("four_tank", 10, 1125, 1.05), ("four_tank", 30, 972, 1.1)],
)
def test_on_the_true_model_it_comes_close_to_exact_mpc(name, horizon, exact, margin):
    true_model = bf.load(name, variant="true_model")
    true_model.set({"ctrl.horizon": horizon})
    assert true_model.run().metrics["cost"] < margin * exact


def test_the_pendulum_swings_up_with_too_little_torque_to_be_lifted():
    results = [bf.load("pendulum").run(seed=seed) for seed in range(4)]
    assert max(np.abs(result["scope.u"]).max() for result in results) < 9.81 / 2
    assert all(np.cos(result["scope.y"][-40:, 0]).max() < -0.98 for result in results)


@pytest.mark.parametrize(
    ("size", "settings"),
    [
        (1e-4, {}),
        (1e4, {}),
        (1, {"Q": 1e-6, "R": 1e-8}),
        (1, {"R": 1e-9}),
        (1, {"u_min": -1e9, "u_max": 1e9}),
        (1e-4, {"u_min": 0}),
        (1, {"u_ref": 5, "u_max": 0.5}),
        (1, {"horizon": 1}),
    ],
)
def test_without_a_telling_range_it_settles_where_qpmpc_does_in_any_units(loop, size, settings):
    plant = {"type": "StateSpace", "A": 0.9, "B": 0.1, "C": 1}
    sampled, exact = (
        loop({"type": kind, "Q": 100, **settings}, plant, size, steps=40).run()["scope.y"][20:]
        for kind in ("MPPI", "QPMPC")
    )
    np.testing.assert_allclose(sampled, exact, rtol=0.05)


def test_too_few_samples_get_a_warning(loop):
    result = loop({"type": "MPPI", "samples": 1}, {"type": "StateSpace", "A": 0.9, "B": 0.1, "C": 1}).run()
    assert "the plan is mostly noise" in result.summary["warnings"][0]
