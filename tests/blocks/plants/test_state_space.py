import control
import numpy as np
import pytest
from helpers import diagram
from responses import assert_close, driven, normal, refusal, response
from scipy import signal

from blockflow.diagram import graph_of
from blockflow.simulation.engine.simulation import Simulation

A, B, C, D, X0 = (
    0.4 * normal(3, 3),
    normal(3, 2, seed=1),
    normal(4, 3, seed=2),
    normal(4, 2, seed=3),
    [1, 0, -1],
)
U, DT = normal(50, 2, seed=4), 0.1


def entry(direct, **more):
    return {"type": "StateSpace", "A": A, "B": B, "C": C, "D": D * direct, "x0": X0, **more}


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
def test_it_agrees_with_scipy(continuous, direct):
    result = driven(entry(direct, continuous=continuous), DT, ("y", "x"), u=U).run()
    if continuous:
        _, y, x = signal.lsim((A, B, C, D * direct), U, DT * np.arange(len(U)), X0, interp=False)
    else:
        _, y, x = signal.dlsim((A, B, C, D * direct, DT), U, x0=X0)
    assert_close(result["scope.y"], y)
    assert_close(result["scope.x"], x)


def test_lists_stand_for_a_column_of_b_and_a_row_of_c():
    short = {"type": "StateSpace", "A": [0.5, 0.2], "B": [1, 2], "C": [3, 4]}
    expected = signal.dlsim((np.diag([0.5, 0.2]), [[1], [2]], [[3, 4]], 0, 1), U[:, 0])[1][:, 0]
    assert_close(response(short, u=U[:, 0]), expected)


def test_a_loop_through_the_state_is_no_algebraic_loop_even_with_feedthrough():
    K = 0.1 * normal(2, 3, seed=5)
    blocks = {"plant": entry(True), "k": {"type": "Gain", "gain": K}, "scope": {"type": "Scope"}}
    found = diagram(blocks, "plant.x -> k", "k -> plant", "plant.y -> scope.y", steps=20).run()["scope.y"]
    closed = control.ss(A + B @ K, B, C + D @ K, D, 1)
    assert_close(found, control.initial_response(closed, np.arange(20), X0).outputs.T)


def model_after_five_ticks(direct):
    simulation = Simulation(graph_of(driven(entry(direct), u=U)), "python")
    simulation.advance(5)
    return simulation.arena.contexts["b"].model


@pytest.mark.parametrize("direct", [False, True])
@pytest.mark.parametrize("held", [1, 3])
def test_rollouts_and_sensitivities_follow_the_plant(direct, held):
    model, plans = model_after_five_ticks(direct).held(held), normal(6, 2, 131, seed=6)
    outputs = model.rollout(plans)[:, 0]
    for sample in (0, 127, 130):
        u = np.vstack([U[:4], plans[..., sample].repeat(held, axis=0), [[0, 0]]])
        x = signal.dlsim((A, B, C, D, 1), u, x0=X0)[2]
        assert_close(outputs[..., sample], (x[4:] @ C.T + direct * u[3:-1] @ D.T)[::held])
    assert_close(model.output, outputs[0, :, 0])
    at_first, sensitivity = model.linearize(plans[..., 0], along=False)
    assert_close(at_first + np.tensordot(sensitivity, plans[..., 1] - plans[..., 0]), outputs[..., 1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": [[1, 2]]}, "A must be square"),
        ({"B": [1, 2]}, "B has 2 rows"),
        ({"C": [[1, 2]]}, "C has 2 columns"),
        ({"D": [[1, 2]]}, "D must be 4 by 2"),
        ({"x0": [1, 2]}, "x0 has size 2"),
    ],
)
def test_sizes_that_do_not_agree(change, words):
    assert words in refusal({**entry(False), **change}, u=U)
