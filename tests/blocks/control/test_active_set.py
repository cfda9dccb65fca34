import numpy as np
import pytest
from scipy import optimize

from blockflow.blocks.control.optimization.active_set import ActiveSet
from blockflow.blocks.control.optimization.subproblem import SOLVED
from blockflow.jit import Compiled, routine


class InTwoLots(Compiled):
    """Takes in half of the rows, and the rest once those are met."""

    def __init__(self, A, room, duals):
        self.solver = ActiveSet(duals, *A.shape)
        self.solver.A[:, : A.shape[1]], self.solver.room[:] = A, room

    @routine
    def solve(self) -> int:
        solver, status = self.solver, SOLVED
        for first in range(2):
            for row in range(first, len(solver.A), 2):
                solver.enlist(row, len(solver.z))
            status = status or solver.resume(len(solver.A))
        solver.set_duals()
        return status


@pytest.mark.parametrize("seed", range(60))
def test_it_meets_the_optimality_conditions_or_agrees_that_nothing_is_feasible(seed):
    rng = np.random.default_rng(seed)
    size, count = rng.integers(1, 15), rng.integers(1, 40)
    A = rng.normal(size=(count, size)) * 10.0 ** rng.integers(-3, 1) + rng.normal(size=size)
    A = A[rng.integers(count, size=count)]  # with repeated and nearly parallel rows
    A /= np.linalg.norm(A, axis=1)[:, None]
    centres = A @ rng.normal(size=size) + rng.normal(size=count) * (seed % 3 == 0)
    room = centres + rng.choice([0, 0.3, np.inf], (2, count)) * [[-1], [1]]
    duals = rng.normal(size=count) * (rng.random(count) < 0.3)
    problem = InTwoLots(A, room, duals)
    status, z = problem.solve(), problem.solver.z[:size]
    feasible = optimize.milp(
        np.zeros(size), constraints=optimize.LinearConstraint(A, *room), bounds=(-np.inf, np.inf)
    )
    assert (status == SOLVED) == feasible.success
    if feasible.success:
        slack = np.abs(z).max() * 1e-9 + 1e-9
        assert (room[0] - slack <= A @ z).all() and (A @ z <= room[1] + slack).all()
        np.testing.assert_allclose(z, -duals @ A, atol=1e-6 * (1 + np.abs(z).max()))
        np.testing.assert_allclose(
            (A @ z)[duals != 0], np.where(duals > 0, room[1], room[0])[duals != 0], atol=slack
        )
