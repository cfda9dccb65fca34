"""How a block is shown. Those with a customary symbol are known by the name of their type."""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np

Form = Literal["box", "fraction", "circle", "triangle", "subsystem", "port", "tag", "terminal"]

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_POLYNOMIAL = 32
_INPUTS_OF_A_CIRCLE = 3


def caption(
    block: Any, inputs: Collection[str], wired: Collection[str], period: str
) -> tuple[Form, tuple[str, ...], dict[str, str]]:
    """Its form, the lines of text in it, and the marks at its inputs. `period` is empty where that is one tick."""
    kind = type(block).__name__
    is_bundled = type(block).__module__.startswith("blockflow.")
    rate = (f"every {period}",) if period else ()
    match kind if is_bundled else None:
        case "Gain" if not rate:
            return "triangle", (_number(float(block.gain.flat[0])) if block.gain.size == 1 else "K",), {}
        case "Sum" | "Product":
            operations = block.signs if kind == "Sum" else block.operations
            marks = dict(zip(inputs, operations.translate(str.maketrans("-*/", "−×÷")), strict=True))
            if len(marks) <= _INPUTS_OF_A_CIRCLE and not rate:
                return "circle", (kind,), marks
            return "box", (kind, *rate), marks
        case "TransferFunction" if (
            not (rate or block.delay.any()) and max(np.ndim(block.num), np.ndim(block.den)) < 2
        ):
            lines = tuple(
                _polynomial(terms, "s" if block.continuous else "z") for terms in (block.num, block.den)
            )
            if max(map(len, lines)) <= _LONGEST_POLYNOMIAL:
                return "fraction", lines, {}
        case "Integrator" if not rate and "reset" not in wired:
            return "fraction", ("1", "s"), {}
        case "Delay" if not rate:
            return "fraction", (f"z{str(-block.steps).translate(_RAISED)}",), {}
    return "box", (kind, *rate), {}


def _number(value: float) -> str:
    return f"{value:.4g}".replace("-", "−")


def _polynomial(coefficients: Any, variable: str) -> str:
    terms = []
    for power, value in reversed(list(enumerate(np.atleast_1d(coefficients)[::-1]))):
        factor = "" if abs(value) == 1 and power else _number(abs(value))
        raised = variable * (power > 0) + str(power).translate(_RAISED) * (power > 1)
        if value:
            terms.append(f"{'−' if value < 0 else '+'} {factor}{raised}")
    text = " ".join(terms).removeprefix("+ ")
    return f"−{text[2:]}" if text.startswith("−") else text or "0"
