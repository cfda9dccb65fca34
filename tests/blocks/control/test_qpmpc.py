import control
import numpy as np
import pytest
from scipy import optimize

import blockflow as bf
from blockflow.blocks.control.optimization import condensed, local_models, programme
from blockflow.blocks.control.optimization.osqp_solver import OsqpSolver
from blockflow.blocks.control.optimization.subproblem import INFEASIBLE, SOLVED
from blockflow.diagram import graph_of
from blockflow.simulation.engine.simulation import Simulation


def random_problem(seed, n=3, m=2, outputs=2):
    rng = np.random.default_rng(seed)
    plant = {
        "A": rng.normal(size=(n, n)) / 2,
        "B": rng.normal(size=(n, m)),
        "C": rng.normal(size=(outputs, n)),
    }
    roots = {
        "Q": rng.normal(size=(outputs, outputs)),
        "R": rng.normal(size=(m, m)),
        "Q_terminal": rng.normal(size=(outputs, outputs)),
    }
    weights = {name: root @ root.T + 0.1 * np.eye(len(root)) for name, root in roots.items()}
    return {"type": "StateSpace", **plant, "x0": 3 * rng.normal(size=n)}, weights


def stacked(plant, horizon):
    """y[1..H] = free + G u, by simulating unit impulses."""

    def respond(x, inputs):
        return np.concatenate(
            [plant["C"] @ (x := plant["A"] @ x + plant["B"] @ u) for u in inputs.reshape(horizon, -1)]
        )

    size = horizon * plant["B"].shape[1]
    return respond(plant["x0"], np.zeros(size)), np.column_stack(
        [respond(0 * plant["x0"], u) for u in np.eye(size)]
    )


def least_squares(plant, weights, horizon, reference, u_ref):
    free, G = stacked(plant, horizon)
    root = np.kron(np.diag([1] * (horizon - 1) + [0]), np.linalg.cholesky(weights["Q"]).T)
    root += np.kron(np.diag([0] * (horizon - 1) + [1]), np.linalg.cholesky(weights["Q_terminal"]).T)
    effort = np.kron(np.eye(horizon), np.linalg.cholesky(weights["R"]).T)
    targets = root @ (np.tile(reference, horizon) - free), effort @ np.tile(u_ref, horizon)
    return np.vstack([root @ G, effort]), np.concatenate(targets)


def first_plan(diagram):
    simulation = Simulation(graph_of(diagram))
    simulation.advance(1)
    context = simulation.arena.contexts["ctrl"]
    assert context.status[0] == 0
    return context.plan.ravel()


@pytest.mark.parametrize("linearize", ["point", "trajectory"])
@pytest.mark.parametrize("seed", range(3))
def test_without_bounds_it_is_the_finite_horizon_riccati_law(loop, seed, linearize):
    plant, weights = random_problem(seed)
    A, B, C = plant["A"], plant["B"], plant["C"]
    P = C.T @ weights["Q_terminal"] @ C
    for _ in range(6):
        K = np.linalg.solve(weights["R"] + B.T @ P @ B, B.T @ P @ A)
        P = C.T @ weights["Q"] @ C + A.T @ P @ (A - B @ K)
    diagram = loop({"type": "QPMPC", "horizon": 6, "linearize": linearize, **weights}, plant, 0)
    diagram.connect("plant.x -> scope.x")
    result = diagram.run()
    np.testing.assert_allclose(result["scope.u"], -result["scope.x"] @ K.T, atol=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("seed", range(8))
def test_with_input_bounds_it_is_bounded_least_squares_in_any_units(loop, seed, unit):
    plant, weights = random_problem(seed)
    low, high, u_ref = np.array([-0.3, -np.inf]), np.array([0.5, 0.2]), np.array([0.1, -0.2])
    matrix, target = least_squares(plant, weights, 8, [1, -2], u_ref)
    expected = optimize.lsq_linear(
        matrix, target, (np.tile(low, 8), np.tile(high, 8)), method="bvls", tol=1e-14
    )
    assert expected.active_mask.any()
    scaled = {"u_min": low * unit, "u_max": high * unit, "u_ref": u_ref * unit, "R": weights["R"] / unit**2}
    diagram = loop(
        {"type": "QPMPC", "horizon": 8, **weights, **scaled}, {**plant, "B": plant["B"] / unit}, [1, -2]
    )
    np.testing.assert_allclose(first_plan(diagram) / unit, expected.x, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_with_rate_and_output_bounds_it_agrees_with_slsqp(loop, seed):
    plant, weights = random_problem(seed)
    plant["x0"] = np.zeros(3)
    (matrix, target), (_, G) = least_squares(plant, weights, 5, [3, -2], [0, 0]), stacked(plant, 5)
    limits = [
        optimize.LinearConstraint(np.eye(10) - np.eye(10, k=-2), -0.4, 0.4),
        optimize.LinearConstraint(G, -0.5, 1),
    ]
    expected = optimize.minimize(
        lambda u: np.sum((matrix @ u - target) ** 2) / 200,
        np.zeros(10),
        jac=lambda u: matrix.T @ (matrix @ u - target) / 100,
        constraints=limits,
        method="SLSQP",
        tol=1e-13,
    )
    controller = {"type": "QPMPC", "horizon": 5, "du_max": 0.4, "y_min": -0.5, "y_max": 1, **weights}
    np.testing.assert_allclose(first_plan(loop(controller, plant, [3, -2])), expected.x, atol=1e-4)


def test_a_model_that_starts_as_zeros_gives_the_answer_of_a_fresh_start(loop):
    def inputs(gain, changes, steps):
        plant = {
            "type": "Plant",
            "states": {"x": 0},
            "inputs": ["u"],
            "constants": {"b": gain},
            "next": {"x": "0.9*x + b*u"},
        }
        controller = {"type": "QPMPC", "Q": 50, "u_ref": 2, "u_max": 1, "y_max": 0.8}
        return loop(controller, {**plant, "changes": changes}, steps=steps).run()["scope.u"]

    late = inputs(0, [{"at": 3, "b": 0.3}], 13)
    np.testing.assert_allclose(late, [1, 1, 1, *inputs(0.3, [], 10)], atol=1e-6)


@pytest.mark.parametrize(("name", "exact"), [("duffing", 2085), ("four_tank", 1125)])
def test_along_the_trajectory_it_matches_exact_nonlinear_mpc(name, exact):
    diagram = bf.load(name, variant="true_model+qpmpc")
    diagram.set({"ctrl.linearize": "trajectory"})
    assert diagram.run().metrics["cost"] == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_lqr_is_the_gain_of_python_control_and_the_limit_of_long_horizons(loop, seed):
    plant, weights = random_problem(seed)
    weights.pop("Q_terminal")
    state_weight = plant["C"].T @ weights["Q"] @ plant["C"]
    K, _, _ = control.dlqr(plant["A"], plant["B"], (state_weight + state_weight.T) / 2, weights["R"])
    regulator = loop({"type": "LQR", **weights}, plant, 0)
    regulator.connect("plant.x -> scope.x")
    result = regulator.run()
    np.testing.assert_allclose(result["scope.u"], -result["scope.x"] @ K.T, atol=1e-9)
    tracking = [
        loop({**kind, **weights, "u_ref": [1, 0]}, plant, [1, 2]).run()["scope.u"]
        for kind in ({"type": "LQR"}, {"type": "QPMPC", "horizon": 30})
    ]
    np.testing.assert_allclose(*tracking, atol=1e-4)


@pytest.mark.parametrize("linearize", ["point", "trajectory"])
def test_a_long_horizon_on_an_unstable_plant_gives_the_lqr_law(loop, linearize):
    """The open-loop response grows by 1e24, which leaves nothing of R in the condensed Hessian."""
    A, B = np.array([[2, 1], [0, 0.5]]), np.array([[0], [1]])
    plant = {"type": "StateSpace", "A": A, "B": B, "C": np.eye(2), "x0": [1, -1]}
    result = loop({"type": "QPMPC", "horizon": 80, "linearize": linearize}, plant, 0, steps=5).run()
    gain = control.dlqr(A, B, np.eye(2), 1)[0]
    np.testing.assert_allclose(result["scope.u"], -result["scope.y"] @ gain[0], rtol=1e-6)


@pytest.mark.parametrize("linearize", ["point", "trajectory"])
@pytest.mark.parametrize("seed", range(3))
def test_both_factorisations_give_one_plan_under_every_kind_of_bound(loop, seed, linearize, monkeypatch):
    plant, weights = random_problem(seed)
    bounds = {"u_min": -3, "u_max": 3, "du_max": 2, "y_max": stacked(plant, 6)[0].max() + 0.1}
    controller = {
        "type": "QPMPC",
        "horizon": 6,
        "u_ref": [0.3, -0.2],
        "linearize": linearize,
        **weights,
        **bounds,
    }
    by_stages = first_plan(loop(controller, plant, 10))
    monkeypatch.setattr(local_models, "_MOST_STATES_FOR_FEEDBACK", 0)
    monkeypatch.setattr(local_models, "_prefers_stages", lambda *_: True)
    np.testing.assert_allclose(first_plan(loop(controller, plant, 10)), by_stages, atol=1e-6)
    monkeypatch.setattr(local_models, "_prefers_stages", lambda *_: False)
    np.testing.assert_allclose(first_plan(loop(controller, plant, 10)), by_stages, atol=1e-6)
    monkeypatch.setattr(condensed, "_LEAST_PIVOT", 2.0)  # so that it falls back on the stages
    np.testing.assert_allclose(first_plan(loop(controller, plant, 10)), by_stages, atol=1e-6)


@pytest.mark.parametrize("by_stages", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_a_large_model_that_is_mostly_zeros_gives_bounded_least_squares(loop, seed, by_stages, monkeypatch):
    """Each state reads only later ones, so the response ends, and the condensed Hessian is banded."""
    n = 41 + 3 * seed
    plant, weights = random_problem(seed, n)
    is_present = np.random.default_rng(seed).random((n, n)) < 0.06
    plant["A"] = np.triu(plant["A"] * is_present, 1)
    monkeypatch.setattr(local_models, "_prefers_stages", lambda *_: by_stages)
    matrix, target = least_squares(plant, weights, 30, [1, -2], np.zeros(2))
    expected = optimize.lsq_linear(matrix, target, (-0.2, 0.3), method="bvls", tol=1e-14).x
    controller = {"type": "QPMPC", "horizon": 30, "u_min": -0.2, "u_max": 0.3, **weights}
    np.testing.assert_allclose(first_plan(loop(controller, plant, [1, -2])), expected, atol=1e-6)


@pytest.mark.parametrize(
    "extra", [{}, {"control_horizon": 70}, {"R_du": 0.5, "du_max": 0.1}, {"y_max": 12.9}]
)
def test_a_reservoir_that_forgets_within_the_horizon_plans_as_the_riccati_recursion_does(extra, monkeypatch):
    diagram = bf.load("four_tank", variant="qpmpc")
    diagram.set({"steps": 25, "esn.size": 42, "esn.leak": 0.9, "esn.spectral_radius": 0.3})
    diagram.set({"esn.reduced_precision": False, "ctrl.horizon": 120, "ctrl.solver": "active_set"})
    diagram.set({f"ctrl.{name}": value for name, value in extra.items()})
    made, make = [], local_models.Condensed
    monkeypatch.setattr(local_models, "Condensed", lambda *given: made.append(make(*given)) or made[-1])
    monkeypatch.setattr(local_models, "_prefers_stages", lambda *_: False)
    banded = diagram.run()["scope.u"]
    assert made[-1].memory[0] < 60 and not made[-1].defers[0]
    monkeypatch.setattr(local_models, "_prefers_stages", lambda *_: True)
    np.testing.assert_allclose(banded, diagram.run()["scope.u"], atol=1e-6)


@pytest.mark.parametrize("seed", range(9))
def test_with_many_active_bounds_the_penalty_method_gives_the_active_sets_run(loop, seed, monkeypatch):
    plant, weights = random_problem(seed)
    plant["A"] *= 0.9 / max(abs(np.linalg.eigvals(plant["A"])))
    bounds = [{"u_min": -0.3, "u_max": 0.2}, {"du_max": 0.02, "u_max": 1}, {"y_max": [1, 50], "u_min": -20}][
        seed % 3
    ]
    controller = {"type": "QPMPC", "horizon": 90, "solver": "active_set", **weights, **bounds}
    diagram = loop(controller, {**plant, "x0": np.zeros(3)}, [30, -20], steps=6)
    simulation = Simulation(graph_of(diagram))
    simulation.advance(6)
    assert np.count_nonzero(simulation.arena.contexts["ctrl"].duals) > programme._FEW_ACTIVE + 3
    by_penalties = diagram.run()["scope.u"]
    monkeypatch.setattr(programme, "_FEW_ACTIVE", 10**6)
    np.testing.assert_allclose(by_penalties, diagram.run()["scope.u"], atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_over_a_long_horizon_output_bounds_are_kept_exactly_if_a_linear_programme_can_keep_them(loop, seed):
    """With nearly parallel outputs, keeping some of the bounds alone takes astronomical inputs."""
    (plant, weights), rng, horizon = random_problem(seed, n=30), np.random.default_rng(seed), 100
    plant["A"] *= rng.uniform(0.05, 0.3) / max(abs(np.linalg.eigvals(plant["A"])))
    plant["x0"], plant["C"][1] = np.zeros(30), 0.5 * plant["C"][0] + 0.03 * plant["C"][1]
    G, y_max = stacked(plant, horizon)[1], rng.normal(size=2)
    rows, bounds = np.hstack([G, -np.ones((len(G), 1))]), [(-1, 1)] * len(G) + [(None, None)]
    deepest = optimize.linprog(np.eye(len(bounds))[-1], rows, np.tile(y_max, horizon), bounds=bounds).fun
    least = rng.choice([-0.1, 0.1])
    y_max += deepest - least
    controller = {"type": "QPMPC", "horizon": horizon, "u_min": -1, "u_max": 1, "y_max": y_max, **weights}
    simulation = Simulation(graph_of(loop(controller, plant, y_max + 1)))
    simulation.advance(1)
    context = simulation.arena.contexts["ctrl"]
    assert context.status[0] == (SOLVED if least < 0 else INFEASIBLE)
    excess = (G @ context.plan.ravel() - np.tile(y_max, horizon)).max()
    assert (excess < 1e-6) == (least < 0)


@pytest.mark.parametrize("solver", ["osqp", "active_set"])
def test_osqp_is_called_unless_another_solver_is_named(loop, solver, monkeypatch):
    answers, solve = [], OsqpSolver.solve
    monkeypatch.setattr(
        OsqpSolver, "solve", lambda *arguments: answers.append(solve(*arguments)) or answers[-1]
    )
    settings = {} if solver == "osqp" else {"solver": solver}
    u = loop({**TIGHT, "horizon": 10, **settings}, CART, 3, steps=3).run()["scope.u"]
    np.testing.assert_allclose(u, 1, atol=1e-7)
    assert sum(answer is not None for answer in answers) == (3 if solver == "osqp" else 0)


def test_along_the_trajectory_it_foresees_an_output_that_drifts_with_time(loop):
    plant = {"type": "Plant", "states": {"x": 0}, "inputs": ["u"], "next": {"x": "u"}, "outputs": ["x + t"]}
    result = loop({"type": "QPMPC", "R": 1e-9, "linearize": "trajectory"}, plant).run()
    np.testing.assert_allclose(result["scope.y"][1:], 1, rtol=1e-6)


CART = {
    "type": "StateSpace",
    "A": np.array([[1, 0.1], [0, 1]]),
    "B": np.array([[0.005], [0.1]]),
    "C": np.array([[1.0, 0]]),
    "x0": np.zeros(2),
}
TIGHT = {"type": "QPMPC", "horizon": 30, "Q": 100, "u_min": -1, "u_max": 1}


def test_where_osqp_stalls_the_plan_is_still_bounded_least_squares(loop):
    weights = {"Q": np.array([[1e6]]), "Q_terminal": np.array([[1e6]]), "R": np.eye(1)}
    exact = optimize.lsq_linear(
        *least_squares(CART, weights, 60, 3, 0), (-1, 1), "bvls", tol=1e-14, max_iter=999
    ).x
    np.testing.assert_allclose(
        first_plan(loop({**TIGHT, "horizon": 60, **weights}, CART, 3)), exact, atol=1e-5
    )


def test_many_nearly_parallel_output_bounds_are_kept(loop):
    result = loop({**TIGHT, "du_max": 0.2, "y_max": 0.1}, CART, 3, steps=15).run()
    assert not result.health["ctrl.status"].any()
    assert result["scope.y"].max() == pytest.approx(0.1, abs=1e-8)


def test_a_bound_that_is_many_steps_away_is_made_for_as_fast_as_the_rate_allows(loop):
    result = loop({**TIGHT, "du_max": 0.2, "y_max": -2}, CART, 3, steps=5).run()
    assert (result.metrics["ctrl.fallbacks"], result.metrics["ctrl.infeasible_steps"]) == (0, 5)
    np.testing.assert_allclose(result["scope.u"], [-0.2, -0.4, -0.6, -0.8, -1], atol=1e-6)
