"""The bounds of a plan, as one row for each entry that has any. Sizes: M inputs, L outputs."""

from collections.abc import Mapping

import numpy as np

from blockflow import Array, Context
from blockflow.blocks.control.model_based import input_limits
from blockflow.blocks.control.optimization.subproblem import Subproblem
from blockflow.jit import Compiled


def constraint_count(arrays: Mapping[str, Array], horizon: int, moves: int) -> int:
    return len(
        _rows(
            _by_column(arrays["y_min"], arrays["y_max"], input_limits(arrays)),
            len(arrays["y_min"]),
            horizon,
            moves,
        )
    )


class Constraints(Compiled):
    """A row bounds one of the L + 2M `columns`, an output, an input or its change, at one of the steps `aheads`.

    later: for each row, that of the same column a step later, or else itself.
    excesses: how far each of the `values` lies above its bounds, or if negative, below them.
    """

    def __init__(self, c: Context, problem: Subproblem) -> None:
        self.problem, self.previous, self.bounds = problem, c.previous, _by_column(c.y_min, c.y_max, c.limits)
        rows = _rows(self.bounds, problem.width, len(c.plan), c.moves)
        numbers = {row: number for number, row in enumerate(rows)}
        self.aheads, self.columns = np.array(rows, np.intp).reshape(-1, 2).T.copy()
        self.later = np.array([numbers.get((row[0] + 1, row[1]), numbers[row]) for row in rows], np.intp)
        self.lasts = np.zeros(self.bounds.shape[1], np.intp)
        np.maximum.at(self.lasts, self.columns, np.arange(len(rows)))
        self.values, self.excesses = np.zeros((2, len(rows)))

    def evaluate(self, share: float) -> None:
        """Set `values` to those at the iterate plus that share of the change."""
        iterate, change, m = self.problem.iterate, self.problem.change, len(self.previous)
        aheads, columns, bounds = self.aheads, self.columns, self.bounds
        values, excesses = self.values, self.excesses
        for row in range(len(values)):
            # Unsigned, so that no index is tested for being negative.
            ahead, column = np.uintp(aheads[row]), np.uintp(columns[row])
            if columns[row] < iterate.shape[1]:
                value = iterate[ahead, column] + share * change[ahead, column]
            else:
                value = self._rate(aheads[row], columns[row] - m, share)
            low, high = bounds[0, column], bounds[1, column]
            values[row] = value
            excesses[row] = value - high if value > high else value - low if value < low else 0.0

    def _rate(self, ahead: int, column: int, share: float) -> float:
        iterate, change = self.problem.iterate, self.problem.change
        before = self.previous[column - self.problem.width]
        if ahead:
            before = iterate[ahead - 1, column] + share * change[ahead - 1, column]
        return float(iterate[ahead, column] + share * change[ahead, column] - before)

    def add_slopes(self, row: int, amount: float, slopes: Array) -> None:
        """Add that many times the row's slopes in the points."""
        ahead, column = self.aheads[row], self.columns[row]
        if column >= slopes.shape[1]:
            column -= len(self.previous)
            if ahead:
                slopes[ahead - 1, column] -= amount
        slopes[ahead, column] += amount


def _by_column(y_min: Array, y_max: Array, limits: Array) -> Array:
    return np.hstack([[y_min, y_max], limits[:2], limits[2:]])


def _rows(bounds: Array, width: int, horizon: int, moves: int) -> list[tuple[int, int]]:
    columns = np.arange(bounds.shape[1])
    (of_u, of_du), is_bounded = np.split(columns[width:], 2), np.isfinite(bounds[0]) | np.isfinite(bounds[1])
    kinds = (of_u, range(moves)), (of_du, range(moves)), (columns[:width], range(1, horizon + 1))
    return [
        (ahead, column)
        for some, steps in kinds
        for ahead in steps
        for column in some[is_bounded[some]].tolist()
    ]
