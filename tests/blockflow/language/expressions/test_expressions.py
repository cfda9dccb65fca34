import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockflow import Formula, ParameterError
from blockflow.jit import kernel
from blockflow.language.expressions import Translator
from blockflow.language.expressions.evaluation import evaluate
from blockflow.language.expressions.syntax import ExpressionError, parse

VALUES = {"a": 2.0, "v": np.array([3.0, -4.0]), "lambda": 0.5, "θ": 1.5}
CASES = {
    "1/60": 1 / 60,
    "pi/2": math.pi / 2,
    "1e-3": 0.001,
    "010": 10,
    "-a^2": -4,
    "2**-a": 0.25,
    "a^3^2": 512,
    "lambda*θ": 0.75,
    "hypot(v[0], v[1])": 5,
    "max(a, v[0], 1, -7)": 3,
    "min(a, v[1])": -4,
    "v[1] % 3": 2,
    "clip(v[1], -a, a)": -2,
    "wrap(a + 4*pi)": 2,
    "a if v[1] > 0 else 7": 7,
    "a > 1 and not v[0] < 0": 1,
    "a == 1 or a != 2": 0,
    "atan2(a, a)": math.pi / 4,
    "sign(v[1])*sqrt(abs(v[1]))": -2,
    "log(exp(a))": 2,
    "(a > 1) - (a > 0) - (a > -1)": -1,
    "(-2)^a": 4,
    "round(θ + a)": 4,
}


@pytest.mark.parametrize(("text", "value"), CASES.items())
def test_value(text, value):
    assert evaluate(parse(text), VALUES) == pytest.approx(value, rel=1e-14)


def test_translated_code_agrees_in_python_and_compiled():
    translator = Translator("p", {"lambda": 0.5})
    variables = {"a": ["x[0]"], "v": ["x[1]", "x[2]"]}
    codes = [translator.code(Formula(text, parse(text), {"θ": 1.5}), variables, "f") for text in CASES]
    function = translator.define(
        f"def f(x, p):\n    return ({', '.join(f'number({code})' for code in codes)})"
    )
    arguments = np.array([2.0, 3.0, -4.0]), translator.values()
    np.testing.assert_allclose(function(*arguments), list(CASES.values()), rtol=1e-14)
    np.testing.assert_allclose(kernel(function)(*arguments), list(CASES.values()), rtol=1e-14)


def test_no_name_of_the_users_reaches_the_code():
    text = "__import__ * secret_name + exec"
    code = Translator("p", {"exec": 1}).code(
        Formula(text, parse(text), {"secret_name": 2}), {"__import__": ["x[0]"]}, "f"
    )
    assert code == "((x[0] * p[0]) + p[1])"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "overflows"),
        ("1/0", "divides by zero"),
        ("sqrt(-1)", "no real value"),
        ("aa", "Did you mean 'a'"),
        ("__import__('os')", "no number, name or operator"),
        ("a.real", "no number, name or operator"),
        ("open(a)", "not a known function"),
        ("sine(a)", "Did you mean 'sin'"),
        ("2a", "not well formed"),
        ("2(a)", r"products with \*"),
        ("sin(a, a)", "takes 1"),
        ("v[2]", "past the end"),
        ("1,5", "Decimals take a point"),
        ("0 < a < 3", "chains"),
        ("a" + "+a" * 3000, "limit"),
        ("-" * 500 + "a", "limit"),
        ("(" * 900 + "a" + ")" * 900, "brackets"),
    ],
)
def test_faults_name_their_cause(text, message):
    with pytest.raises(ExpressionError, match=message):
        evaluate(parse(text), VALUES)


TOKENS = [
    *"av019+-*/%^<>()[],. e_'",
    "**",
    "==",
    " if ",
    " else ",
    " and ",
    "not ",
    "sin(",
    "max(",
    "inf",
    "1e308",
    "é",
]


@given(st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | st.text(max_size=12))
@settings(max_examples=1000, deadline=None, derandomize=True)
def test_any_text_gives_a_clear_error_or_a_value_that_its_code_agrees_with(text):
    translator = Translator("p", VALUES)
    try:
        value = evaluate(parse(text), VALUES)
        code = translator.code(Formula(text, parse(text), {}), {}, "f")
    except (ExpressionError, ParameterError) as error:
        assert str(error).endswith((".", "?", "…"))
    else:
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(
                translator.define(f"def f(p):\n    return {code}")(translator.values()), value
            )
