"""The release's checkpoints of the default learner are resumed in tests/release. This is its textbook form."""

from types import SimpleNamespace

import numpy as np

from blockflow.blocks.identification.network import Scaling
from blockflow.blocks.identification.online import migration
from blockflow.blocks.identification.online.regressors import Settings, design


def test_the_weights_are_the_least_squares_on_the_features_that_remain():
    rng, scaling = np.random.default_rng(0), Scaling.of([0, 1])
    network = design(rng, scaling, scaling, Settings(12, 0.5, 1.0, 1.0, 16), None)[0]
    X, y = rng.normal(size=(80, 55)), rng.normal(size=80)  # version 1 had 34 units, 20 lags and the constant
    covariance = np.linalg.inv(X.T @ X + np.eye(55))
    saved = {"weights": (covariance @ X.T @ y)[None], "root": np.linalg.cholesky(covariance).T}
    count = network.feature_count
    c = SimpleNamespace(
        features=SimpleNamespace(network=network), root=np.eye(count), weights=np.zeros((1, count))
    )

    moved = migration.of_textbook_learner(c, saved)
    X = np.hstack([X[:, :6], X[:, 18:34], np.zeros((80, count - 43)), X[:, 34:]])
    covariance = np.linalg.inv(X.T @ X + np.eye(count))
    np.testing.assert_allclose(moved["weights"][0], covariance @ X.T @ y, atol=1e-9)
    np.testing.assert_allclose(moved["root"].T @ moved["root"], covariance, atol=1e-9)
