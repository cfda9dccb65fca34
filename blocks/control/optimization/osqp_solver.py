"""OSQP, on the one problem that QPMPC needs: minimise ½ |z|² such that low ≤ A z ≤ high."""

import signal

import numpy as np
import osqp
from scipy import sparse

from blockflow import Array
from blockflow.jit import ProcessLock

# OSQP swaps the handler of Ctrl-C while it solves, and keeps the old one in a single variable.
_solving = ProcessLock()

_RHO = 1.0
# An answer must follow from the problem and the warm start alone, or a resumed run would differ. So rho adapts by
# the count of iterations, not by the clock, and is reset for each solve; and the problem comes scaled already.
# Its own polishing is off because that prints to stdout.
_SETTINGS = {
    "rho": _RHO,
    "adaptive_rho_interval": 50,
    "scaling": 0,
    "polishing": False,
    "verbose": False,
    "check_termination": 10,
    "eps_abs": 1e-6,
    "eps_rel": 1e-6,
    "max_iter": 300,
}


class OsqpSolver:
    def __init__(self, rows: int, size: int) -> None:
        # OSQP keeps the pattern that it is set up with, so every entry is in it, whatever its value now.
        pattern, ones = sparse.csc_matrix(np.ones((rows, size))), np.ones(rows)
        self._osqp = osqp.OSQP(algebra="builtin")
        self._osqp.setup(
            sparse.identity(size, format="csc"), np.zeros(size), pattern, -ones, ones, **_SETTINGS
        )
        self._rho_has_moved = False

    def solve(self, A: Array, room: Array, duals: Array) -> Array | None:
        """A's rows have length 1 or 0, and `room` is [low, high]. `duals` is the warm start, and is updated.

        It gives None where OSQP finds the problem infeasible or stalls, as it does among many nearly parallel bounds.
        """
        if self._rho_has_moved:
            self._osqp.update_settings(rho=_RHO)
        self._osqp.update(Ax=A.ravel(order="F"), l=room[0], u=room[1])
        self._osqp.warm_start(x=-duals @ A, y=duals)
        with _solving:
            answer = self._osqp.solve(raise_error=False)
        self._rho_has_moved = answer.info.iter >= _SETTINGS["adaptive_rho_interval"]
        if answer.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # OSQP catches Ctrl-C for itself
            signal.raise_signal(signal.SIGINT)
            return self.solve(A, room, duals)
        if answer.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
            return None
        duals[:] = answer.y
        return answer.x
