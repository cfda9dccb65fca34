"""The quadratic programme of a predictive controller, with the states eliminated.

The change of the plan is written as the unconstrained optimum plus a departure z, scaled so that the cost is ½ |z|²
plus a constant. So the solver always sees the same well-scaled problem, whatever the user's units: the shortest z
within the bounds.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from blockflow import Array, Context
from blockflow.blocks.control.active_set import Status, by_active_set
from blockflow.blocks.control.model_based import input_limits
from blockflow.blocks.control.qp_coordinates import Coordinates

# In the search for the least violation, a step of the plan counts this much against the violation that it would remove.
_STEP_WEIGHT = 1e-4
# OSQP's tolerance is relative to the distance to the bounds, so it is too coarse where that is this many times their
# width.
_TOO_FAR_FOR_OSQP = 100


class Solution(NamedTuple):
    """point: [1, z]. bounds[2, H, L]: on the outputs, widened where they had to give way. prices[L]: their
    multipliers.
    """

    status: Status
    point: Array
    bounds: Array
    prices: Array


def constraint_count(arrays: Mapping[str, Array], horizon: int, moves: int) -> int:
    u_min, u_max, du_min, du_max = input_limits(arrays)
    pairs = (u_min, u_max, moves), (du_min, du_max, moves), (arrays["y_min"], arrays["y_max"], horizon)
    return sum(len(_bounded(*pair)) for pair in pairs)


class CondensedQP:
    """It reads the controller's context, and keeps its warm start there."""

    def __init__(self, c: Context, uses_osqp: bool) -> None:
        self._c, self._uses_osqp, horizon = c, uses_osqp, len(c.plan)
        pairs = (*c.limits[:2], c.moves), (*c.limits[2:], c.moves), (c.y_min, c.y_max, horizon)
        self._on_u, self._on_du, self._on_y = chosen = [_bounded(*pair) for pair in pairs]
        self._bounds = np.hstack(
            [np.tile(pair[:2], pair[2])[:, rows] for pair, rows in zip(pairs, chosen, strict=True)]
        )
        # For each row, the output that it bounds, or -1 for an input.
        self._owners = np.append(np.full(len(self._on_u) + len(self._on_du), -1), self._on_y % len(c.y_min))
        self._y_bounds = np.tile(np.array([c.y_min, c.y_max])[:, None], (1, horizon, 1))

    def solve(
        self, coordinates: Coordinates, plan: Array, changes: Array, outputs: Array, is_first: bool
    ) -> Solution:
        """About a plan, with its `changes` from step to step and its outputs[H + 1, L].

        After the first round of a search the active bounds change little, which suits the active-set method best.
        """
        inputs, m = coordinates.inputs, plan.shape[1]
        rows, values = [inputs[self._on_u]], [plan.ravel()[self._on_u]]
        if len(self._on_du):
            rows.append(np.vstack([inputs[:m], inputs[m:] - inputs[:-m]])[self._on_du])
            values.append(changes.ravel()[self._on_du])
        if len(self._on_y):
            rows.append(coordinates.outputs[self._on_y])
            values.append(outputs[1:].ravel()[self._on_y])
        A, point = np.concatenate(rows), np.zeros(inputs.shape[1])
        point[0] = 1
        at_optimum, prices = np.concatenate(values) + A[:, 0], np.zeros(outputs.shape[1])
        if not np.isfinite(inputs.sum() + A.sum() + at_optimum.sum()):
            return Solution(Status.FAILED, point, self._y_bounds, prices)
        room = self._bounds - at_optimum
        if not len(A) or room[0].max() <= 0 <= room[1].min():
            self._c.duals[:] = 0
            return Solution(Status.SOLVED, point, self._y_bounds, prices)
        status, point[1:], multipliers = self._constrained(A[:, 1:], room, self._uses_osqp and is_first)
        if not len(self._on_y):
            return Solution(status, point, self._y_bounds, prices)
        of_y = slice(len(A) - len(self._on_y), None)
        reached, bounds = (at_optimum + A[:, 1:] @ point[1:])[of_y], self._y_bounds.reshape(2, -1).copy()
        bounds[:, self._on_y] = (
            np.minimum(bounds[0, self._on_y], reached),
            np.maximum(bounds[1, self._on_y], reached),
        )
        np.maximum.at(prices, self._owners[of_y], np.abs(multipliers[of_y]))
        return Solution(status, point, bounds.reshape(self._y_bounds.shape), prices)

    def _constrained(self, A: Array, room: Array, uses_osqp: bool) -> tuple[Status, Array, Array]:
        """The status, z and the multipliers."""
        lengths, duals = np.sqrt(np.einsum("ij,ij->i", A, A)), self._c.duals
        is_beyond_help = False
        if len(self._on_y):
            # An output that the plan cannot move yet is no constraint on it.
            longest = np.zeros(len(self._c.y_min) + 1)
            np.maximum.at(longest, self._owners, lengths)
            numb = (lengths <= 1e-9 * longest[self._owners]) & (self._owners >= 0)
            slack = 1e-6 * np.abs(np.nan_to_num(self._bounds[:, numb], posinf=0, neginf=0)) + 1e-9
            is_beyond_help = bool((room[:, numb] * [[1], [-1]] > slack).any())
            A[numb], lengths[numb], room[:, numb] = 0, 1, [[-np.inf], [np.inf]]
        A, room = A / lengths[:, None], room / lengths
        scale = max(room[0].max(), -room[1].min())  # the distance to the farthest violated bound
        if scale <= 0:
            return (
                Status.INFEASIBLE if is_beyond_help else Status.SOLVED,
                np.zeros(A.shape[1]),
                np.zeros(len(A)),
            )
        room /= scale
        suits_osqp = uses_osqp and (room[1] - room[0]).min() > 1 / _TOO_FAR_FOR_OSQP
        z = self._osqp.solve(A, room, duals) if suits_osqp else None
        status, z = by_active_set(A, room, duals) if z is None else (Status.SOLVED, z)
        if status != Status.SOLVED:
            status, z = self._by_priority(A, room, lengths)
        return (
            max(status, Status.INFEASIBLE) if is_beyond_help else status,
            scale * z,
            scale * duals / lengths,
        )

    def _by_priority(self, A: Array, room: Array, lengths: Array) -> tuple[Status, Array]:
        """Take in the outputs' bounds one output at a time, each widened as little as those before it allow.

        Among equal priorities, the bounds that can be kept come first, so that a lost one costs no other.
        """
        kept, duals = self._owners < 0, self._c.duals

        def solve(rows: NDArray[np.bool_]) -> Array | None:
            multipliers = duals[rows]
            status, z = by_active_set(A[rows], room[:, rows], multipliers)
            if status != Status.SOLVED:
                return None
            duals[:], duals[rows] = 0, multipliers
            return z

        if (z := solve(kept)) is None:
            return Status.FAILED, np.zeros(A.shape[1])
        for level in self._c.priorities:
            lost = []
            for rows in (self._owners == output for output in level):
                if (found := solve(kept | rows)) is None:
                    lost.append(rows)
                else:
                    z, kept = found, kept | rows
            for rows in lost:
                z = z + _least_violation(A, room - A @ z, kept, rows, lengths)
                kept = kept | rows
                reached, margin = A[kept] @ z, 1e-11 * (1 + np.abs(z).max()) * rows[kept]
                room[:, kept] = (
                    np.minimum(room[0, kept], reached - margin),
                    np.maximum(room[1, kept], reached + margin),
                )
        best = solve(kept)
        return Status.INFEASIBLE if self._c.priorities else Status.INEXACT, z if best is None else best

    @functools.cached_property
    def _osqp(self) -> Any:
        from blockflow.blocks.control.osqp_solver import OsqpSolver

        return OsqpSolver(len(self._owners), self._c.moves * len(self._c.u))


def _least_violation(
    A: Array, room: Array, hard: NDArray[np.bool_], soft: NDArray[np.bool_], lengths: Array
) -> Array:
    """The step within the hard rows that leaves the least sum of squared violations of the soft ones, in their own
    unit.
    """
    soft = soft & np.isfinite(room).any(axis=0)
    slacks = np.diag(_STEP_WEIGHT * lengths[soft].max() / lengths[soft])
    rows = np.block([[A[hard], np.zeros((hard.sum(), len(slacks)))], [A[soft], slacks]])
    sizes = np.sqrt(np.append(np.ones(hard.sum()), 1 + slacks.diagonal() ** 2))
    spans = np.hstack([[np.minimum(room[0, hard], 0), np.maximum(room[1, hard], 0)], room[:, soft]]) / sizes
    scale = max(spans[0].max(), -spans[1].min(), 1e-300)
    status, step = by_active_set(rows / sizes[:, None], spans / scale, np.zeros(len(rows)))
    return scale * step[: A.shape[1]] * (status == Status.SOLVED)


def _bounded(low: Array, high: Array, steps: int) -> NDArray[np.intp]:
    """The entries, along that many steps, that have a bound."""
    return np.flatnonzero(np.tile(np.isfinite(low) | np.isfinite(high), steps))
