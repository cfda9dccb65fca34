import math

import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf

rng = np.random.default_rng(0)
Y, REF, U = rng.normal(size=(6, 2)), rng.normal(size=(6, 2)), rng.normal(size=(6, 3))


def cost(engine="python", **parameters):
    blocks = {"y": playback(Y), "ref": playback(REF), "u": playback(U), "J": {"type": "Cost", **parameters}}
    return diagram(blocks, "y -> J.y", "ref -> J.ref", "u -> J.u", steps=6).run(engine=engine).metrics["J"]


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_the_quadratic_sum(engine):
    Q, R, error = np.array([[2, 1], [1, 3]]), np.array([1, 2, 3]), Y - REF
    expected = (
        np.einsum("ki,ij,kj", error, Q, error) + ((U - 0.5) ** 2 @ R).sum() + 4 * error[-1] @ error[-1]
    ) / 2
    assert cost(engine, Q=Q, R=R, u_ref=0.5, Q_terminal=4) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_custom_running_and_terminal_costs(engine):
    expected = (np.arange(6) * np.abs(Y[:, 1] - REF[:, 0]) + U[:, 2]).sum() + Y[-1, 0] ** 4
    found = cost(engine, R=0, cost="t*abs(y[1] - ref[0]) + u[2]", terminal_cost=lambda y: y[0] ** 4)
    assert found == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("custom", "message"),
    [
        ("y^2", r"all 2 entries of 'y'. Pick one, as in y\[0\]"),
        (lambda x: 0, "takes 'x'"),
        (lambda y: y, "one number"),
    ],
)
def test_a_faulty_cost_is_explained(custom, message):
    with pytest.raises(bf.InputError, match=message):
        cost(cost=custom)


def test_a_barrier_need_not_be_defined_everywhere():
    blocks = {"y": playback([0.5]), "J": {"type": "Cost", "R": 0, "cost": lambda y: -math.log(1 - y[0] ** 2)}}
    assert diagram(blocks, "y -> J.y, J.u", steps=1).run().metrics["J"] == pytest.approx(-math.log(0.75))


def test_a_terminal_weight_needs_the_reference_that_the_running_cost_does_not():
    blocks = {"y": playback([1]), "J": {"type": "Cost", "cost": "y^2", "Q_terminal": 1}}
    with pytest.raises(bf.InputError, match="no wire to its input 'ref'"):
        diagram(blocks, "y -> J.y, J.u").check()
