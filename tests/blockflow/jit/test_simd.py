import numpy as np
import pytest

from blockflow.jit import kernel, simd


@kernel
def operations(rows, out):
    a, b = simd.load(rows, (0, 1), 32), simd.load(rows, (1, 1), 32)
    simd.store(out, (0, 0), (2 - a) * b / 4 + a / b - 0.5)
    simd.store(out, (1, 0), simd.fma(a, 3, b))
    simd.store(out, (2, 0), simd.maximum(simd.minimum(a, 0.5), b))
    a += simd.convert(simd.splat(np.int8(-7), 32), np.float32)
    simd.store(out, (3, 0), a)
    return simd.total(simd.convert(b, np.float64)), simd.largest(b)


@kernel
def tanh_in_place(values):
    for first in range(0, len(values), 16):
        simd.store(values, first, simd.tanh(simd.load(values, first, 16)))


def test_operations_agree_with_numpy_at_any_alignment():
    rows = np.random.default_rng(0).normal(size=(2, 33)).astype(np.float32)
    rows[0, 5] = np.nan
    out = np.zeros((4, 32), np.float32)
    total, largest = operations(rows, out)
    a, b = rows[:, 1:]
    expected = [(2 - a) * b / 4 + a / b - 0.5, 3 * a + b, np.maximum(np.minimum(a, 0.5), b), a - 7]
    np.testing.assert_allclose(out, expected, rtol=1e-5, atol=1e-6)
    assert total == pytest.approx(b.sum(dtype=float), abs=1e-12)
    assert largest == b.max()


def test_tanh_keeps_its_error_bound_and_its_range():
    x = np.r_[np.linspace(-12, 12, 2**20 - 3), np.inf, -np.inf, np.nan].astype(np.float32)
    y = x.copy()
    tanh_in_place(y)
    np.testing.assert_allclose(y, np.tanh(x.astype(float)), rtol=0, atol=1e-6)
    assert np.nanmax(abs(y)) <= 1
