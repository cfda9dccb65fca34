"""The rules of differentiation, as code.

In a rule, {0}, {1} and {2} stand for the operands, {d0}, {d1} and {d2} for their derivatives, and {v} for the result.
At a corner, a rule takes the side on which something moves, so that a state or input on a limit keeps its effect.
"""

import math
from collections.abc import Sequence


def _finite(slope: float) -> float:
    """A slope that does not exist, as that of a square root at zero, counts as none."""
    return slope if abs(slope) < math.inf else 0.0


def _choose(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def _of_larger(a: float, b: float, da: float, db: float) -> float:
    return da if a > b or (a == b and da != 0) else db


HELPERS = {"finite": _finite, "choose": _choose, "of_larger": _of_larger}

# By the operator's name: the slope in each operand. Those not listed have none.
_SLOPES: dict[str, Sequence[str]] = {
    "({} + {})": ("1.0", "1.0"),
    "({} - {})": ("1.0", "-1.0"),
    "({} * {})": ("{1}", "{0}"),
    "({} / {})": ("finite(1.0 / {1})", "finite(-{v} / {1})"),
    "({} ** {})": ("finite({1} * {0} ** ({1} - 1))", "finite({v} * log({0}))"),
    "(-{})": ("-1.0",),
    "{}": ("1.0",),
    "abs": ("sign({0})",),
    "acos": ("finite(-1.0 / sqrt(1.0 - {0} * {0}))",),
    "asin": ("finite(1.0 / sqrt(1.0 - {0} * {0}))",),
    "atan": ("1.0 / (1.0 + {0} * {0})",),
    "atan2": ("finite({1} / ({0} * {0} + {1} * {1}))", "finite(-{0} / ({0} * {0} + {1} * {1}))"),
    "cos": ("-sin({0})",),
    "cosh": ("sinh({0})",),
    "exp": ("finite({v})",),
    "hypot": ("finite({0} / {v})", "finite({1} / {v})"),
    "log": ("finite(1.0 / {0})",),
    "log10": (f"finite({1 / math.log(10)!r} / {{0}})",),
    "mod": ("1.0", "-floor({0} / {1})"),
    "sin": ("cos({0})",),
    "sinh": ("cosh({0})",),
    "snapped_mod": ("1.0", "-round(({0} - {v}) / {1})"),
    "sqrt": ("finite(0.5 / {v})",),
    "tan": ("1.0 + {v} * {v}",),
    "tanh": ("1.0 - {v} * {v}",),
    "wrap": ("1.0",),
}
# The derivative itself, where it is that of one of the operands.
_CHOICES = {
    "max": "of_larger({0}, {1}, {d0}, {d1})",
    "min": "of_larger({1}, {0}, {d0}, {d1})",
    "clip": "of_larger({2}, max({0}, {1}), of_larger({0}, {1}, {d0}, {d1}), {d2})",
    "number({1} if {0} != 0 else {2})": "choose({0} != 0, {d1}, {d2})",
}


def derivative(
    key: str, result: str, operands: Sequence[str], derivatives: Sequence[str | None]
) -> str | None:
    """The code for the derivative of an operator's result. None stands for a derivative that is always zero."""
    if key in _CHOICES and any(derivatives):
        return _CHOICES[key].format(*operands, **{f"d{i}": d or "0.0" for i, d in enumerate(derivatives)})
    of_table = [f"{key}_slope{axis}({', '.join(operands)})" for axis in range(len(operands))]
    slopes = zip(of_table if key.startswith("table") else _SLOPES.get(key, ()), derivatives, strict=False)
    return " + ".join(f"({slope.format(*operands, v=result)}) * {d}" for slope, d in slopes if d) or None
