import math

import numpy as np
import pytest

from blockflow.jit import jacobian_of


def slopes(function, at):
    def wrapped(v, rest, out):
        out[:] = function(v[0])

    out = np.empty((np.size(function(at)), 1))
    jacobian_of(wrapped)(np.array([at], float), np.zeros(1, np.intp), None, out)
    return out[:, 0]


@pytest.mark.parametrize("scale", 10.0 ** np.arange(-12, 11, 2))
@pytest.mark.parametrize("at", [0, 1e-13, 0.7])
def test_a_slope_is_found_at_any_scale_even_beside_a_large_offset(scale, at):
    found = slopes(lambda v: [math.tanh(v / scale), 293 + math.sin(v / scale), 5], at * scale)
    np.testing.assert_allclose(found * scale, [1 - math.tanh(at) ** 2, math.cos(at), 0], rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda v: v**3, 0),
        (math.sqrt, 0),
        (lambda v: max(v - 10, 0), 0),
        (lambda v: 2 * v + 0 * math.sqrt(v), 2),
        (math.floor, 0),
    ],
)
def test_corners_jumps_and_the_edge_of_the_domain(function, expected):
    assert slopes(function, 0.0) == pytest.approx(expected)
