import control
import numpy as np
import pytest
from helpers import diagram, playback
from responses import assert_close, normal, refusal, response
from scipy import signal

import blockflow as bf

U, DT = normal(60, 2), 0.1


@pytest.mark.parametrize("steps", [0, 1, 2, 7, 600])
def test_delay(steps):
    u = normal(2 * steps + 5, 2)
    expected = np.vstack([np.tile([1, 2], (steps, 1)), u])[: len(u)]
    assert_close(response({"type": "Delay", "steps": steps, "x0": [1, 2]}, u=u), expected, 0)


@pytest.mark.parametrize(
    ("method", "num"), [("euler", [0, 1]), ("backward", [1, 0]), ("trapezoid", [0.5, 0.5])]
)
def test_integrator(method, num):
    found = response({"type": "Integrator", "method": method, "x0": 3}, DT, u=U)
    assert_close(found, 3 + DT * signal.lfilter(num, [1, -1], U, axis=0))


def test_an_integrator_leaves_its_bound_at_once():
    assert list(response({"type": "Integrator", "high": 2}, u=[1, 1, 1, 1, -1, -1])) == [0, 1, 2, 2, 2, 1]


def test_rate_limiter():
    entry = {"type": "RateLimiter", "rate": 2, "fall_rate": 4, "x0": 1}
    assert list(response(entry, 0.5, u=[3.5, 3.5, 3.5, -1, -1, -1])) == [2, 3, 3.5, 1.5, -0.5, -1]


POLYNOMIALS = [
    ([1], [1, 0.5]),
    ([2, -1], [2, 0.4, 0.3]),
    ([1, 0.2, 0.1], [1, 0.3, 0.5]),
    ([0, 0, 1], [0, 2, 1]),
]


@pytest.mark.parametrize(("num", "den"), [*POLYNOMIALS, ([3], [2])])
def test_a_discrete_transfer_function(num, den):
    top, bottom = np.trim_zeros(num, "f"), np.trim_zeros(den, "f")
    expected = signal.lfilter(np.pad(top, (len(bottom) - len(top), 0)), bottom, U, axis=0)
    assert_close(response({"type": "TransferFunction", "num": num, "den": den}, u=U), expected)


@pytest.mark.parametrize("method", ["zoh", "tustin"])
@pytest.mark.parametrize(("num", "den"), [*POLYNOMIALS, ([1], np.poly([-1] * 8).tolist())])
def test_a_continuous_transfer_function(num, den, method):
    entry = {"type": "TransferFunction", "num": num, "den": den, "continuous": True, "method": method}
    system = control.ss(control.tf(num, den)).sample(DT, method)
    assert_close(response(entry, DT, u=U[:, 0]), control.forced_response(system, inputs=U[:, 0]).outputs)


def closed_around(entry):
    blocks = {"ref": playback(U[:, 0], DT), "e": {"type": "Sum", "signs": "+-"}, "b": entry}
    wires = "ref -> e.a", "e -> b", "b -> e.b, scope.y"
    return diagram({**blocks, "scope": {"type": "Scope"}}, *wires, dt=DT, steps=len(U))


def test_a_closed_loop_agrees_with_python_control():
    entry = {"type": "TransferFunction", "num": [0, 1, 2], "den": [1, 1, 0], "continuous": True}
    system = control.feedback(control.tf([1, 2], [1, 1, 0]).sample(DT))
    assert_close(
        closed_around(entry).run()["scope.y"], control.forced_response(system, inputs=U[:, 0]).outputs
    )


@pytest.mark.parametrize(
    "entry",
    [
        {"type": "Delay", "steps": 0},
        {"type": "Integrator", "method": "trapezoid"},
        {"type": "TransferFunction", "num": [1, 0], "den": [1, 0.5]},
        {"type": "TransferFunction", "num": 1, "den": [1, 1], "continuous": True, "method": "tustin"},
        {"type": "StateSpace", "A": 0.5, "B": 1, "D": 1},
    ],
)
def test_feedthrough_in_a_loop_is_refused(entry):
    with pytest.raises(bf.InputError, match="algebraic loop"):
        closed_around(entry).check()


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"type": "TransferFunction", "num": [1, 0], "den": 1}, "higher degree than den"),
        ({"type": "TransferFunction", "num": 1, "den": [0, 0]}, "den must not be zero"),
        ({"type": "Integrator", "low": 1}, "low (1) is above x0 (0)"),
        ({"type": "RateLimiter", "rate": -1}, "must not be negative"),
        ({"type": "Delay", "steps": 10**12}, "memory"),
    ],
)
def test_what_is_refused(entry, words):
    assert words in refusal(entry, u=U)
