"""The matrices of the Riccati recursion's steps, and products with them that pass over their zeros.

Sizes: H steps, M inputs, L outputs, N states.
"""

from typing import NamedTuple

import numpy as np

from blockflow import Array
from blockflow.blocks.math.padded_matrices import LANES, padded_zeros
from blockflow.jit import Compiled, fill, flat, simd


class Stages(NamedTuple):
    """A linearised model: AB[H, N, N + M] and C[H + 1, L, N]. With fewer steps than H, the last one repeats.

    drifts[H, N] is added to each next state, and curvatures[H + 1, N, N] to each Hessian. Either may be empty.
    """

    AB: Array
    C: Array
    drifts: Array = np.zeros((0, 0))
    curvatures: Array = np.zeros((0, 0, 0))


class StageMaps(Compiled, fastmath={"contract"}):
    """Each step has the variables [last input, state, input], of which the first two parts are `kept` from the step
    before. Its matrix takes them to what the next step keeps, and then to the step's point.

    A dead time or a learner's past values make most of a large matrix zero. So the columns go in blocks of one vector,
    and a product takes only the blocks of each row that are not zero at every step.
    """

    def __init__(self, stages: Stages, horizon: int, inputs: int) -> None:
        (count, outputs, states), self.AB, self.C = stages.C.shape, stages.AB, stages.C
        self.horizon, self.inputs, self.kept = horizon, inputs, -1
        self.matrices = padded_zeros(count, states + outputs + 2 * inputs, states + 2 * inputs)
        rows, blocks = self.matrices.shape[1], self.matrices.shape[2] // LANES
        # For each row, the columns from its first such block to its last. For each block, the rows that have it.
        self.spans, self.users = np.zeros((rows, 2), np.intp), np.zeros((blocks, rows), np.intp)
        self.user_counts = np.zeros(blocks, np.intp)

    def load(self, states: int) -> None:
        """Take up the stages as they are now, with so many states. The inputs' columns follow those."""
        AB, C, matrices, m = self.AB, self.C, self.matrices, self.inputs
        if self.kept != m + states:
            self._resize(m + states)
        for ahead in range(len(matrices)):
            for i in range(states if ahead < len(AB) else 0):
                for j in range(states + m):
                    matrices[ahead, m + i, m + j] = AB[ahead, i, j]
            for i in range(C.shape[1]):
                for j in range(states):
                    matrices[ahead, self.kept + i, m + j] = C[ahead, i, j]
        self._find_blocks()

    def at(self, ahead: int) -> Array:
        index = min(ahead, len(self.matrices) - 2) + (ahead == self.horizon)
        return self.matrices[index, : self.kept + self.C.shape[1] + self.inputs]

    def multiply(self, matrix: Array, first: int, variables: Array, out: Array) -> None:
        """out = matrix[first:] @ variables, for as many rows as `out` has."""
        spans, rows = self.spans[first:], matrix[first:]
        for row in range(len(out)):
            total = simd.splat(0.0, LANES)
            for at in range(spans[row, 0], spans[row, 1], LANES):
                total = simd.fma(simd.load(rows, (row, at), LANES), simd.load(variables, at, LANES), total)
            out[row] = simd.total(total)

    def combine(self, weights: Array, stride: int, matrix: Array, out: Array) -> None:
        """out = weights[::stride] @ matrix, which may lack its last rows."""
        for block in range((self.kept + self.inputs + LANES - 1) // LANES):
            total = simd.splat(0.0, LANES)
            for user in range(self.user_counts[block]):
                row = self.users[block, user]
                if row >= len(matrix):
                    break
                entries = simd.load(matrix, (row, block * LANES), LANES)
                total = simd.fma(entries, simd.repeat(weights, row * stride, LANES), total)
            simd.store(out, block * LANES, total)

    def _resize(self, kept: int) -> None:
        """Sums run on to the end of a vector, so all that lies beyond the new size must be zero."""
        self.kept, matrices, point = kept, self.matrices, kept + self.C.shape[1]
        fill(flat(matrices), 0.0)
        for j in range(self.inputs):
            for ahead in range(len(matrices) - 1):
                matrices[ahead, j, kept + j] = matrices[ahead, point + j, kept + j] = 1.0
            matrices[-1, point + j, j] = 1.0

    def _find_blocks(self) -> None:
        fill(self.user_counts, 0)
        for row in range(len(self.at(0))):
            first = end = 0
            for at in range(0, self.kept + self.inputs, LANES):
                if self._is_used(row, at):
                    first, end, block = first if end else at, at + LANES, at // LANES
                    self.users[block, self.user_counts[block]] = row
                    self.user_counts[block] += 1
            self.spans[row, 0], self.spans[row, 1] = first, end

    def _is_used(self, row: int, at: int) -> bool:
        for ahead in range(len(self.matrices)):
            for column in range(at, at + LANES):
                if self.matrices[ahead, row, column] != 0:
                    return True
        return False
