import numpy as np
import pytest

from blockflow.blocks.identification import square_root_rls


class Recursion:
    def __init__(self, outputs, features, forgetting, P0):
        self.weights, self.root = np.zeros((outputs, features)), np.sqrt(P0) * np.eye(features)
        self.noise, self.count, self.settings = np.zeros(outputs), np.zeros(outputs), (forgetting, P0)

    def learn(self, x, y):
        square_root_rls.learn(
            self.weights, self.root, self.noise, self.count, x, y - self.weights @ x, *self.settings
        )

    @property
    def P(self):
        return self.root.T @ self.root


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
@pytest.mark.parametrize("samples", [5, 80])
def test_it_equals_batch_weighted_least_squares(forgetting, samples):
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(samples, 13)), rng.normal(size=(samples, 2))
    rls = Recursion(2, 13, forgetting, 3.0)
    for x, y in zip(X, Y, strict=True):
        rls.learn(x, y)

    discounts, ridge = forgetting ** np.arange(samples)[::-1], forgetting**samples / 3
    P = np.linalg.inv(X.T * discounts @ X + ridge * np.eye(13))
    weights = P @ (X.T * discounts) @ Y
    cost = discounts @ (Y - X @ weights) ** 2 + ridge * (weights**2).sum(axis=0)
    np.testing.assert_allclose(rls.weights, weights.T, atol=1e-12)
    np.testing.assert_allclose(rls.P, P, atol=1e-12)
    np.testing.assert_allclose(rls.noise, cost / discounts.sum(), rtol=1e-10)


def test_p_stays_bounded_without_excitation_and_learning_resumes():
    rng = np.random.default_rng(1)
    rls, still, before, after = Recursion(1, 6, 0.98, 1.0), *rng.normal(size=(3, 6))
    for _ in range(100_000):
        rls.learn(still, before @ still)
    assert np.diag(rls.P).max() <= square_root_rls.CEILING
    for x in rng.normal(size=(600, 6)):
        rls.learn(x, after @ x)
    np.testing.assert_allclose(rls.weights[0], after, atol=1e-4)


def test_directions_that_are_never_excited_do_not_stop_the_forgetting_in_the_others():
    rng = np.random.default_rng(2)
    rls, subspace = Recursion(1, 6, 0.9, 1.0), rng.normal(size=(2, 6))
    for truth in rng.normal(size=(10, 6)):
        for x in rng.normal(size=(400, 2)) @ subspace:
            rls.learn(x, truth @ x)
        np.testing.assert_allclose(subspace @ rls.weights[0], subspace @ truth, atol=1e-8)


def test_a_missing_channel_keeps_its_weights():
    rls = Recursion(2, 3, 1.0, 1.0)
    rls.learn(np.array([1.0, 0, 0]), np.array([np.nan, 4]))
    np.testing.assert_allclose(rls.weights, [[0, 0, 0], [2, 0, 0]])
