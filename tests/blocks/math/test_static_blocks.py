import numpy as np
import pytest
from helpers import diagram
from responses import assert_close, driven, normal, refusal, response
from scipy.interpolate import interp1d

import blockflow as bf
from blockflow.diagram import graph_of

A, B, C = normal(3, 40, 2)
POINTS, VALUES = [-1, -0.2, 0, 1.5], [3, 1, 2, -1]
LOOKUP = {"type": "Lookup", "points": POINTS, "values": VALUES}


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"type": "Gain", "gain": 3}, 3 * A),
        ({"type": "Gain", "gain": [2, -1]}, A * [2, -1]),
        ({"type": "Gain", "gain": [[1, 2], [3, 4], [5, 6]]}, A @ [[1, 3, 5], [2, 4, 6]]),
        ({"type": "Saturation", "low": -0.5, "high": [0.2, "inf"]}, A.clip(-0.5, [0.2, np.inf])),
        ({"type": "DeadZone", "low": -0.5, "high": 0.5}, np.sign(A) * np.maximum(abs(A) - 0.5, 0)),
        ({"type": "Quantizer", "step": 0.1}, A.round(1)),
        ({"type": "Select", "indices": [1, 1, 0]}, A[:, [1, 1, 0]]),
        ({"type": "Select", "indices": 1}, A[:, 1]),
        (LOOKUP, np.interp(A, POINTS, VALUES)),
        ({**LOOKUP, "extrapolate": True}, interp1d(POINTS, VALUES, fill_value="extrapolate")(A)),
        ({**LOOKUP, "interpolate": False}, interp1d(POINTS, VALUES, "previous")(A.clip(-1, 1.5))),
        ({"type": "Expression", "expression": "u[0] * sin(u[1]) + t"}, A[:, 0] * np.sin(A[:, 1]) + range(40)),
    ],
)
def test_a_block_of_one_input(entry, expected):
    assert_close(response(entry, u=A), expected)


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"type": "Sum", "signs": "-+-"}, B - A - C),
        ({"type": "Sum", "signs": "+ + −"}, A + B - C),
        ({"type": "Product", "operations": "/*/"}, B / A / C),
        ({"type": "Mux", "inputs": 3}, np.hstack([A, B, C])),
    ],
)
def test_a_block_of_three_inputs(entry, expected):
    assert_close(response(entry, a=A, b=B, c=C), expected)


def test_mux_joins_unequal_widths():
    assert_close(response({"type": "Mux"}, a=A[:, 0], b=B), np.column_stack([A[:, 0], B]))


def test_switch_passes_a_only_above_the_threshold():
    found = response({"type": "Switch", "threshold": 1}, a=[1, 2, 3], b=[4, 5, 6], control=[0, 1, 2])
    assert list(found) == [4, 5, 3]


def test_an_expression_may_name_its_ports_after_anything_in_the_context():
    entry = {
        "type": "Expression",
        "inputs": ["y", "dt", "random"],
        "expression": ["y - k * dt", "max(random[0], random[1]) * scale"],
        "constants": {"k": 3},
    }
    built = driven(entry, y=A[:, 0], random=B)
    built.add("half", "Reference", value=0.5)
    built.connect("half -> b.dt")
    built.set({"params": {"scale": 2}})
    assert_close(built.run()["scope.y"], np.column_stack([A[:, 0] - 1.5, 2 * B.max(axis=1)]))


def test_a_sweep_over_numbers_changes_no_code():
    def code(k):
        entry = {"type": "Expression", "expression": "k * u", "constants": {"k": k}}
        node = graph_of(driven(entry, u=[1])).nodes["b"]
        return node.block.function("output", node.site).__code__

    assert code(1) is code(2)


def test_a_division_by_zero_stops_the_run_and_names_the_block():
    with pytest.raises(bf.RunError, match=r"b \(Product\) diverged.*tick 1"):
        response({"type": "Product", "operations": "*/"}, a=[1, 1], b=[1, 0])


def test_the_future_can_be_seen_through_static_blocks():
    blocks = {
        "ref": {"type": "Reference", "shape": "steps", "levels": [0, 1], "times": [0, 5]},
        "twice": {"type": "Gain", "gain": 2},
        "plant": {"type": "StateSpace", "A": 0.5, "B": 1},
        "ctrl": {"type": "QPMPC", "horizon": 3, "Q": 1, "R": 1e-6, "preview": True},
        "scope": {"type": "Scope"},
    }
    wires = (
        "ref -> twice",
        "twice -> ctrl.ref",
        "plant.model -> ctrl.model",
        "ctrl -> plant",
        "plant -> scope.y",
    )
    assert_close(diagram(blocks, *wires, steps=7).run()["scope.y"], [0, 0, 0, 0, 0, 2, 2], 1e-3)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"type": "Gain", "gain": [1, 2, 3]}, "width 2"),
        ({"type": "Saturation", "low": 1, "high": 0}, "low (1) is above high (0)"),
        ({"type": "Quantizer", "step": 0}, "step must be greater than 0"),
        ({"type": "Select", "indices": [2]}, "Count from 0 to 1"),
        ({"type": "Select", "indices": []}, "at least one"),
        ({"type": "Sum", "signs": "+x"}, "must be a + or a -"),
        ({**LOOKUP, "points": [0, 0, 1, 2]}, "that rise"),
        ({**LOOKUP, "values": [1, 2]}, "each of 4 points"),
        ({"type": "Expression", "expression": "u + 1"}, "Pick one, as in u[0]"),
        ({"type": "Expression", "expression": "u[0] + w"}, "'w'"),
        ({"type": "Expression", "expression": "__import__('os')"}, "expression"),
        ({"type": "Expression", "expression": 1, "inputs": ["u", "a.b"]}, "cannot use the name 'a.b'"),
    ],
)
def test_what_is_refused(entry, words):
    assert words in refusal(entry, u=A)
