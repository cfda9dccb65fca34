"""QPMPC's quadratic programme, with the states eliminated.

The plan is written as the unconstrained optimum plus a departure z, scaled so that the cost is ½ |z|² plus a constant.
So the solver always sees the same well-scaled problem, whatever the user's units: the shortest z within the bounds.
"""

import enum
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import input_limits
from blockflow.blocks.control.qp_coordinates import whiten


class Status(enum.IntEnum):
    SOLVED = 0
    INEXACT = 1
    INFEASIBLE = 2
    FAILED = 3


def constraint_count(arrays: Mapping[str, Array], horizon: int) -> int:
    u_min, u_max, du_min, du_max = input_limits(arrays)
    pairs = (u_min, u_max), (du_min, du_max), (arrays["y_min"], arrays["y_max"])
    return sum(len(_bounded(low, high, horizon)) for low, high in pairs)


class CondensedQP:
    """It reads the controller's context, and keeps its warm start there."""

    def __init__(self, c: Context) -> None:
        self._c, (horizon, inputs) = c, c.plan.shape
        u_min, u_max, du_min, du_max = c.limits
        on_u, self._on_du = _bounded(u_min, u_max, horizon), _bounded(du_min, du_max, horizon)
        self._on_y = _bounded(c.y_min, c.y_max, horizon)
        identity = np.eye(horizon * inputs)
        self._input_rows = np.vstack(
            [identity[on_u], (identity - np.eye(len(identity), k=-inputs))[self._on_du]]
        )
        groups = ((u_min, u_max), on_u), ((du_min, du_max), self._on_du), ((c.y_min, c.y_max), self._on_y)
        self._bounds = np.hstack([np.tile(pair, horizon)[:, rows] for pair, rows in groups])
        # The first change is from the last input, which is a constant.
        self._first_changes = len(on_u) + np.flatnonzero(self._on_du < inputs)

    def solve(self, references: Array, along: bool) -> tuple[Status, Array]:
        c = self._c
        whitened = whiten(c, references, along)
        values = self._input_rows @ whitened.optimum
        if len(self._first_changes):
            values[self._first_changes] -= c.u[self._on_du[: len(self._first_changes)]]
        if len(self._on_y):
            values = np.concatenate([values, whitened.outputs(self._on_y)])
        if not np.isfinite(whitened.optimum.sum() + values.sum()):
            return Status.FAILED, c.plan
        low, high = room = self._bounds - values
        if not len(values) or low.max() <= 0 <= high.min():
            c.duals[:] = 0
            return Status.SOLVED, whitened.optimum.reshape(c.plan.shape)
        status, z = self._constrained(whitened.slopes(self._input_rows, self._on_y), room, whitened.guess())
        return status, whitened.plan(z).reshape(c.plan.shape)

    def _constrained(self, rows: Array, room: Array, guess: Array) -> tuple[Status, Array]:
        lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        beyond_help = np.False_
        if len(self._on_y):
            # An output that the plan cannot move yet is no constraint on it.
            outputs = slice(len(self._input_rows), None)
            numb = lengths <= 1e-9 * lengths[outputs].max()
            numb[: outputs.start] = False
            scale = 1e-6 * np.abs(np.nan_to_num(self._bounds[:, numb], posinf=0, neginf=0)) + 1e-9
            beyond_help = (room[:, numb] * [[1], [-1]] > scale).any()
            rows[numb], lengths[numb], room[:, numb] = 0, 1, [[-np.inf], [np.inf]]
        problem = rows / lengths[:, None], room / lengths, guess, self._c.duals
        status, z = self._solver.solve(*problem, soft=False)
        if status != Status.SOLVED and len(self._on_y):
            softened, z = self._solver.solve(*problem, soft=True)
            status = Status.FAILED if softened == Status.FAILED else status
        return max(status, Status.INFEASIBLE) if beyond_help else status, z

    @functools.cached_property
    def _solver(self) -> Any:
        from blockflow.blocks.control.least_distance import LeastDistance

        return LeastDistance(self._input_rows.shape[1], len(self._input_rows), len(self._on_y))


def _bounded(low: Array, high: Array, horizon: int) -> Any:
    """The entries, along the whole horizon, that have a bound."""
    return np.flatnonzero(np.tile(np.isfinite(low) | np.isfinite(high), horizon))
