"""Goldfarb and Idnani's dual active-set method, for: minimise ½ |z|² such that low ≤ A z ≤ high."""

import enum
import math

import numpy as np

from blockflow import Array
from blockflow.jit import kernel


class Status(enum.IntEnum):
    SOLVED = 0
    INEXACT = 1
    INFEASIBLE = 2
    FAILED = 3


_SOLVED, _INFEASIBLE, _FAILED = int(Status.SOLVED), int(Status.INFEASIBLE), int(Status.FAILED)
_DEPENDENT = 1e-11  # the length below which a row has nothing new beside the active ones


def by_active_set(A: Array, room: Array, duals: Array) -> tuple[Status, Array]:
    """A's rows have length 1 or 0, and `room` is [low, high]. The rows with `duals` are tried first, and those are
    updated.
    """
    z = np.zeros(A.shape[1])
    return Status(_solve(np.ascontiguousarray(A), np.ascontiguousarray(room), z, duals)), z


@kernel(fastmath={"reassoc", "contract"}, doing="the active-set solver")
def _solve(A: Array, room: Array, z: Array, duals: Array) -> int:
    """The active rows, each turned to face inward, are Rᵀ·basis, where the rows of `basis` are orthonormal."""
    size, count = len(z), 0
    basis, R, work = np.empty((size + 1, size)), np.zeros((size + 1, size + 1)), np.zeros((3, size + 1))
    multipliers, shifts, signs = work[0], work[1], work[2]
    active = np.empty(size + 1, np.intp)
    for _ in range(20 * (size + len(A))):
        row, sign = _most_violated(A, room, z, duals)
        if row < 0:
            for i in range(len(duals)):
                duals[i] = 0.0
            for i in range(count):
                duals[active[i]] = -signs[i] * multipliers[i]
            return _SOLVED
        grown = 0.0
        while True:
            length = _orthogonalise(A[row], sign, basis, R, count, shifts)
            gap = sign * (room[0 if sign > 0 else 1, row] - _dot(A[row], z))
            step, leaving = gap / length**2 if length > _DEPENDENT and count < size else math.inf, -1
            moves = step < math.inf
            for i in range(count):
                if shifts[i] > 0 and multipliers[i] / shifts[i] < step:
                    step, leaving = multipliers[i] / shifts[i], i
            if not step < math.inf:
                return _INFEASIBLE
            for j in range(size if moves else 0):
                z[j] += step * basis[count, j]
            for i in range(count):
                multipliers[i] = max(multipliers[i] - step * shifts[i], 0.0)
            grown += step
            if leaving < 0:
                break
            count -= 1
            for i in range(leaving, count):
                active[i], multipliers[i], signs[i] = active[i + 1], multipliers[i + 1], signs[i + 1]
            _remove(leaving, basis, R, count)
        for j in range(size):
            basis[count, j] /= length
        R[count, count], active[count], multipliers[count], signs[count] = length, row, grown, sign
        count += 1
    return _FAILED


@kernel(fastmath={"reassoc", "contract"})
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


def _most_violated(A: Array, room: Array, z: Array, hints: Array) -> tuple[int, float]:
    """Its row, or -1 for none, and 1 for a lower bound or -1 for an upper one. A hint is used once."""
    tolerance = 1e-13 * (1 + math.sqrt(_dot(z, z)))
    for hinted in range(2):
        found, sign, worst = -1, 0.0, tolerance
        for row in range(len(A)):
            if hinted or hints[row]:
                value = _dot(A[row], z)
                if room[0, row] - value > worst:
                    found, sign, worst = row, 1.0, room[0, row] - value
                elif value - room[1, row] > worst:
                    found, sign, worst = row, -1.0, value - room[1, row]
        if found >= 0:
            hints[found] = 0.0
            return found, sign
    return -1, 0.0


def _orthogonalise(row: Array, sign: float, basis: Array, R: Array, count: int, shifts: Array) -> float:
    """Put what is new in the row into basis[count], and the rest in terms of the active rows into `shifts`."""
    new = basis[count]
    for j in range(len(row)):
        new[j] = sign * row[j]
    for i in range(count):
        R[i, count] = 0.0
    for _ in range(2):  # since once leaves rounding errors along the basis
        for i in range(count):
            along = _dot(basis[i], new)
            R[i, count] += along
            for j in range(len(row)):
                new[j] -= along * basis[i, j]
    for i in range(count - 1, -1, -1):
        rest = R[i, count]
        for k in range(i + 1, count):
            rest -= R[i, k] * shifts[k]
        shifts[i] = rest / R[i, i]
    return math.sqrt(_dot(new, new))


def _remove(leaving: int, basis: Array, R: Array, count: int) -> None:
    """Take a column out of R, which leaves `count`, and rotate it back into a triangle."""
    for i in range(count + 1):
        for k in range(leaving, count):
            R[i, k] = R[i, k + 1] if i <= k + 1 else 0.0
    for i in range(leaving, count):
        length = math.hypot(R[i, i], R[i + 1, i])
        cosine, sine = R[i, i] / length, R[i + 1, i] / length
        for k in range(i, count):
            R[i, k], R[i + 1, k] = (
                cosine * R[i, k] + sine * R[i + 1, k],
                cosine * R[i + 1, k] - sine * R[i, k],
            )
        for j in range(basis.shape[1]):
            upper, lower = basis[i, j], basis[i + 1, j]
            basis[i, j], basis[i + 1, j] = cosine * upper + sine * lower, cosine * lower - sine * upper
