"""One trajectory of the reservoir, and its derivatives. Sizes: H steps, M inputs, L outputs, N units."""

import numpy as np

from blockflow import Linearization, Tangents
from blockflow.blocks.identification.esn_kernels import activations
from blockflow.blocks.identification.esn_kernels.arrays import Array, padded, padded_copy
from blockflow.blocks.identification.esn_kernels.fixed_point import fits_in_bytes, whole_weights
from blockflow.blocks.identification.network import dot
from blockflow.jit import Compiled, copy_into, fill, kernel, routine, simd


class Reservoir(Compiled, fastmath=True, vector_math=True):
    def __init__(self, W_res: Array, W_in: Array, leak: float, activation: int, u_op: Array) -> None:
        self.W_res, self.W_in = np.ascontiguousarray(W_res), np.ascontiguousarray(W_in)
        self.leak, self.activation, self.u_op = leak, activation, u_op
        # A product with one vector waits on memory, so weights that fit a byte are kept in one.
        compact, self.scale = whole_weights(W_res) if fits_in_bytes(W_res) else (W_res, 1.0)
        self.rows, self.columns = (padded_copy(matrix, compact.dtype) for matrix in (compact, compact.T))
        self.product, self.gain = np.zeros(len(self.rows)), np.zeros(len(W_res))

    def advance(self, state: Array, u: Array) -> None:
        """In place. It sets `gain` to each unit's slope in what excites it."""
        excited = self.product
        _multiply(state, self.columns, excited)
        for unit in range(len(state)):
            excited[unit] *= self.scale
            for channel in range(len(u)):
                excited[unit] += self.W_in[unit, channel] * (u[channel] - self.u_op[channel])
        for unit in range(len(state)):
            self.gain[unit] = self.leak * activations.slope(self.activation, excited[unit])
            state[unit] += self.leak * (activations.value(self.activation, excited[unit]) - state[unit])

    def carry(self, effect: Array) -> None:
        """Take a small change of the state through the step that was last made."""
        _multiply(effect, self.columns, self.product)
        for unit in range(len(effect)):
            effect[unit] += self.gain[unit] * self.scale * self.product[unit] - self.leak * effect[unit]


class ReservoirLinearizer(Compiled, fastmath=True, doing="the reservoir's linearisation"):
    """At a point, the products with W_res have the given `precision`."""

    def __init__(
        self, reservoir: Reservoir, state: Array, readout: Array, y_op: Array, horizon: int, precision: type
    ) -> None:
        (size, inputs), self.reservoir, self.state, self.readout, self.y_op = (
            reservoir.W_in.shape,
            reservoir,
            state,
            readout,
            y_op,
        )
        self.linearization = Linearization.of(self.run, horizon, inputs, len(readout))
        (self.x, self.row), self.effects = np.zeros((2, size)), np.zeros((horizon * inputs, size))
        self.vector: Array = np.zeros(padded(size), precision)
        self.product, self.rounding = np.zeros_like(self.vector), float(np.finfo(precision).eps)

    @routine
    def run(self, along: bool) -> None:
        copy_into(self.x, self.state)
        for i in range(len(self.readout)):
            self.linearization.outputs[0, i] = self.y_op[i] + dot(self.readout[i], self.x)
        made = self.linearization
        written, made.memory[0] = made.memory[0], len(made.plan) if along else 1
        if along:
            self._along()
        else:
            self.reservoir.advance(self.x, made.plan[0])
            for i in range(len(self.readout)):
                self._at_point(i, written)

    def _along(self) -> None:
        made, reservoir, m = self.linearization, self.reservoir, self.linearization.plan.shape[1]
        for ahead in range(len(made.plan)):
            reservoir.advance(self.x, made.plan[ahead])
            for column in range((ahead + 1) * m):
                effect = self.effects[column]
                if column < ahead * m:
                    reservoir.carry(effect)
                for unit in range(0 if column < ahead * m else len(effect)):
                    effect[unit] = reservoir.gain[unit] * reservoir.W_in[unit, column % m]
                for i in range(len(self.readout)):
                    made.slopes[ahead + 1, i, column] = dot(self.readout[i], effect)
            for i in range(len(self.readout)):
                made.outputs[ahead + 1, i] = self.y_op[i] + dot(self.readout[i], self.x)

    def _at_point(self, i: int, written: int) -> None:
        """With x' = x₁ + A (x - x₀) + B (u - u₀), all follows from the rows C Aʲ. A is never formed.

        The last run has `written` the slopes of so many lags.
        """
        made, reservoir, row, vector = (
            self.linearization,
            self.reservoir,
            self.row,
            self.vector[: len(self.row)],
        )
        (horizon, m), unforced = made.plan.shape, made.outputs[0, i]
        copy_into(row, self.readout[i])
        lost = self.rounding**2 * dot(row, row)
        for lag in range(horizon):
            if dot(row, row) <= lost:  # The response has faded, and the controller gains from its being zero.
                fill(row, 0.0)
            elif lag:
                made.memory[0] = max(made.memory[0], lag + 1)
                _multiply(vector, reservoir.rows, self.product)
                for unit in range(len(row)):
                    row[unit] = (1 - reservoir.leak) * row[unit] + reservoir.scale * self.product[unit]
            for unit in range(len(row)):
                unforced += row[unit] * (self.x[unit] - self.state[unit])
                vector[unit] = row[unit] * reservoir.gain[unit]
            made.outputs[lag + 1, i] = unforced
            for j in range(m):
                response = 0.0
                for unit in range(len(row)):
                    response += vector[unit] * reservoir.W_in[unit, j]
                for step in range(horizon - lag if lag < max(written, made.memory[0]) else 0):
                    made.slopes[step + lag + 1, i, step * m + j] = response
                for step in range(max(lag + 1 - made.memory[0], 0), lag + 1):
                    made.outputs[lag + 1, i] += made.slopes[lag + 1, i, step * m + j] * (
                        made.plan[step, j] - made.plan[0, j]
                    )


class ReservoirStepper(Compiled, doing="the reservoir's tangent"):
    def __init__(self, reservoir: Reservoir, state: Array, readout: Array, y_op: Array) -> None:
        self.reservoir, self.state, self.readout, self.y_op = reservoir, state, readout, y_op
        self.tangents = Tangents.of(
            self.present, self.step, self.observe, len(state), len(reservoir.u_op), len(readout)
        )

    @routine
    def present(self) -> None:
        copy_into(self.tangents.state, self.state)

    @routine
    def step(self) -> None:
        at, reservoir, size = self.tangents, self.reservoir, len(self.state)
        copy_into(at.following, at.state)
        reservoir.advance(at.following, at.u)
        for unit in range(size):
            for j in range(at.AB.shape[1]):
                at.AB[unit, j] = reservoir.gain[unit] * (
                    reservoir.W_res[unit, j] if j < size else reservoir.W_in[unit, j - size]
                )
            at.AB[unit, unit] += 1 - reservoir.leak

    @routine
    def observe(self) -> None:
        at = self.tangents
        copy_into(at.C, self.readout)
        for i in range(len(at.y)):
            at.y[i] = self.y_op[i] + dot(self.readout[i], at.state)


@kernel
def _multiply(vector: Array, matrix: Array, out: Array) -> None:
    """out = vector @ matrix, in the vector's precision. The matrix and `out` are padded."""
    for first in range(0, padded(len(vector)), 64):
        total = simd.convert(simd.splat(0.0, 64), vector.dtype)
        for row in range(len(vector)):
            weights = simd.convert(simd.load(matrix, (row, first), 64), vector.dtype)
            total = simd.fma(weights, simd.repeat(vector, row, 64), total)
        simd.store(out, first, total)
