import numpy as np
import pytest
from helpers import diagram
from responses import assert_close, driven, refusal, response
from scipy import stats

import blockflow as bf


def drawn(seed=0, **settings):
    blocks = {name: {"type": "Noise", **settings} for name in "ab"} | {"scope": {"type": "Scope"}}
    return diagram(blocks, "a -> scope.a", "b -> scope.b", steps=4000, seed=seed).run()


@pytest.mark.parametrize(
    ("settings", "laws"),
    [
        ({"mean": 1, "sd": [2, 0.1]}, [stats.norm(1, 2), stats.norm(1, 0.1)]),
        ({"distribution": "uniform", "low": [0, -3], "high": 2}, [stats.uniform(0, 2), stats.uniform(-3, 5)]),
    ],
)
def test_the_numbers_follow_their_law_and_are_independent(settings, laws):
    result = drawn(**settings)
    a, b = result["scope.a"], result["scope.b"]
    assert all(stats.kstest(channel, law.cdf).pvalue > 1e-3 for channel, law in zip(a.T, laws, strict=True))
    correlations = np.corrcoef(np.hstack([a[1:], a[:-1], b[1:]]).T) - np.eye(6)
    assert abs(correlations).max() < 4 / np.sqrt(len(a))


def test_the_seed_decides_the_numbers():
    assert (drawn(1)["scope.a"] == drawn(1)["scope.a"]).all()
    assert (drawn(1)["scope.a"] != drawn(2)["scope.a"]).all()


def test_noise_is_added_to_a_wired_signal():
    assert_close(response({"type": "Noise"}, u=np.arange(4000)), np.arange(4000) + drawn()["scope.b"])


def test_each_channel_drops_out_at_its_own_rate():
    y = response({"type": "Dropout", "probability": [0, 0.2, 1]}, u=np.ones((4000, 3)))
    assert_close(np.isnan(y).mean(axis=0), [0, 0.2, 1], 0.025)
    assert (y[~np.isnan(y)] == 1).all()


def test_an_outage_can_hold_the_last_sample():
    entry = {"type": "Dropout", "outages": [0.9, 1.8], "hold": True}
    assert list(response(entry, 0.3, u=range(8))) == [0, 1, 2, 2, 2, 2, 6, 7]


def test_a_block_that_cannot_take_gaps_says_so():
    built = driven({"type": "Dropout", "outages": [2, 3]}, u=range(5))
    built.add("area", "Integrator")
    built.connect("b -> area")
    with pytest.raises(bf.RunError, match=r"area \(Integrator\).*missing samples of b\.y"):
        built.run()


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"type": "Noise", "high": 2}, "high has no effect on normal noise"),
        ({"type": "Noise", "sd": -1}, "must not be negative"),
        ({"type": "Dropout", "probability": 10}, "between 0 and 1"),
        ({"type": "Dropout", "outages": [3, 1]}, "earlier time first"),
        ({"type": "Dropout", "outages": 3}, "must be pairs"),
    ],
)
def test_what_is_refused(entry, words):
    assert words in refusal(entry, u=[1])
