"""A cost of the user's, along a plan.

An expression has an exact gradient. Its Hessian, and both for a Python function, are by finite differences.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.custom_cost import Stages
from blockflow.blocks.control.optimization.convexifier import Convexifier
from blockflow.blocks.control.optimization.subproblem import Subproblem
from blockflow.jit import Compiled, gatherer, jacobian_of, routine, scratch

_NAMES = "cost", "terminal_cost"


class OwnCost(Compiled, doing="your cost"):
    """The functions take a point, and the reference, time, constants, entries used, and whether it is last."""

    users_code = "The cost"

    def __init__(self, c: Context, problem: Subproblem) -> None:
        self.c, self.problem, self.constants = c, problem, c.stages.constants
        self.used = np.array(
            sorted({entry for used in c.stages.variables.values() for entry in used}), np.intp
        )
        self.has_running, self.has_terminal = (name in c.stages.functions for name in _NAMES)
        self.value, self.gradient = _of_points(c.stages, problem.width, len(c.u))
        self.hessian, self.out = jacobian_of(self.gradient), np.zeros(max(len(self.used), 1))
        self.blocks = np.zeros((len(problem.iterate), len(self.used), len(self.used)))
        self.convexify = Convexifier(self.blocks).mirror

    @routine
    def total(self) -> float:
        total = 0.0
        for ahead in range(self.c.counted[0] + 1):
            if self._is_own(ahead):
                self.value(self.problem.trial[ahead], self._rest(ahead), self.out)
                total += self.out[0]
        return total

    @routine
    def add_expansion(self) -> None:
        problem, used, blocks, count = self.problem, self.used, self.blocks, self.c.counted[0] + 1
        for ahead in range(count):
            is_own = self._is_own(ahead)
            if is_own:
                self.gradient(problem.iterate[ahead], self._rest(ahead), self.out[: len(used)])
                self.hessian(problem.iterate[ahead], used, self._rest(ahead), blocks[ahead])
            for i in range(len(used)):
                problem.gradients[ahead, used[i]] += self.out[i] if is_own else 0.0
                for j in range(len(used)):
                    blocks[ahead, i, j] = (
                        problem.hessians[ahead, used[i], used[j]] + blocks[ahead, i, j] if is_own else 0.0
                    )
        self.convexify(count)
        for ahead in range(count):
            for i in range(len(used) if self._is_own(ahead) else 0):
                for j in range(len(used)):
                    problem.hessians[ahead, used[i], used[j]] = blocks[ahead, i, j]

    def _is_own(self, ahead: int) -> bool:
        return self.has_terminal if ahead == self.c.counted[0] else self.has_running

    def _rest(self, ahead: int) -> tuple[Any, ...]:
        c = self.c
        return c.references[ahead], c.now[0] + ahead * c.dt, self.constants, self.used, ahead == c.counted[0]


def _of_points(stages: Stages, width: int, m: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """The value and the gradient."""
    names = [name for name in _NAMES if name in stages.functions]
    running, terminal = stages.functions[names[0]], stages.functions[names[-1]]
    get_y, get_u, get_p = gatherer(width), gatherer(m), gatherer(len(stages.constants))

    def value(v: Array, rest: Any, out: Array) -> None:
        y, reference, u, p = get_y(v, 0, 1), get_y(rest[0], 0, 1), get_u(v, width, 1), get_p(rest[2], 0, 1)
        out[0] = terminal(y, reference, u, rest[1], p) if rest[4] else running(y, reference, u, rest[1], p)

    if len(stages.derivatives) < len(names):
        jacobian = jacobian_of(value)
        return value, lambda v, rest, out: jacobian(v, rest[3], rest, out[None])
    of_running, of_terminal = stages.derivatives[names[0]], stages.derivatives[names[-1]]

    def gradient(v: Array, rest: Any, out: Array) -> None:
        reference, t, p, used, is_terminal = rest
        direction = scratch(len(v), np.float64)
        for j in range(len(used)):
            direction[used[j]] = 1.0
            arguments = v, reference, v[width:], t, p, direction, direction[width:]
            out[j] = of_terminal(*arguments) if is_terminal else of_running(*arguments)
            direction[used[j]] = 0.0

    return value, gradient
