"""Elementary functions without branches or library calls, so that LLVM can put a loop over them in vector lanes.

Each is a range reduction and a polynomial, within 1e-15 of the exact value (exp: relative to it).
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numpy.polynomial import Chebyshev, Polynomial

from blockflow.jit.inner import InnerCompiler

_OPTIONS = {
    "forceinline": True,
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "pipeline_class": InnerCompiler,
}
_compile = numba.njit(error_model="numpy", no_cpython_wrapper=True, **_OPTIONS)

# Adding this leaves the nearest integer in the low bits of a float64.
_ROUNDER = 1.5 * 2.0**52
# π and ln 2 in pieces short enough that their products with an integer are exact.
_PI = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)


def _economised(taylor: list[float], terms: int, reach: float) -> tuple[float, ...]:
    """Fewer terms, the highest first, that are as accurate from 0 to `reach`, by Chebyshev's method."""
    tail = Polynomial([0.0] * terms + taylor[terms:]).convert([0, reach], Chebyshev).truncate(terms)
    return tuple(np.add(tail.convert(kind=Polynomial).coef, taylor[:terms])[::-1].tolist())


_SINE = _economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(12)], 8, (math.pi / 2) ** 2)
_EXPM1 = tuple(1 / math.factorial(n) for n in range(13, 0, -1))
_ATANH = _economised([2 / (2 * n + 1) for n in range(12)], 8, (3 - math.sqrt(8)) ** 2)


@_compile
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@_compile
def _shifted_sine(x: float, shift: float) -> float:
    """sin(x + shift·π)"""
    rounded = x * (1 / math.pi) + shift + _ROUNDER
    turns = (rounded - _ROUNDER) - shift
    rest = x - turns * _PI[0] - turns * _PI[1] - turns * _PI[2]
    rest = 0.0 if abs(rest) > 2 else rest  # beyond 1e15, x has no phase left
    value = rest * _polynomial(_SINE, rest * rest)
    return -value if np.float64(rounded).view(np.int64) & 1 else value


@_compile
def _power_of_two(exponent: int) -> Any:
    return np.int64((exponent + 1023) << 52).view(np.float64)


@_compile
def _exp(x: float) -> float:
    x = 710.0 if x > 710 else -746.0 if x < -746 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    doublings = rounded - _ROUNDER
    rest = x - doublings * _LN2[0] - doublings * _LN2[1]
    exponent = np.float64(rounded).view(np.int64) - np.float64(_ROUNDER).view(np.int64)
    half = exponent >> 1  # in two factors, so that each is a normal number
    return (1 + rest * _polynomial(_EXPM1, rest)) * _power_of_two(half) * _power_of_two(exponent - half)


@_compile
def _scaled_log(x: float, power: int) -> float:
    """log(x·2^power), for an x that is positive, finite and not subnormal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - np.float64(math.sqrt(0.5)).view(np.int64)) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    doublings = exponent + power
    return doublings * _LN2[0] + (doublings * _LN2[1] + ratio * _polynomial(_ATANH, ratio * ratio))


@_compile
def _log(x: float) -> float:
    tiny = x < 1e-300
    value = _scaled_log(x * 2.0**100 if tiny else x, -100 if tiny else 0)
    return value if 0 < x < math.inf else -math.inf if x == 0 else x if x > 0 else math.nan


@_compile
def normal_pair(bits: np.uint64) -> tuple[float, float]:
    """Box and Muller's transform of the two halves of `bits`. Their ranges are known, which saves most reduction."""
    radius = math.sqrt(-2 * _scaled_log(np.uint32(bits >> np.uint64(32)) + 0.5, -32))
    angle = np.int32(bits) * (math.pi * 2.0**-31)
    # The angles within ±π/2 whose sines are its cosine and its sine.
    first = math.pi / 2 - abs(angle)
    second = math.copysign(math.pi / 2 - abs(first), angle)
    return radius * first * _polynomial(_SINE, first * first), radius * second * _polynomial(
        _SINE, second * second
    )


def _replacing(original: Any, scalar_form: Callable[[float], float]) -> Callable[[Any], Any]:
    """A function that compiles to `scalar_form` for a float, and to `original` for anything else."""

    def either(x: Any) -> Any:
        return original(x)

    @overload(either, strict=False, jit_options=_OPTIONS)
    def choose(x: Any) -> Any:
        return scalar_form if x == numba.float64 else lambda x: original(x)

    return either


_REPLACEMENTS = {
    getattr(module, name): _replacing(getattr(np, name), scalar_form)
    for name, scalar_form in {
        "sin": lambda x: _shifted_sine(x, 0.0),
        "cos": lambda x: _shifted_sine(x, 0.5),
        "exp": lambda x: _exp(x),
        "log": lambda x: _log(x),
        "tanh": lambda x: 1 - 2 / (_exp(2 * x) + 1),
    }.items()
    for module in (math, np)
}


def replacement(function: Any) -> Callable[[Any], Any] | None:
    return next((faster for original, faster in _REPLACEMENTS.items() if original is function), None)
