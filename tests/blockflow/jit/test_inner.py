"""What a kernel calls has no machine code of its own. These are the cases that might have needed it."""

import functools

import numpy as np
import pytest
from numba.core import codegen

from blockflow.jit import inner, kernel


def is_even(n):
    if n == 0:
        return True
    return is_odd(n - 1)


def is_odd(n):
    if n == 0:
        return False
    return is_even(n - 1)


def factorial(n):
    if n == 0:
        return 1
    return n * factorial(n - 1)


def checked(x):
    if x < 0:
        raise ValueError(x)
    return np.full(2, x)


def test_functions_that_call_each_other_in_a_circle_run_as_python(caplog):
    parity = functools.partial(kernel(lambda n: is_even(n)).call_or_interpret, "Parity")
    assert [parity(n) for n in range(4)] == [True, False, True, False]
    assert "in a circle" in caplog.text


def test_a_function_may_call_itself():
    assert kernel(lambda n: factorial(n))(5) == 120


def test_an_inner_function_may_allocate_and_raise():
    pair = kernel(lambda x: checked(x))
    assert list(pair(2.0)) == [2, 2]
    with pytest.raises(ValueError, match="-1"):
        pair(-1.0)


@pytest.mark.parametrize("member", ["_optimize_final_module", "_get_module_for_linking"])
def test_with_other_private_members_numbas_usual_compiler_takes_over(member, monkeypatch, tmp_path):
    """numba gets on without the member, since only our view of its class lacks it."""
    real, made = codegen.JITCodeLibrary, []

    class Changed(real):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(self)

    setattr(Changed, member, lambda self, new_argument: None)
    monkeypatch.setattr(codegen, "JITCodeLibrary", Changed)
    monkeypatch.setattr(inner, "_library_to_link", inner._library_to_link.__wrapped__)
    monkeypatch.setenv("BLOCKFLOW_CACHE_DIR", str(tmp_path))
    size = len(member)
    assert kernel(lambda x: checked(x + size)[1])(1.0) == 1 + size
    assert made


def test_code_with_a_circle_is_never_cached():
    assert kernel(lambda n: is_odd(n + 1)).dispatcher.stats.cache_path is None
    assert kernel(lambda n: factorial(n + 1)).dispatcher.stats.cache_path is not None
