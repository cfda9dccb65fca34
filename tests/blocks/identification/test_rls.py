import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf

W_RES = np.array([[0.2, -0.5, 0], [0.4, 0.1, 0.3], [0, 0.6, -0.2]])
W_IN = np.array([1.0, -0.7, 0.4])


def identify(u, y, esn, *more_wires, gaps=None, **rls):
    return diagram(
        {
            "u": playback(u),
            "y": playback(y),
            "sensor": {"type": "Dropout", "outages": gaps},
            "esn": esn,
            "rls": {"type": "RLS", **rls},
            "scope": {"type": "Scope"},
        },
        *(
            "u -> esn.u",
            "y -> sensor -> rls.y",
            "esn -> rls.features",
            "rls.y_hat -> scope.y_hat",
            *more_wires,
        ),
        steps=len(u),
    )


def batch_predictions(X, y, forgetting, P0):
    """Each from the weighted least-squares fit to the samples before it."""
    predictions = np.zeros(len(y))
    for k in range(1, len(y)):
        weighted = X[:k].T * forgetting ** np.arange(k)[::-1]
        normal = weighted @ X[:k] + forgetting**k / P0 * np.eye(X.shape[1])
        predictions[k] = X[k] @ np.linalg.solve(normal, weighted @ y[:k])
    return predictions


def reservoir_states(u):
    X = np.zeros((len(u), 3))
    for k in range(len(u) - 1):
        X[k + 1] = 0.4 * X[k] + 0.6 * np.tanh(W_RES @ X[k] + W_IN * u[k])
    return X


ESN = {"type": "ESNIdentifier", "W_res": W_RES.tolist(), "W_in": W_IN.tolist(), "leak": 0.6, "y_op": 5}


@pytest.mark.parametrize(("forgetting", "P0"), [(1.0, None), (0.9, 50.0)])
def test_y_hat_is_the_batch_prediction_from_the_samples_before(forgetting, P0):
    u, y = np.random.default_rng(0).normal(size=(2, 40))
    result = identify(u, y, ESN, forgetting=forgetting, P0=P0).run()
    expected = 5 + batch_predictions(reservoir_states(u), y - 5, forgetting, P0 or 1)
    np.testing.assert_allclose(result["scope.y_hat"], expected, atol=1e-10)
    np.testing.assert_allclose(result.health["rls.error"], y - expected, atol=1e-10)


def test_missing_samples_are_left_out():
    u, y = np.random.default_rng(1).normal(size=(2, 40))
    seen = np.r_[:10, 20:40]
    y_hat = identify(u, y, ESN, gaps=[9.5, 19.5]).run()["scope.y_hat"]
    expected = 5 + batch_predictions(reservoir_states(u)[seen], y[seen] - 5, 1, 1)
    np.testing.assert_allclose(y_hat[seen], expected, atol=1e-10)


def test_the_first_readout_is_uniform_in_its_range():
    esn = {"type": "ESNIdentifier", "W_res": [[0]], "W_in": [1], "activation": "identity"}
    result = identify(np.ones(2), np.zeros((2, 400)), esn, W0_range=0.1).run()
    weights = result["scope.y_hat"][1]
    assert 0.098 < weights.max() < 0.1 and -0.1 < weights.min() < -0.098


def test_a_given_p0_runs_the_textbook_recursion_on_feedback_features():
    u, y = np.random.default_rng(2).uniform(0, 1, 200), np.full(200, 100.0)
    for k in range(199):
        y[k + 1] = 100 + 0.8 * (y[k] - 100) + 3 * u[k]
    esn = {"type": "FeedbackESN", "u_range": [0, 1], "y_range": [90, 120]}
    eager, timid = (identify(u, y, esn, "sensor -> esn.y", P0=P0).run()["scope.y_hat"] for P0 in (1e6, 1e-12))
    np.testing.assert_allclose(eager[100:], y[100:], atol=1e-2)
    np.testing.assert_allclose(timid[1:], y[:-1], atol=1e-6)


def test_it_must_keep_step_with_a_feedback_reservoir():
    esn = {"type": "FeedbackESN", "u_range": [0, 1], "y_range": [0, 1]}
    with pytest.raises(bf.InputError, match="Give both the same period"):
        identify(np.ones(4), np.ones(4), esn, "sensor -> esn.y", period=2).check()
