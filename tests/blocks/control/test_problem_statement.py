"""Move weights, the control horizon, dead time, disturbances, priorities and manual control."""

import control
import numpy as np
import pytest
from helpers import diagram, playback
from scipy import linalg, optimize

import blockflow as bf

LAG = {"type": "StateSpace", "A": 0.9, "B": 0.1, "C": 1}
PREDICTIVE = ["QPMPC", "MPPI", "UMPPI"]


def exact_qp(hessian, gradient, rows, floors):
    """Minimise ½ vᵀ hessian v + gradient·v such that rows v ≥ floors, by Lawson and Hanson's reduction."""
    root = np.linalg.cholesky(hessian)
    free, G = -linalg.cho_solve((root, True), gradient), linalg.solve_triangular(root, rows.T, lower=True)
    weights, distance = optimize.nnls(
        np.vstack([G, floors - rows @ free]), np.eye(len(G) + 1)[-1], maxiter=9999
    )
    return free + linalg.solve_triangular(root.T, G @ weights / distance**2) if distance > 1e-6 else None


def plain_mpc(p, x, past, d):
    """The first input, with the prediction written out as a simulation. `past` ends with the last input."""
    m, H, moves = 2, p["horizon"], p["control_horizon"]

    def signals(v):
        u = v.reshape(moves, m)[np.minimum(range(H), moves - 1)]
        line, state, ys = np.vstack([past, u]), x, []
        for k in range(H):
            acting = [line[len(past) + k - p["lags"][j], j] for j in range(m)]
            ys.append(p["C"] @ (state := p["A"] @ state + p["B"] @ acting + p["E"][:, 0] * d[k]))
        return np.ravel(ys), u.ravel(), np.diff(line[len(past) - 1 :], axis=0).ravel()

    free = signals(np.zeros(moves * m))
    slopes = [
        np.array(part).T - at[:, None]
        for part, at in zip(zip(*map(signals, np.eye(moves * m)), strict=True), free, strict=True)
    ]
    terms = zip(slopes, free, (p["Q"], p["R"], p["R_du"]), (p["ref"], p["u_ref"], [0, 0]), strict=True)
    parts = [(S.T @ np.kron(np.eye(H), W), S, at - np.tile(aim, H)) for S, at, W, aim in terms]
    limits = list(zip(slopes, free, (p["y_max"], p["u_max"], p["du_max"]), strict=True))
    rows = np.vstack([sign * S for S, _, _ in limits for sign in (1, -1)])
    floors = np.concatenate([-most - sign * at for _, at, most in limits for sign in (1, -1)])
    floors -= 1e-9 * ~rows.any(axis=1)  # within the dead time, an output may be on its bound but for rounding
    v = exact_qp(sum(SW @ S for SW, S, _ in parts), sum(SW @ e for SW, _, e in parts), rows, floors)
    return None if v is None else v[:m]


@pytest.mark.parametrize("solver", ["osqp", "active_set"])
@pytest.mark.parametrize("seed", range(12))
def test_a_random_linear_problem_is_an_independent_quadratic_programme(seed, solver):
    rng = np.random.default_rng(seed)
    A, weights = (
        rng.normal(size=(3, 3)),
        [root @ root.T + np.eye(2) / 10 for root in rng.normal(size=(3, 2, 2))],
    )
    p = {
        "A": 0.9 * A / np.abs(np.linalg.eigvals(A)).max(),
        "B": rng.normal(size=(3, 2)),
        "C": rng.normal(size=(2, 3)),
    }
    p |= {"E": rng.normal(size=(3, 1)) / 10, "lags": rng.integers(3, size=2), "ref": 3 * rng.normal(size=2)}
    problem = {
        "Q": 10 * weights[0],
        "R": weights[1] * (seed % 2),
        "R_du": weights[2],
        "u_ref": rng.normal(size=2),
    }
    problem |= {
        "horizon": 8,
        "control_horizon": int(rng.integers(1, 9)),
        "y_max": 2.5,
        "u_max": 1,
        "du_max": 0.6,
    }
    d, u0, preview = rng.normal(size=30), rng.uniform(-0.2, 0.2, 2), bool(seed % 3)
    blocks = {
        "ref": {"type": "Reference", "value": p["ref"]},
        "d": playback(d),
        "plant": {"type": "StateSpace", **{key: p[key] for key in "ABCE"}, "delay": p["lags"], "u0": u0},
        "ctrl": {
            "type": "QPMPC",
            **problem,
            "y_min": -2.5,
            "u_min": -1,
            "u0": u0,
            "preview": preview,
            "solver": solver,
        },
        "s": {"type": "Scope"},
    }
    wires = (
        "ref -> ctrl.ref",
        "d -> plant.d",
        "plant.model -> ctrl.model",
        "ctrl -> plant.u, s.u",
        "plant.x -> s.x",
    )
    result, compared = diagram(blocks, *wires, steps=12).run(), 0
    line = np.vstack([np.tile(u0, (3, 1)), result["s.u"]])
    for k, x in enumerate(result["s.x"]):
        expected = plain_mpc(p | problem, x, line[k : k + 3], d[k : k + 8] if preview else [d[k]] * 8)
        assert (expected is None) == (result.health["ctrl.status"][k] == 2)
        if expected is not None:
            np.testing.assert_allclose(result["s.u"][k], expected, atol=1e-6)
            compared += 1
    assert compared >= 6


@pytest.mark.parametrize("kind", ["MPPI", "UMPPI"])
def test_sampling_solves_the_same_problem(loop, kind):
    plant = {"type": "StateSpace", "A": [0.9, 0.7], "B": [[0.1, 0.05], [0, 0.3]], "delay": [2, 0]}
    problem = {
        "Q": 10,
        "R_du": [1, 3],
        "u0": [0.5, 0],
        "horizon": 12,
        "control_horizon": 3,
        "u_min": -2,
        "u_max": 2,
    }
    exact, sampled = (
        loop({"type": name, **problem}, plant, [1, -1], steps=30).run() for name in ("QPMPC", kind)
    )
    np.testing.assert_allclose(sampled["scope.y"], exact["scope.y"], atol=0.03)


def test_the_published_sampler_weighs_moves_and_holds_after_the_control_horizon(loop):
    problem = {"Q": 10, "R": 0.5, "R_du": 4, "u0": 1, "horizon": 6, "control_horizon": 2}
    sampler = {"type": "MPPI", "temperature": 1.0, "noise_cov": 0.5, "samples": 20000, "iterations": 8}
    exact, sampled = (
        loop({**kind, **problem}, LAG).run()["scope.u"] for kind in ({"type": "QPMPC"}, sampler)
    )
    np.testing.assert_allclose(sampled, exact, atol=0.05)


def test_lqr_with_a_move_weight_is_that_of_the_plant_with_its_last_input_as_a_state(loop):
    A, B, R, R_du = np.array([[1.1, 0.3], [0, 0.8]]), np.array([[0], [1.0]]), 0.2, 3.0
    plant = {"type": "StateSpace", "A": A, "B": B, "x0": [1, -1]}
    result = loop({"type": "LQR", "R": R, "R_du": R_du, "u0": 0.7}, plant, 0).run()
    last = np.append(0.7, result["scope.u"][:-1])
    joint = np.block([[A, B], [0, 0, 1]]), np.vstack([B, 1])
    gain = control.dlqr(*joint, np.diag([1, 1, R]), R + R_du, [[0], [0], [R]])[0][0]
    np.testing.assert_allclose(
        result["scope.u"] - last, -np.column_stack([result["scope.y"], last]) @ gain, atol=1e-8
    )


@pytest.mark.parametrize("kind", [*PREDICTIVE, "LQR"])
def test_with_no_weight_on_the_input_the_output_arrives_as_soon_as_the_dead_time_allows(loop, kind):
    y = loop({"type": kind, "R": 0}, {**LAG, "delay": 2}).run()["scope.y"]
    np.testing.assert_allclose(y, [0, 0, 0, *[1] * 7], atol=0.02 if "MPPI" in kind else 1e-6)


@pytest.mark.parametrize("kind", [*PREDICTIVE, "LQR", "PID"])
def test_from_u0_a_plant_at_its_set_point_stays_there(loop, kind):
    settings = {"ki": 1} if kind == "PID" else {"R_du": 1, "du_max": 1}
    result = loop({"type": kind, "u0": 50, "u_min": 5, "u_max": 60, **settings}, {**LAG, "x0": 50}, 50).run()
    np.testing.assert_allclose(result["scope.u"], 50, atol=0.2 if "MPPI" in kind else 1e-9)


def test_the_cost_block_counts_the_moves_from_u0():
    u = np.array([3.0, 1, 1, 4])
    blocks = {"u": playback(u), "cost": {"type": "Cost", "cost": 0, "R_du": 2, "u0": 5}}
    assert diagram(blocks, "u -> cost.u, cost.y", steps=4).run().metrics["cost"] == 4 + 4 + 0 + 9


@pytest.mark.parametrize("engine", ["python", "compiled"])
@pytest.mark.parametrize("wiring", ["switch -> ctrl.applied", "switch -> late -> ctrl.applied"])
@pytest.mark.parametrize("kind", ["QPMPC", "MPPI", "LQR", "PID"])
def test_the_return_from_manual_is_bumpless(loop, kind, wiring, engine):
    """The operator holds the plant at its set point, far from where the controller had left its input."""
    settings = {"kp": 2, "ki": 0.5} if kind == "PID" else {"R_du": 100, "u_min": 0, "u_max": 100}
    built = loop({"type": kind, **settings}, LAG, 40, steps=220)
    built.add("mode", "Reference", shape="steps", levels=[1], times=[200])
    built.add("manual", "Reference", value=40)
    built.add("switch", "Switch", threshold=0.5)
    built.add("late", "Delay")
    wires = ["ctrl -> switch.a", "manual -> switch.b", "mode -> switch.control", "switch -> plant, scope.u"]
    built.set({"wires": [*wires, *["switch -> late"] * ("late" not in wiring), wiring]})
    result = built.run(engine=engine)
    np.testing.assert_allclose(result["scope.u"], 40, atol=0.05)
    assert result.summary["warnings"] == []


def test_a_rate_bound_counts_from_what_a_limiter_let_through(loop):
    built = loop({"type": "QPMPC", "Q": 100, "du_max": 0.5}, LAG, 10, steps=8)
    built.add("limit", "Saturation", high=1)
    built.set({"wires": ["ctrl -> limit -> plant, ctrl.applied"]})
    np.testing.assert_allclose(built.run()["scope.u"], [0.5, 1, *[1.5] * 6], atol=1e-7)


@pytest.mark.parametrize("kind", PREDICTIVE)
@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_lost_bound_loosens_no_other(loop, kind, order):
    far, start, fastest = (np.array(pair)[order] for pair in ([1e4, 0], [0, 1.5], [1, 0.01]))
    plant = {"type": "StateSpace", "A": [1, 1], "B": np.eye(2), "x0": start}
    y = loop({"type": kind, "R": 1e-3, "u_min": -fastest, "u_max": fastest, "y_max": 1}, plant, far).run()[
        "scope.y"
    ]
    assert 0.9 < y[:, order.index(0)].max() <= 1 + 1e-6
    assert y[-1, order.index(1)] == pytest.approx(1.41, abs=0.01)


@pytest.mark.parametrize("kind", PREDICTIVE)
@pytest.mark.parametrize(("priority", "settled"), [([2, 1, 0], 1), ([0, 1, 2], 3), ([0, 2, 1], 2)])
def test_of_bounds_that_conflict_the_lowest_priority_gives_way(loop, kind, priority, settled):
    """One state, seen three times: at most 1, from 1.5 to 2, and at least 3."""
    bounds = {
        "y_min": [-np.inf, 1.5, 3],
        "y_max": [1, 2, np.inf],
        "y_priority": priority,
        "u_min": -5,
        "u_max": 5,
    }
    result = loop(
        {"type": kind, **bounds}, {"type": "StateSpace", "A": 0, "B": 1, "C": [[1], [1], [1]]}, 0
    ).run()
    assert result["scope.u"][-1] == pytest.approx(settled, abs=1e-5 if kind == "QPMPC" else 0.1)
    assert "infeasible" in result.summary["warnings"][0]


def quadratic(y, ref, u):
    return 5 * (y[0] - ref[0]) ** 2 + y[0] * u[0] / 2


@pytest.mark.parametrize("cost", ["5*(y - ref)^2 + y*u/2", quadratic])
def test_a_cost_of_ones_own_has_the_optimum_that_scipy_finds(loop, cost):
    def total(u):
        y = np.append(0, np.convolve(u, 0.1 * 0.9 ** np.arange(6))[:6])
        return sum(quadratic([y[k]], [1], [u[k]]) + u[k] ** 2 / 2 for k in range(6)) + np.exp(-3 * y[6])

    best = optimize.minimize(total, np.zeros(6), bounds=[(None, 1.6)] * 6, tol=1e-14, jac="3-point").x
    controller = {"type": "QPMPC", "horizon": 6, "cost": cost, "terminal_cost": "exp(-3*y)", "u_max": 1.6}
    assert loop(controller, LAG, steps=1).run()["scope.u"][0] == pytest.approx(best[0], abs=1e-5)
    free = optimize.minimize(total, np.zeros(6), tol=1e-14, jac="3-point").x
    assert loop({**controller, "u_max": 9}, LAG, steps=1).run()["scope.u"][0] == pytest.approx(
        free[0], abs=1e-4
    )


def test_a_linear_cost_with_no_weights_rides_on_the_bounds(loop):
    controller = {"type": "QPMPC", "cost": "-y", "R": 0, "u_min": 0, "u_max": 5, "y_max": 2}
    result = loop(controller, LAG, steps=20).run()
    np.testing.assert_allclose(result["scope.y"], np.minimum(5 * (1 - 0.9 ** np.arange(20)), 2), atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"type": "QPMPC", "control_horizon": 11}, "control_horizon must not be longer"),
        ({"type": "MPPI", "temperature": 1, "R": 0}, "Give noise_cov"),
        ({"type": "LQR", "R_du": -1}, "R_du must be positive semidefinite"),
    ],
)
def test_what_cannot_be_meant_is_refused(loop, settings, words):
    with pytest.raises(bf.InputError, match=words):
        loop(settings, LAG).check()
