import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from blockflow.blocks.identification.fitting.levenberg_marquardt import minimize


def test_with_no_prior_the_answer_is_scipys():
    t = np.linspace(0, 3, 60)
    y = 2 * np.exp(-1.3 * t) + np.random.default_rng(0).normal(0, 0.02, 60)

    def errors(p):
        return (p[0] * np.exp(p[1] * t) - y)[:, None]

    def jacobian(p):
        return np.column_stack([np.exp(p[1] * t), p[0] * t * np.exp(p[1] * t)])[:, None]

    expected, _ = curve_fit(lambda t, a, b: a * np.exp(b * t), t, y, [1, -1])
    assert_allclose(minimize(errors, jacobian, np.array([0.1, 0.5]), 0.0, 50), expected, rtol=1e-4)


def test_each_output_is_weighed_by_its_own_noise():
    rng = np.random.default_rng(0)
    y = 1 + rng.normal(size=(100, 2)) * [1e-3, 10]
    found = minimize(lambda p: p - y, lambda p: np.ones((100, 2, 1)), np.zeros(1), 0.0, 50)
    assert abs(y.mean() - 1) > 0.1
    assert_allclose(found, y[:, 0].mean(), atol=1e-6)
