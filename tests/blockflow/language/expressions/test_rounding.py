"""Time against thresholds and counts, held to exact fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from helpers import diagram

TICKS = ["0.1", "0.01", "0.3", "0.007", "0.000025", "1.1", "70.7"]
EXACT = {
    "t >= 3*T": lambda k: k >= 21,
    "t > A": lambda k: k > 30,
    "t == A": lambda k: k == 30,
    "t - A - T < 0": lambda k: k < 37,
    "floor(t/T)": lambda k: k // 7,
    "ceil(t/T)": lambda k: math.ceil(Fraction(k, 7)),
    "mod(t, T) < D": lambda k: k % 7 < 3,
    "(t + A) % T == 0": lambda k: (k + 30) % 7 == 0,
    "sign(sin(pi*t/T))": lambda k: 0 if k % 7 == 0 else 1 - 2 * (k // 7 % 2),
    "clock <= A": lambda k: k <= 30,
    "mod(clock, T) >= D": lambda k: k % 7 >= 3,
}


def multiples(dt):
    return {name: float(count * Fraction(dt)) for name, count in {"T": 7, "A": 30, "D": 3}.items()}


@pytest.mark.parametrize("dt", TICKS)
def test_an_expression_jumps_on_the_tick_that_is_meant(dt):
    expression = {
        "type": "Expression",
        "inputs": ["clock"],
        "expression": list(EXACT),
        "constants": multiples(dt),
    }
    blocks = {"clock": {"type": "Clock"}, "e": expression, "s": {"type": "Scope"}}
    result = diagram(blocks, "clock -> e -> s.y", "clock -> s.t", dt=float(dt), steps=5000).run(
        engine="compiled"
    )
    assert result["s.y"].tolist() == [[exact(k) for exact in EXACT.values()] for k in range(5000)]
    assert result["s.t"].tolist() == [float(k * Fraction(dt)) for k in range(5000)]


@pytest.mark.parametrize("dt", TICKS)
def test_so_does_a_term_of_a_plant_and_a_source(dt):
    given = multiples(dt)
    plant = {
        "states": {"x": 0},
        "terms": {"phase": "mod(t, T)"},
        "next": {"x": "phase < D"},
        "constants": given,
    }
    blocks = {
        "p": {"type": "Plant", **plant},
        "s": {"type": "Scope"},
        "step": {"type": "Step", "time": given["A"]},
    }
    blocks["pulse"] = {"type": "Pulse", "every": given["T"], "width": given["D"]}
    result = diagram(blocks, "p -> s.p", "pulse -> s.pulse", "step -> s.step", dt=float(dt), steps=2000).run()
    k = np.arange(2000)
    assert (result["s.p"][1:] == (k % 7 < 3)[:-1]).all()
    assert (result["s.pulse"] == (k % 7 < 3)).all()
    assert (result["s.step"] == (k >= 30)).all()


@pytest.mark.parametrize("count", ["0.3/dt", "floor(0.3/dt)", "ceil(1.1/dt) - 8", "3*(3*dt <= 0.3)"])
def test_a_count_from_times_is_the_whole_number_that_is_meant(count):
    blocks = {"one": {"type": "Constant"}, "d": {"type": "Delay", "steps": count}, "s": {"type": "Scope"}}
    assert diagram(blocks, "one -> d -> s.y", dt=0.1, steps=5).run()["s.y"].tolist() == [0, 0, 0, 1, 1]


def test_large_whole_numbers_stay_apart():
    expression = {"type": "Expression", "expression": ["u > 4e15", "mod(u, 2)"]}
    blocks = {"u": {"type": "Constant", "value": 4e15 + 1}, "e": expression, "s": {"type": "Scope"}}
    assert diagram(blocks, "u -> e -> s.y", steps=1).run()["s.y"].tolist() == [[1, 1]]


@pytest.mark.parametrize("dt", TICKS)
def test_so_do_blocks_with_a_threshold_on_a_ramp(dt):
    at = multiples(dt)["A"]
    blocks = {
        "t": {"type": "Reference", "shape": "ramp"},
        "one": {"type": "Constant"},
        "s": {"type": "Scope"},
    }
    blocks |= {"relay": {"type": "Relay", "on_at": at}, "switch": {"type": "Switch", "threshold": at}}
    blocks["table"] = {"type": "Lookup", "points": [0, at, 2 * at], "values": [0, 1, 1], "interpolate": False}
    wires = (
        "t -> relay, table, switch.control",
        "one -> switch.a",
        "zero -> switch.b",
        "table -> s.table",
        "relay -> s.relay",
    )
    blocks["zero"] = {"type": "Constant", "value": 0}
    result = diagram(blocks, *wires, "switch -> s.switch", dt=float(dt), steps=40).run()
    assert [result[f"s.{name}"].argmax() for name in ("relay", "table", "switch")] == [30, 30, 31]
