"""The running sums and what follows from them, against batch generalised least squares."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from blockflow.blocks.identification.online import evidence, noise_models

SAMPLES, TERMS = 30, 6


def error_covariance(model):
    """Of Δᵐ n + white noise + a random walk, where every n before the start is the same one."""
    models = noise_models.noise_models()
    from_sensor = np.zeros((SAMPLES, SAMPLES + 1))
    for k, lag in np.ndindex(SAMPLES, noise_models.BIAS):
        from_sensor[k, max(k + 1 - lag, 0)] += models.mixing[model, lag]
    walk = np.tri(SAMPLES)
    return (
        models.sensor[model] * from_sensor @ from_sensor.T
        + models.white[model] * np.eye(SAMPLES)
        + models.drift[model] * walk @ walk.T
    )


def absorbed(table, forgetting=1.0):
    sums = noise_models.empty_sums(table.shape[1])
    for row in table:
        noise_models.absorb(noise_models.noise_models(), sums, row, 1.0, forgetting)
    return sums


@pytest.mark.parametrize("model", range(noise_models.MODEL_COUNT))
def test_each_noise_model_gives_the_batch_evidence_and_posterior(model):
    rng = np.random.default_rng(model)
    table, variance = rng.normal(size=(SAMPLES, 1 + TERMS)), 0.7
    y, X, sums = table[:, 0], table[:, 1:], absorbed(table)
    posterior = evidence.blank_posterior(TERMS)
    posterior.sd[:], posterior.mean[:] = [0.5, 0, 2, 1, 0, 0.1], [1, 0, 0, -0.5, 0, 0.2]
    count, _, cost = evidence.condition(posterior, sums.products[model], 0, variance, float(SAMPLES))

    prior = np.diag(posterior.sd**2)
    marginal = X @ prior @ X.T + variance * error_covariance(model)
    expected = -multivariate_normal(X @ posterior.mean, marginal).logpdf(y) - SAMPLES / 2 * np.log(2 * np.pi)
    assert cost + sums.log_variance[model] / 2 == pytest.approx(expected, rel=1e-7)

    gain = prior @ X.T @ np.linalg.inv(marginal)
    covariance, weights = prior - gain @ X @ prior, np.empty((count + 1, TERMS))
    for deviates, row in zip(np.eye(count + 1, count, -1), weights, strict=True):
        evidence.solve(posterior, count, deviates, row)
    np.testing.assert_allclose(weights[0], posterior.mean + gain @ (y - X @ posterior.mean), atol=1e-7)
    np.testing.assert_allclose(
        (weights[1:] - weights[0]).T @ (weights[1:] - weights[0]), covariance, atol=1e-8
    )
    assert evidence.variance_of(posterior, count, X[0]) == pytest.approx(X[0] @ covariance @ X[0], rel=1e-6)


def test_forgetting_discounts_the_sums():
    table = np.random.default_rng(0).normal(size=(SAMPLES, 4))
    expected = table.T * 0.9 ** np.arange(SAMPLES)[::-1] @ table
    np.testing.assert_allclose(absorbed(table, 0.9).products[0], np.tril(expected), atol=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_worth_of_a_regressor_is_the_most_that_it_can_add_to_the_evidence(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(SAMPLES, TERMS))
    products = absorbed(np.column_stack([X @ rng.uniform(0.5, 1, TERMS), X])).products[0]
    posterior = evidence.blank_posterior(TERMS)

    def conditioned(sd):
        posterior.sd[:], posterior.mean[:] = [0.5, 1, sd, 1, 2, 0.3], [1, 0, 0, -0.5, 0, 0]
        return evidence.condition(posterior, products, 0, 0.7, float(SAMPLES))

    count, _, without = conditioned(0)
    worth, sd = evidence.worth_of(posterior, count, products, 0, 0.7, 2, np.empty(count))
    gains = [without - conditioned(share * sd)[2] for share in (0.9, 1, 1.1)]
    assert max(gains) == gains[1] == pytest.approx(worth)
