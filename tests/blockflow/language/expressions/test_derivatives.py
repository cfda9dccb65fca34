import numpy as np
import pytest
from scipy.differentiate import derivative

import blockflow as bf
from blockflow.language.expressions.operators import FUNCTIONS
from blockflow.language.expressions.syntax import parse

CALLS = [
    f"{name}({', '.join(['a*b', 'b - a', 'a'][: count or 2])})" for name, (_, count) in FUNCTIONS.items()
]
OPERATIONS = [
    "a + b",
    "-a - b",
    "+a*k",
    "a/b",
    "a^3",
    "a^b",
    "k^a",
    "(a*b)^-0.5",
    "a % b",
    "a*a if a > b else b/k",
    "a < b",
    "2",
]


def differentiated(text):
    translator, variables, lines = bf.Translator("p", {"k": 1.7}), {"a": ["a"], "b": ["b"]}, []
    formula = bf.Formula(text, parse(text), {})
    code = translator.code(formula, variables, "f")
    _, slope = translator.derivative(formula, variables, {"a": "da", "b": "db", "p": "dp"}, lines)
    vector = "p, dp = values({'k': k}), values({'k': k + dk}) - values({'k': k})"
    sources = (
        ["def value(a, b, k, dk=0):", vector, f"return {code}"],
        ["def slope(a, b, k, da, db, dk):", vector, *lines, f"return {slope}"],
    )
    return [translator.define("\n    ".join(source), values=translator.values) for source in sources]


@pytest.mark.parametrize("text", CALLS + OPERATIONS)
def test_each_rule_agrees_with_scipys_differences(text):
    (value, slope), rng = differentiated(text), np.random.default_rng(0)
    for (a, b), (da, db, dk) in zip(rng.uniform(0.1, 0.9, (5, 2)), rng.normal(size=(5, 3)), strict=True):
        along = np.vectorize(lambda s: float(value(a + s * da, b + s * db, 1.7 + s * dk)))  # noqa: B023
        assert slope(a, b, 1.7, da, db, dk) == pytest.approx(
            derivative(along, 0, initial_step=1e-4).df, abs=1e-7
        )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(a, 0)", 1),
        ("max(0, a)", 1),
        ("min(0, a)", 1),
        ("clip(a, 0, 1)", 1),
        ("a - sqrt(b)", 1),
        ("sqrt(max(a, 0))", 0),
    ],
)
def test_at_a_corner_an_input_keeps_its_effect_and_no_slope_is_infinite(text, expected):
    with np.errstate(all="ignore"):
        assert differentiated(text)[1](np.float64(0), np.float64(0), 1.7, 1.0, 0.0, 0.0) == expected
