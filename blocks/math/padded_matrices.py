"""Linear algebra for compiled code, at sizes where a call into LAPACK would cost more than the arithmetic.

Rows are padded with zeros to whole vectors, so no loop has a remainder, and sums round alike on every processor.
"""

import math

import numpy as np

from blockflow import Array
from blockflow.jit import aligned_zeros, kernel, scratch, simd

LANES = 8


def padded_zeros(*shape: int) -> Array:
    """With the last axis rounded up."""
    return aligned_zeros((*shape[:-1], shape[-1] + -shape[-1] % LANES))


@kernel
def dot(a: Array, b: Array, count: int) -> float:
    """Over `count` entries, and the rest of the vector in which they end. So is `add_scaled`."""
    total = simd.splat(0.0, LANES)
    for at in range(0, count, LANES):
        total = simd.fma(simd.load(a, at, LANES), simd.load(b, at, LANES), total)
    return simd.total(total)


@kernel
def add_scaled(target: Array, weight: float, source: Array, count: int) -> None:
    for at in range(0, count, LANES):
        simd.store(target, at, simd.fma(simd.load(source, at, LANES), weight, simd.load(target, at, LANES)))


@kernel
def combine(weights: Array, stride: int, rows: Array, out: Array) -> None:
    """out = weights[::stride] @ rows. With a stride, the weights are a column of a flattened matrix."""
    for at in range(0, len(out), LANES):
        total = simd.splat(0.0, LANES)
        for k in range(len(rows)):
            total = simd.fma(simd.load(rows, (k, at), LANES), simd.repeat(weights, k * stride, LANES), total)
        simd.store(out, at, total)


@kernel
def multiply(left: Array, right: Array, out: Array) -> None:
    """out = left @ right, with as many rows of `left` as `out` has."""
    for i in range(len(out)):
        combine(left[i], 1, right, out[i])


@kernel
def multiply_transposed(left: Array, right: Array, out: Array) -> None:
    """out = leftᵀ @ right."""
    for i in range(len(out)):
        combine(left[0, i:], left.shape[1], right, out[i])


def leading_zeros(vector: Array, start: int, count: int) -> int:
    """Among its first `count` entries, in whole vectors. Those before `start` count as zeros."""
    for at in range(start, count):
        if vector[at] != 0:
            return at - at % LANES
    return count - count % LANES


@kernel(fastmath={"reassoc", "contract"})
def cholesky(matrix: Array, band: int) -> float:
    """Turn the lower triangle into its factor, with the reciprocals of the diagonal. It needs no padding.

    Only the `band` of entries before each on the diagonal is read. Returns the least pivot, as a share of its entry.
    """
    least = 1.0
    for i in range(len(matrix)):
        entry = rest = matrix[i, i]
        first = max(leading_zeros(matrix[i], max(i - band, 0), i), i - band)
        _substitute(matrix[:i], matrix[i], first, band)
        for k in range(np.uintp(first), np.uintp(i)):
            rest -= matrix[i, k] * matrix[i, k]
        least = min(least, rest / entry)
        matrix[i, i] = 1 / math.sqrt(max(rest, 1e-15 * entry))  # since rounding can cancel a pivot altogether
    return least


def solve_lower(factor: Array, vector: Array, band: int) -> None:
    """vector ← L⁻¹ vector, for a factor from `cholesky`."""
    _substitute(factor, vector, leading_zeros(vector, 0, len(factor)), band)


@kernel(fastmath={"reassoc", "contract"})
def _substitute(factor: Array, vector: Array, first: int, band: int) -> None:
    for i in range(first, len(factor)):
        rest = vector[i]
        for k in range(np.uintp(max(first, i - band)), np.uintp(i)):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest * factor[i, i]


@kernel(fastmath={"contract"})
def solve_upper(factor: Array, vector: Array, band: int) -> None:
    """vector ← L⁻ᵀ vector."""
    for i in range(len(factor) - 1, -1, -1):
        vector[i] = solved = vector[i] * factor[i, i]
        for k in range(np.uintp(max(i - band, 0)), np.uintp(i)):
            vector[k] -= factor[i, k] * solved


@kernel
def solve(matrix: Array, right: Array) -> None:
    """right ← matrix⁻¹ right, by Gauss–Jordan elimination with partial pivoting. It spoils the matrix."""
    for k in range(len(matrix)):
        best = k
        for i in range(k, len(matrix)):
            best = i if abs(matrix[i, k]) > abs(matrix[best, k]) else best
        shrink = 1 / matrix[best, k]
        for rows in (matrix, right):
            for j in range(rows.shape[1]):
                pivot_row, rows[best, j] = rows[best, j] * shrink, rows[k, j]
                rows[k, j] = pivot_row
        for i in range(len(matrix)):
            weight = -matrix[i, k]
            if i != k and weight:
                add_scaled(matrix[i], weight, matrix[k], matrix.shape[1])
                add_scaled(right[i], weight, right[k], right.shape[1])


@kernel
def triangularize(rows: Array) -> None:
    """Reflect the columns until a lower triangle is left, which keeps rows @ rowsᵀ. This is Householder's method."""
    width = rows.shape[1]
    normal = scratch(width, np.float64)
    for i in range(len(rows)):
        for j in range(width):
            normal[j] = rows[i, j] if j >= i else 0.0
        length = math.copysign(math.sqrt(dot(normal, normal, width)), normal[i])
        if length != 0:
            normal[i] += length
            for below in range(i + 1, len(rows)):
                add_scaled(rows[below], -dot(rows[below], normal, width) / length / normal[i], normal, width)
            for j in range(i, width):
                rows[i, j] = -length if j == i else 0.0
