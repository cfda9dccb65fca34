from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from blockflow.blocks.identification.fitting.ensemble import merge
from blockflow.blocks.identification.fitting.free_run_jacobian import free_run_errors, free_run_jacobian
from blockflow.blocks.identification.fitting.training import Member
from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import Network, Scaling

WINDOWS = np.array([[0, 5, 25], [10, 11, 30]])


def member(rng, inputs, outputs, size=3, output_lags=2, input_lags=3):
    network = Network.random(
        rng,
        Scaling.of([[-1, 1]] * inputs),
        Scaling.of([[-1, 1]] * outputs),
        size=size,
        output_lags=output_lags,
        input_lags=input_lags,
        leak=rng.uniform(0.2, 0.9, size),
    )
    limits = np.outer([-0.5, 0.3], np.ones(outputs))
    return Member(replace(network, limits=limits), rng.normal(0, 0.15, (outputs, network.feature_count)))


@pytest.fixture(params=[(1, 1), (3, 2)], ids=["one channel", "several"])
def case(request):
    rng, (inputs, outputs) = np.random.default_rng(3), request.param
    return *member(rng, inputs, outputs), rng.uniform(-1, 1, (30, inputs)), rng.uniform(-1, 1, (30, outputs))


def test_training_runs_the_same_model_as_simulation(case):
    network, readout, u, y = case
    model = LearnedModel(network, readout, np.ones(len(readout)))
    runs = [(model.simulate(u[a:c], y[a:b]) - y[a:c])[b - a :] for a, b, c in WINDOWS]
    assert_allclose(free_run_errors(*case, WINDOWS), np.vstack(runs), atol=1e-12)


def test_the_jacobian_matches_finite_differences(case):
    network, readout, u, y = case
    theta = np.r_[network.weights.ravel(), readout.ravel(), logit(network.leak)]

    def errors(theta):
        rows = theta[: -network.size].reshape(-1, network.feature_count)
        changed = replace(network, weights=rows[: network.size], leak=expit(theta[-network.size :]))
        return free_run_errors(changed, rows[network.size :], u, y, WINDOWS)

    expected = np.stack(
        [(errors(theta + h) - errors(theta - h)) / 2e-6 for h in 1e-6 * np.eye(len(theta))], -1
    )
    assert not expected.any(axis=-1).all(), "some predictions should be on their limit"
    assert_allclose(free_run_jacobian(*case, WINDOWS), expected, atol=1e-6)


def test_a_merged_network_predicts_the_mean_of_its_members():
    rng = np.random.default_rng(0)
    members = [member(rng, 2, 2), member(rng, 2, 2, size=5, output_lags=4, input_lags=1)]
    u, y = rng.uniform(-1, 1, (2, 20, 2))

    def steps(network, readout):
        return network.features(u, y, np.zeros(network.feature_count)) @ readout.T

    assert_allclose(steps(*merge(members)), np.mean([steps(*each) for each in members], axis=0), atol=1e-12)
