"""Each form of the compiled loop stops where the Python engine does, with the same words and signals."""

import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf
from blockflow.simulation.engine import loop_builder


class Picky(bf.Block):
    def ports(self):
        return {"u": bf.Input(1)}

    @staticmethod
    def update(c, t):
        if c.u[0] == 7:
            raise ValueError("not seven")


def failure(engine, divisor, A):
    blocks = {
        "ref": playback([1, 1, 1, divisor]),
        "inverse": {"type": "Product", "operations": "/"},
        "bounded": {"type": "Saturation", "low": -1, "high": 1},
        "lossy": {"type": "Dropout", "outages": [1, 2]},
        "plant": {"type": "StateSpace", "A": A, "B": 1},
        "picky": {"type": Picky},
        "scope": {"type": "Scope"},
    }
    wires = ["ref -> inverse, picky, lossy", "inverse -> bounded", "bounded -> plant"]
    with pytest.raises(bf.RunError) as caught:
        diagram(blocks, *wires, "plant -> scope.y", "lossy -> scope.lossy").run(engine=engine)
    return str(caught.value), list(caught.value.result.signals.values())


@pytest.mark.parametrize("form", ["written_out", "table_driven"])
@pytest.mark.parametrize(
    ("divisor", "A", "words"),
    [
        (0, 0.5, "inverse.y reached inf at t = 3 s"),
        (1, 1e40, "plant.y reached 1e+120 at t = 4 s"),
        (7, 0.5, "picky (Picky) raised ValueError at t = 3 s"),
    ],
)
def test_a_failure(form, divisor, A, words, monkeypatch):
    for name in ("written_out", "table_driven"):
        monkeypatch.setattr(loop_builder, name, getattr(loop_builder, form))
    (expected, expected_signals), (found, signals) = (failure(e, divisor, A) for e in ("python", "compiled"))
    assert words in found and found == expected
    np.testing.assert_allclose(signals, expected_signals)
