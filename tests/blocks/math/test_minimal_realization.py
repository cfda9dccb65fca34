import numpy as np
import pytest
from helpers import diagram
from scipy import linalg, signal

from blockflow.blocks.math.linear_system import System
from blockflow.blocks.math.minimal_realization import without_unstable_copies
from blockflow.diagram import graph_of

POLES = [[1], [0], [0, 0], [0.5, 0.5], [0.2 + 1j, 0.2 - 1j], [1j, -1j], [1, 0.001]]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("poles", POLES, ids=str)
def test_one_output_keeps_one_copy_of_each_unstable_pole_and_its_response(poles, seed):
    rng = np.random.default_rng(seed)
    dens = [np.poly([*poles, -rng.uniform(0.5, 3)]).real for _ in range(3)]
    parts = [signal.tf2ss(rng.normal(size=len(poles)) * 10.0 ** rng.integers(-6, 7), den) for den in dens]
    A, B, C, D = zip(*parts, strict=True)
    whole = System(linalg.block_diag(*A), linalg.block_diag(*B), np.hstack(C), np.hstack(D))
    least = without_unstable_copies(whole, 0.1)
    assert len(least.A) == len(poles) + 3
    for s in (0.3j, 2 + 1j, 5j):
        found, expected = (
            each.C @ np.linalg.solve(s * np.eye(len(each.A)) - each.A, each.B) for each in (least, whole)
        )
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def unstable(controller, **plant):
    blocks = {
        "ref": {"type": "Reference", "value": 1},
        "p": {"type": "TransferFunction", "continuous": True, "den": [1, -1], **plant},
        "ctrl": {"R_du": 1, **controller},
        "s": {"type": "Scope"},
    }
    return diagram(blocks, "ref -> ctrl.ref", "p.model -> ctrl.model", "ctrl -> p -> s.y", dt=0.5, steps=200)


@pytest.mark.parametrize("controller", [{"type": "QPMPC", "horizon": 20}, {"type": "LQR"}])
@pytest.mark.parametrize(
    "plant",
    [
        {"num": [[[1], [0.5]]]},
        {"num": [[[1], [0.5]]], "delay": [[0.2, 0.6]]},
        {"num": [[[1], [0.5]], [[0.3], [1]]]},
        {"num": [[[1], [0.5]], [[0.3], [1]]], "delay": [[0.2, 0.6], [0.5, 0.1]]},
        {"num": [[[1], [0.5]]], "den": [1, -1.5], "continuous": False},
    ],
)
def test_an_unstable_matrix_stays_at_its_reference(controller, plant):
    result = unstable(controller, **plant).run()
    np.testing.assert_allclose(result["s.y"][-50:], 1, atol=1e-4)
    assert result.summary["warnings"] == []


def test_a_matrix_that_cannot_be_stabilised_is_warned_of():
    loop = unstable({"type": "QPMPC"}, num=[[[1]], [[1]]], delay=[[0.5], [1]])
    assert "no input can stabilise" in graph_of(loop).warnings[0].message
