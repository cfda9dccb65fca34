from dataclasses import replace

import numpy as np
import pytest

from blockflow.blocks.identification.model_file import LearnedModel
from blockflow.blocks.identification.network import Network, Scaling
from blockflow.blocks.identification.online.regressors import Settings, design, group_count, sizes

SETTINGS = Settings(size=9, spectral_radius=0.4, input_scale=1.0, leak=1.0, input_lags=5)


@pytest.mark.parametrize(("inputs", "outputs", "size"), [(1, 1, 1), (2, 3, 9), (3, 1, 40), (9, 9, 2)])
def test_the_sizes_are_known_beforehand_and_the_spectral_radius_is_as_asked(inputs, outputs, size):
    u, y, settings = (
        Scaling.of([[0, 1]] * inputs),
        Scaling.of([[0, 1]] * outputs),
        SETTINGS._replace(size=size),
    )
    network, regressors = design(np.random.default_rng(0), u, y, settings, None)
    assert regressors.basis.shape[::-1] == sizes(inputs, outputs, settings, None)
    assert len(set(regressors.groups)) == group_count(inputs, outputs)
    assert abs(np.linalg.eigvals(network.weights[:, : network.size])).max() == pytest.approx(0.4)


def test_a_saved_model_predicts_as_before_under_other_ranges():
    rng = np.random.default_rng(1)
    u, y = Scaling.of([[0, 4], [-1, 1]]), Scaling.of([[10, 30]])
    old = Network.random(rng, u, y, size=6, output_lags=6, input_lags=3, leak=0.7)
    weights = np.insert(old.weights, [6, 6], 0, axis=1)
    old = replace(old, weights=weights, factors=np.array([[-1, 0, 3], [2, 2, 5]]))
    saved = LearnedModel(old, rng.normal(size=(1, old.feature_count)), np.ones(1))
    new, regressors = design(rng, Scaling.of([[-3, 5], [0, 9]]), Scaling.of([[0, 100]]), SETTINGS, saved)

    def changes(network, readout):
        state = np.zeros(network.feature_count)
        network.features(*(np.tile(signal[0], (200, 1)) for signal in record), state)  # until it is at rest
        features = network.features(*record, state)
        return network.y.half_range * (features @ readout)

    record = rng.uniform(0, 1, (20, 2)), rng.uniform(10, 30, (20, 1))
    np.testing.assert_allclose(
        changes(new, regressors.basis[regressors.bias + 1]), changes(old, saved.readout[0])
    )
