import control
import numpy as np
import pytest
from helpers import diagram, playback
from responses import assert_close, driven, normal, refusal

A, B, C, D = 0.7 * normal(3, 3), normal(3, 2, seed=1), normal(2, 3, seed=2), normal(2, 2, seed=3)
Q, R = np.diag([0.1, 0.2, 0.05]), np.array([[0.3, 0.1], [0.1, 0.2]])
U, Y = normal(2, 300, 2, seed=4)
FILTER = {"type": "KalmanFilter", "A": A, "B": B, "C": C, "Q": Q, "R": R, "x0": [1, 2, 3]}


def textbook(measurements, D):
    x, P = np.array([1.0, 2, 3]), np.eye(3)
    for y, u in zip(measurements, U, strict=True):
        seen = ~np.isnan(y)
        K = P @ C[seen].T @ np.linalg.inv((C @ P @ C.T + R)[seen][:, seen])
        x, P = x + K @ (y - C @ x - D @ u)[seen], P - K @ C[seen] @ P
        yield x, C @ x + D @ u, np.diag(P)
        x, P = A @ x + B @ u, A @ (P + P.T) / 2 @ A.T + Q


@pytest.mark.parametrize("direct", [False, True])
def test_it_follows_the_textbook_with_correlated_noise_and_gaps(direct):
    built = driven({**FILTER, "D": D * direct}, ports=("x", "y_hat", "variance"), y=Y, u=U)
    built.add("sensor", "Dropout", probability=0.3)
    built.set({"wires": ["to_y -> sensor", "sensor -> b.y, scope.y"]})
    result = built.run()
    assert set(np.isnan(result["scope.y"]).sum(axis=1)) == {0, 1, 2}
    columns = zip(*textbook(result["scope.y"], D * direct), strict=True)
    for port, expected in zip(("x", "y_hat", "variance"), columns, strict=True):
        assert_close(result[f"scope.{port}"], expected)


def test_it_settles_at_the_riccati_solution():
    P = control.dlqe(A, np.eye(3), C, Q, R)[1]
    corrected = P - P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P)
    assert_close(
        driven(FILTER, ports=("variance",), y=Y, u=U).run()["scope.variance"][-1], np.diag(corrected)
    )


def test_a_controller_acts_on_its_model_of_an_unstable_plant():
    system = {"A": [[0, 1], [1, 0]], "B": [0, 1], "C": [1, 0], "continuous": True}
    blocks = {
        "ref": {"type": "Reference"},
        "plant": {"type": "StateSpace", **system, "x0": [1, -2]},
        "filter": {"type": "KalmanFilter", **system, "Q": 1e-3, "R": 1e-3},
        "ctrl": {"type": "QPMPC", "horizon": 20, "Q": 1, "R": 0.01},
        "scope": {"type": "Scope"},
    }
    wires = (
        "ref -> ctrl.ref",
        "plant -> filter.y, scope.y",
        "filter.model -> ctrl.model",
        "ctrl -> plant, filter.u",
    )
    assert abs(diagram(blocks, *wires, dt=0.1, steps=200).run()["scope.y"][-1]) < 1e-6


def test_an_input_matrix_needs_an_input():
    assert "no wire to its input 'u'" in refusal(FILTER, y=Y)


@pytest.mark.parametrize("P0", [1e8, 1e16, 1e40])
def test_from_a_diffuse_prior_it_is_least_squares(P0):
    y, t = np.random.default_rng(0).normal(size=200), 0.1 * np.arange(200)
    blocks = {"y": playback(y), "s": {"type": "Scope"}}
    blocks["k"] = {"type": "KalmanFilter", "A": [[1, 0.1], [0, 1]], "C": [1, 0], "Q": 0, "R": 1, "P0": P0}
    result = diagram(blocks, "y -> k.y", "k.x -> s.x", "k.variance -> s.v", steps=200).run()
    regressors = np.column_stack([np.ones(200), t - t[-1]])
    assert (result["s.v"] > 0).all()
    assert result["s.v"][-1] == pytest.approx(np.linalg.inv(regressors.T @ regressors).diagonal(), rel=1e-6)
    assert result["s.x"][-1] == pytest.approx(np.linalg.lstsq(regressors, y)[0], rel=1e-6)


@pytest.mark.parametrize("reading", [0, 1])
def test_a_slow_sensors_reading_counts_once_even_if_it_repeats(reading):
    blocks = {
        "y": {"type": "Constant", "value": reading, "period": 10, "offset": 3},
        "gain": {"type": "Gain", "gain": 2},
    }
    blocks |= {"k": {"type": "KalmanFilter", "A": 1, "Q": 0, "R": 1}, "s": {"type": "Scope"}}
    result = diagram(blocks, "y -> gain -> k.y", "k.variance -> s.v", steps=40).run()
    assert result["s.v"] == pytest.approx(1 / (2 + (np.arange(40) - 3) // 10))


def test_a_slow_reading_behind_a_delay_counts_when_it_arrives():
    blocks = {"y": {"type": "Constant", "value": 0, "period": 10}, "late": {"type": "Delay", "steps": 2}}
    blocks |= {"k": {"type": "KalmanFilter", "A": 1, "Q": 0, "R": 1}, "s": {"type": "Scope"}}
    result = diagram(blocks, "y -> late -> k.y", "k.variance -> s.v", steps=30).run()
    assert result["s.v"] == pytest.approx(1 / (2 + (np.arange(30) - 2) // 10))
