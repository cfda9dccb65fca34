"""Goldfarb and Idnani's dual active-set method, for: minimise ½ |z|² such that room[0] ≤ A z ≤ room[1]."""

import math

import numpy as np

from blockflow import Array
from blockflow.blocks.control.optimization.subproblem import FAILED, INEXACT, INFEASIBLE, SOLVED
from blockflow.blocks.math.padded_matrices import add_scaled, dot, padded_zeros
from blockflow.jit import Compiled, copy_into, fill, routine

_DEPENDENT = 1e-11  # the length below which a row has nothing new beside the active ones


class ActiveSet(Compiled, fastmath={"contract"}):
    """Only the rows that are enlisted count. They have length 1 or 0, and more may follow once those are met.

    The rows with `duals` are tried first, and a solution updates those. The active rows, each turned to face inward,
    are Rᵀ·basis, where the rows of `basis` are orthonormal.
    """

    def __init__(self, duals: Array, rows: int, size: int) -> None:
        self.A, self.room, self.duals, self.z = (
            padded_zeros(rows, size),
            np.zeros((2, rows)),
            duals,
            padded_zeros(size),
        )
        self.most = most = min(rows, size)
        self.basis, self.R = padded_zeros(most + 1, size), np.zeros((most + 1, most + 1))
        self.multipliers, self.shifts, self.signs = np.zeros((3, most + 1))
        self.active, self.listed = np.zeros(most + 1, np.intp), np.zeros(rows, np.intp)
        # `reach` is the length beyond which all is zero, and `scale` the distance to the farthest violated bound.
        self.count = self.listed_count = self.tried = self.reach = 0
        self.scale = 0.0

    @routine
    def begin(self) -> None:
        self.count, self.listed_count, self.tried, self.reach, self.scale = 0, 0, 0, 0, 0.0
        fill(self.z, 0.0)

    def enlist(self, row: int, reach: int) -> None:
        self.listed[self.listed_count] = row
        self.listed_count, self.reach = self.listed_count + 1, max(self.reach, reach)
        self.scale = max(self.scale, self.room[0, row], -self.room[1, row])

    def resume(self, patience: int) -> int:
        """It stops as INEXACT once more than `patience` rows are active."""
        for _ in range(20 * (len(self.z) + self.listed_count)):
            if self.count > patience:
                return INEXACT
            row, sign = self._violated()
            if row < 0:
                return SOLVED
            if not self._activate(row, sign):
                return INFEASIBLE
        return FAILED

    def set_duals(self) -> None:
        fill(self.duals, 0.0)
        for i in range(self.count):
            self.duals[self.active[i]] = -self.signs[i] * self.multipliers[i]

    def _violated(self) -> tuple[int, float]:
        """The next of the hinted rows or else the worst, or -1; and 1 for a lower bound or -1 for an upper one."""
        found, sign, worst = -1, 0.0, 1e-13 * (self.scale + math.sqrt(dot(self.z, self.z, self.reach)))
        for step in range(self.tried, 2 * self.listed_count):
            is_hint, row = step < self.listed_count, self.listed[step % self.listed_count]
            self.tried = min(step + 1, self.listed_count)
            if not is_hint or self.duals[row]:
                value = dot(self.A[row], self.z, self.reach)
                gap = max(self.room[0, row] - value, value - self.room[1, row])
                if gap > worst:
                    found, sign, worst = row, 1.0 if value < self.room[0, row] else -1.0, gap
                    if is_hint:
                        break
        return found, sign

    def _activate(self, row: int, sign: float) -> bool:
        """Move until the row is met, and drop those that stop mattering on the way.

        Returns whether that can be done.
        """
        multipliers, shifts, grown = self.multipliers, self.shifts, 0.0
        while True:
            length, count = self._orthogonalise(row, sign), self.count
            gap = sign * (self.room[0 if sign > 0 else 1, row] - dot(self.A[row], self.z, self.reach))
            moves = length > _DEPENDENT and count < self.most
            step, leaving = gap / length**2 if moves else math.inf, -1
            for i in range(count):
                if shifts[i] > 0 and multipliers[i] < step * shifts[i]:
                    step, leaving = multipliers[i] / shifts[i], i
            if not step < math.inf:
                return False
            add_scaled(self.z, step if moves else 0.0, self.basis[count], self.reach)
            for i in range(count):
                multipliers[i] = max(multipliers[i] - step * shifts[i], 0.0)
            grown += step
            if leaving < 0:
                break
            self._remove(leaving)
        shrink = 1 / length
        for j in range(self.reach):
            self.basis[count, j] *= shrink
        self.R[count, count], self.active[count], multipliers[count], self.signs[count] = (
            length,
            row,
            grown,
            sign,
        )
        self.count += 1
        return True

    def _orthogonalise(self, row: int, sign: float) -> float:
        """Put what is new in the row into basis[count], and the rest in terms of the active rows into `shifts`.

        R is stored by columns.
        """
        basis, shifts, count, reach, length = self.basis, self.shifts, self.count, self.reach, 1.0
        new, column = basis[count], self.R[count]
        fill(new, 0.0)
        add_scaled(new, sign, self.A[row], reach)
        fill(column[:count], 0.0)
        for _ in range(2):  # since much cancellation leaves rounding errors along the basis
            for i in range(count):
                shifts[i] = dot(basis[i], new, reach)
            for i in range(count):
                column[i] += shifts[i]
                add_scaled(new, -shifts[i], basis[i], reach)
            length = math.sqrt(dot(new, new, reach))
            if length > 0.5:
                break
        copy_into(shifts, column[:count])
        for i in range(count - 1, -1, -1):
            shifts[i] = shift = shifts[i] / self.R[i, i]
            for k in range(i):
                shifts[k] -= shift * self.R[i, k]
        return length

    def _remove(self, leaving: int) -> None:
        """Take a column out of R, and rotate the rest back into a triangle."""
        self.count -= 1
        R, basis, count = self.R, self.basis, self.count
        for i in range(leaving, count):
            self.active[i], self.multipliers[i] = self.active[i + 1], self.multipliers[i + 1]
            self.signs[i] = self.signs[i + 1]
            copy_into(R[i], R[i + 1, : i + 2])
        for i in range(leaving, count):
            length = math.sqrt(R[i, i] ** 2 + R[i, i + 1] ** 2)
            cosine, sine = R[i, i] / length, R[i, i + 1] / length
            for k in range(i, count):
                upper, lower = R[k, i], R[k, i + 1]
                R[k, i], R[k, i + 1] = cosine * upper + sine * lower, cosine * lower - sine * upper
            for j in range(self.reach):
                upper, lower = basis[i, j], basis[i + 1, j]
                basis[i, j], basis[i + 1, j] = cosine * upper + sine * lower, cosine * lower - sine * upper
