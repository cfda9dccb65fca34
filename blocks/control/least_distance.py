"""OSQP, on the one problem that QPMPC needs: minimise ½ |z|² such that low ≤ A z ≤ high."""

import signal

import numpy as np
import osqp
from scipy import sparse

from blockflow import Array
from blockflow.blocks.control.condensed_qp import Status

# A soft constraint may give way by s, at the cost ½ (s / _GIVE)².
_GIVE = 0.01
_RHO = 1.0
# An answer must follow from the problem and the warm start alone, or a resumed run would differ. So rho adapts by
# the count of iterations, not by the clock, and is reset for each solve; and the problem comes scaled already.
# Polishing is off because it prints to stdout.
_SETTINGS = {
    "rho": _RHO,
    "adaptive_rho_interval": 50,
    "scaling": 0,
    "polishing": False,
    "verbose": False,
    "check_termination": 10,
    "eps_abs": 1e-9,
    "eps_rel": 1e-9,
    "max_iter": 1000,
}
_STATUSES = {
    osqp.SolverStatus.OSQP_SOLVED: Status.SOLVED,
    osqp.SolverStatus.OSQP_SOLVED_INACCURATE: Status.INEXACT,
    osqp.SolverStatus.OSQP_MAX_ITER_REACHED: Status.INEXACT,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE: Status.INFEASIBLE,
    osqp.SolverStatus.OSQP_PRIMAL_INFEASIBLE_INACCURATE: Status.INFEASIBLE,
}


class LeastDistance:
    """A's rows have length 1 or 0. The last `soft_rows` have a slack each, which is used only on request."""

    def __init__(self, size: int, hard_rows: int, soft_rows: int) -> None:
        self._size, self._slacks, rows = size, np.zeros(soft_rows), hard_rows + soft_rows
        # OSQP keeps the pattern that it is set up with, so every entry is in it, whatever its value now.
        pattern = sparse.csc_matrix(np.hstack([np.ones((rows, size)), np.eye(rows, soft_rows, -hard_rows)]))
        self._osqp = osqp.OSQP(algebra="builtin")
        unknowns, ones = size + soft_rows, np.ones(rows)
        self._osqp.setup(
            sparse.identity(unknowns, format="csc"), np.zeros(unknowns), pattern, -ones, ones, **_SETTINGS
        )
        self._rho_has_moved = False

    def solve(self, A: Array, room: Array, guess: Array, duals: Array, soft: bool) -> tuple[Status, Array]:
        """`room` is [low, high]. `guess` and `duals` are the warm start, and `duals` is updated."""
        scale = max(room[0].max(), -room[1].min())  # the distance to the farthest violated bound
        if scale <= 0:
            return Status.SOLVED, np.zeros(self._size)
        if self._rho_has_moved:
            self._osqp.update_settings(rho=_RHO)
        low, high = room / scale
        self._osqp.update(Ax=np.concatenate([A.ravel(order="F"), self._slacks + soft * _GIVE]), l=low, u=high)
        self._osqp.warm_start(x=np.concatenate([guess / scale, self._slacks]), y=duals)
        answer = self._osqp.solve(raise_error=False)
        self._rho_has_moved = answer.info.iter >= _SETTINGS["adaptive_rho_interval"]
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # OSQP catches Ctrl-C for itself
            signal.raise_signal(signal.SIGINT)
            return self.solve(A, room, guess, duals, soft)
        status = _STATUSES.get(answer.info.status_val, Status.FAILED)
        x, y = answer.x, answer.y
        if status != Status.SOLVED:
            slacks = np.eye(len(A), len(self._slacks), len(self._slacks) - len(A)) * soft * _GIVE
            status, x, y = _by_active_set(np.hstack([A, slacks]), low, high) or (status, x, y)
        duals[:] = y if status == Status.SOLVED and not soft else 0
        if status == Status.INFEASIBLE:
            could_soften = len(self._slacks) > 0 and not soft
            status = status if could_soften else Status.FAILED
        elif not np.isfinite(x).all():
            status = Status.FAILED
        return status, scale * x[: self._size]


def _by_active_set(A: Array, low: Array, high: Array) -> tuple[Status, Array, Array] | None:
    """The status, solution and duals, or None where rounding leaves them in doubt.

    Where many nearly parallel bounds are active, OSQP stalls or takes the problem for infeasible. This reduction
    to non-negative least squares, Lawson and Hanson's, does neither, but it has no warm start.
    """
    from scipy.optimize import nnls

    floors = np.concatenate([low, -high])
    bounded = np.isfinite(floors)
    rows, floors = np.vstack([A, -A])[bounded], floors[bounded]
    target, multipliers = np.append(np.zeros(A.shape[1]), 1), np.zeros(len(bounded))
    try:
        weights, distance = nnls(np.vstack([rows.T, floors]), target, maxiter=10 * len(rows))
    except (RuntimeError, ValueError):
        return None
    if distance < 1e-9:
        return Status.INFEASIBLE, target[:-1], multipliers[: len(A)]
    multipliers[bounded] = weights / distance**2
    x = rows.T @ multipliers[bounded]
    if (floors - rows @ x).max() > 1e-8 * (1 + np.abs(x).max()):
        return None
    return Status.SOLVED, x, multipliers[len(A) :] - multipliers[: len(A)]
