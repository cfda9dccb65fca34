"""The cost of a plan, and its quadratic approximation. Sizes: H steps, M inputs, L outputs, K plans."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Context
from blockflow.blocks.control.custom_cost import Stages
from blockflow.jit import gatherer, jacobian_of, kernel


class Objective:
    """A point is an output and an input side by side. The last of the H + 1 points repeats the last input."""

    def __init__(self, c: Context) -> None:
        (horizon, m), width = c.plan.shape, len(c.y_min)
        self._c, self._t = c, 0.0
        self._centres = np.hstack([np.zeros((horizon + 1, width)), np.tile(c.u_ref, (horizon + 1, 1))])
        self._weights = np.zeros((horizon + 1, width + m, width + m))
        self._weights[:-1, width:, width:] = c.R
        self._own_costs = {name: _OwnCost(c.stages, name, width, m) for name in c.stages.functions}
        self._end_at(horizon)
        self._weighs_moves = bool(c.R_du.any())

    @property
    def is_quadratic(self) -> bool:
        return not self._own_costs

    def aim(self, references: Array, t: float) -> None:
        self._centres[:, : references.shape[1]], self._t = references, t
        if self._c.counted[0] != self._end:
            self._end_at(int(self._c.counted[0]))

    def costs(self, outputs: Array, inputs: Array) -> Array:
        """Of outputs[K, H + 1, L] under inputs[K, H, M]. A cost that is not finite is infinite."""
        points = _points(outputs, inputs)
        errors = points - self._centres
        costs = np.einsum("khi,hij,khj->k", errors, self._weights, errors) / 2 + self._of_moves(inputs)
        for rows, own in self._own:
            costs += own.totals(points[:, rows], *self._setting(rows))
        return np.where(np.isfinite(costs), costs, np.inf)

    def input_costs(self, inputs: Array) -> Array:
        """The terms in R and R_du alone."""
        effort = inputs - self._c.u_ref
        return np.einsum("khi,ij,khj->k", effort, self._c.R, effort) / 2 + self._of_moves(inputs)

    def expansion(self, outputs: Array, inputs: Array) -> tuple[Array, Array]:
        """The gradient[H + 1, L + M] at each point, and a convex Hessian. They leave out the term in R_du."""
        points = _points(outputs[None], inputs[None])[0]
        gradients, hessians = (
            (self._weights @ (points - self._centres)[..., None])[..., 0],
            self._weights.copy(),
        )
        for rows, own in self._own:
            own.add_expansion(points[rows], *self._setting(rows), gradients[rows], hessians[rows])
        return gradients, hessians

    def moves(self, inputs: Array) -> Array:
        """The change of the input in each step."""
        changes = inputs.copy()
        changes[..., 1:, :] -= inputs[..., :-1, :]
        changes[..., 0, :] -= self._c.previous
        return changes

    def _end_at(self, end: int) -> None:
        """The terminal cost goes to this step, and later outputs cost nothing."""
        self._end, self._own, width = end, [], len(self._c.y_min)
        self._weights[:, :width, :width] = 0
        stages = ("cost", slice(end)), ("terminal_cost", slice(end, end + 1))
        for (name, rows), Q in zip(stages, self._c.weights, strict=True):
            if name in self._own_costs:
                self._own.append((rows, self._own_costs[name]))
            else:
                self._weights[rows, :width, :width] = Q

    def _of_moves(self, inputs: Array) -> Array | float:
        if not self._weighs_moves:
            return 0.0
        changes = self.moves(inputs)
        return (changes @ self._c.R_du * changes).sum(axis=(1, 2)) / 2

    def _setting(self, rows: slice) -> tuple[Array, Array]:
        """The references, which come first in each row, and the times."""
        return self._centres[rows], (self._t + self._c.dt * np.arange(len(self._centres)))[rows]


def _points(outputs: Array, inputs: Array) -> Array:
    return np.concatenate([outputs, np.concatenate([inputs, inputs[:, -1:]], axis=1)], axis=2)


class _OwnCost:
    """An expression has an exact gradient. Its Hessian, and both for a Python function, are by finite differences."""

    def __init__(self, stages: Stages, name: str, width: int, m: int) -> None:
        self._p, self._used = stages.constants, np.array(stages.variables[name], np.intp)
        stage, derivative = stages.functions[name], stages.derivatives.get(name)
        get_y, get_u, get_p = gatherer(width), gatherer(m), gatherer(len(self._p))

        def value(v: Array, rest: Any, out: Array) -> None:
            out[0] = stage(
                get_y(v, 0, 1), get_y(rest[0], 0, 1), get_u(v, width, 1), rest[1], get_p(rest[2], 0, 1)
            )

        gradient = _by_differences(value) if derivative is None else _exactly(derivative, width)
        hessian = jacobian_of(gradient)

        @kernel(doing="the cost")
        def values(points: Array, references: Array, times: Array, p: Array, out: Array) -> None:
            for k in range(len(points)):
                for row in range(len(times)):
                    value(points[k, row], (references[row], times[row], p), out[k, row : row + 1])

        @kernel(doing="the cost's derivatives")
        def expand(
            points: Array, references: Array, times: Array, p: Array, used: NDArray[np.intp], out: Array
        ) -> None:
            for row in range(len(points)):
                rest = references[row], times[row], p, used
                gradient(points[row], rest, out[row, 0])
                hessian(points[row], used, rest, out[row, 1:])

        self._values, self._expand = values, expand

    def totals(self, points: Array, references: Array, times: Array) -> Array:
        out = np.empty(points.shape[:2])
        self._values.call_or_interpret(
            "The cost", np.array(points, order="C"), references, times, self._p, out
        )
        return out.sum(axis=1)

    def add_expansion(
        self, points: Array, references: Array, times: Array, gradients: Array, hessians: Array
    ) -> None:
        if not len(used := self._used):
            return
        out = np.empty((len(points), 1 + len(used), len(used)))
        self._expand.call_or_interpret("The cost", points, references, times, self._p, used, out)
        gradients[:, used] += out[:, 0]
        block = np.s_[:, used[:, None], used]
        hessians[block] = convexified(hessians[block] + out[:, 1:])


def convexified(hessians: Array) -> Array:
    """With each negative curvature mirrored, in units in which the diagonal is 1, so that the user's do not matter."""
    symmetric = np.nan_to_num((hessians + hessians.mT) / 2, posinf=0, neginf=0)
    sizes = np.sqrt(np.abs(symmetric.diagonal(axis1=1, axis2=2)).max(axis=0))
    scale = np.outer(*[np.where(sizes, sizes, 1.0)] * 2)
    curvatures, axes = np.linalg.eigh(symmetric / scale)
    return axes * np.abs(curvatures)[:, None] @ axes.mT * scale


def _exactly(derivative: Callable[..., float], width: int) -> Callable[..., None]:
    def gradient(v: Array, rest: Any, out: Array) -> None:
        reference, t, p, used = rest
        direction = np.zeros(len(v))
        for j in range(len(used)):
            direction[used[j]] = 1.0
            out[j] = derivative(v, reference, v[width:], t, p, direction, direction[width:])
            direction[used[j]] = 0.0

    return gradient


def _by_differences(value: Callable[..., None]) -> Callable[..., None]:
    jacobian = jacobian_of(value)

    def gradient(v: Array, rest: Any, out: Array) -> None:
        jacobian(v, rest[3], rest, out.reshape(1, -1))

    return gradient
