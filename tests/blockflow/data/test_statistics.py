import numpy as np
import pytest
from scipy import stats

from blockflow.data.statistics import Moments, describe, paired_difference


@pytest.mark.parametrize("count", [2, 3, 20, 500])
def test_figures_agree_with_scipy(count):
    values, baseline = np.random.default_rng(count).lognormal(size=(2, count))
    found, paired = describe(values), paired_difference(values, baseline)
    assert found["mean"] == pytest.approx(stats.tmean(values))
    assert found["median"] == pytest.approx(stats.scoreatpercentile(values, 50))
    assert found["sd"] == pytest.approx(stats.tstd(values))
    assert found["ci95"] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    expected = stats.ttest_rel(values, baseline)
    assert paired["p"] == pytest.approx(expected.pvalue)
    assert paired["ci95"] == pytest.approx(expected.confidence_interval())


def test_a_pair_needs_both_of_its_runs():
    values, baseline = np.array([[1, np.nan, 2, 7, 3], [2, 5, np.nan, 4, 9]])
    paired = paired_difference(values, baseline)
    assert (paired["pairs"], paired["lower"]) == (3, 2)
    assert paired["p"] == pytest.approx(stats.ttest_rel(values, baseline, nan_policy="omit").pvalue)


@pytest.mark.filterwarnings("error")
def test_samples_that_are_tiny_flat_or_huge():
    assert np.isnan(describe(np.array([np.nan]))["mean"])
    single = describe(np.array([3.0]))
    assert single["mean"] == 3
    assert np.isnan([single["sd"], *single["ci95"]]).all()
    assert describe(np.full(7, 0.1))["sd"] == 0
    assert np.isnan(paired_difference(np.ones(3), np.ones(3))["p"])
    assert describe(np.array([0, 2e200]))["sd"] == pytest.approx(2**0.5 * 1e200)


def test_moments_keep_their_digits_far_from_zero():
    arrays = 1e9 + np.random.default_rng(0).normal(size=(30, 5, 2))
    moments = Moments(arrays[0])
    for array in arrays[1:]:
        moments.add(array)
    np.testing.assert_allclose(moments.mean, arrays.mean(axis=0), rtol=1e-14)
    np.testing.assert_allclose(moments.sd, arrays.std(axis=0, ddof=1), rtol=1e-6)
