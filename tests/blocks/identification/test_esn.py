"""The ESNIdentifier block, in diagrams."""

import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import diagram, playback
from reservoirs import FUNCTIONS

import blockflow as bf
from blockflow.blocks.identification.esn import random_reservoir
from blockflow.blocks.identification.esn_kernels.fixed_point import fits_in_bytes

U = np.random.default_rng(0).normal(size=(12, 2))


def learner(u=U, y=U[:, :1], **parameters):
    blocks = {
        "u": playback(u),
        "y": playback(y),
        "esn": {"type": "ESNIdentifier", **parameters},
        "rls": {"type": "RLS"},
        "scope": {"type": "Scope"},
    }
    wires = "u -> esn.u", "y -> rls.y", "esn -> rls.features", "rls.y_hat -> scope.y_hat"
    return diagram(blocks, *wires, steps=len(u))


def reservoir_of(loop, seed=0):
    found = []

    class Probe(bf.Block):
        def ports(self):
            return {"features": bf.Input(("m", "l", "f", "regressors"), kind=bf.Features)}

        def start(self, c):
            found.append(c.features.reservoir)

    loop.add("probe", Probe)
    loop.connect("esn -> probe.features")
    loop.run(seed=seed, steps=1)
    return found[0]


@pytest.mark.parametrize("activation", FUNCTIONS)
def test_predictions_are_ridge_regression_on_the_stated_recursion(activation):
    rng = np.random.default_rng(1)
    W_res, W_in, y = rng.normal(0, 0.3, (5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(len(U), 3))
    u_op, y_op = np.array([0.5, -1]), np.array([3, 0, -2])
    given = {"W_res": W_res.tolist(), "W_in": W_in.tolist(), "u_op": u_op.tolist(), "y_op": y_op.tolist()}
    result = learner(y=y, activation=activation, leak=0.7, **given).run()

    X = np.zeros((len(U), 5))
    for k in range(len(U) - 1):
        X[k + 1] = 0.3 * X[k] + 0.7 * FUNCTIONS[activation](W_res @ X[k] + W_in @ (U[k] - u_op))
    expected = [
        y_op + X[k] @ np.linalg.solve(np.eye(5) + X[:k].T @ X[:k], X[:k].T @ (y[:k] - y_op))
        for k in range(len(U))
    ]
    np.testing.assert_allclose(result["scope.y_hat"], expected, atol=1e-10)


def test_random_weights_have_the_stated_density_radius_and_range():
    reservoir = reservoir_of(learner(size=150, density=0.17, spectral_radius=0.78, input_scale=1.5))
    assert np.count_nonzero(reservoir.W_res) == round(0.17 * 150**2)
    assert abs(np.linalg.eigvals(reservoir.W_res)).max() == pytest.approx(0.78, rel=1e-10)
    assert reservoir.W_in.shape == (150, 2)
    assert -1.5 <= reservoir.W_in.min() < -1.4 < 1.4 < reservoir.W_in.max() <= 1.5


@pytest.mark.parametrize("size", [1, 2, 5, 20])
@pytest.mark.parametrize("density", [1e-9, 0.1, 1])
def test_even_the_smallest_random_reservoirs_are_stable_and_fit_in_bytes(size, density):
    for seed in range(20):
        weights = random_reservoir(np.random.default_rng(seed), size, density, 0.9)
        assert fits_in_bytes(weights)
        assert abs(np.linalg.eigvals(weights)).max() < 0.9 + 1e-6


def test_the_weights_follow_the_seed_and_giving_one_matrix_keeps_the_other():
    first, other = reservoir_of(learner(size=6)), reservoir_of(learner(size=6), seed=1)
    assert not np.array_equal(first.W_res, other.W_res)
    assert not np.array_equal(first.W_in, other.W_in)
    np.testing.assert_array_equal(reservoir_of(learner(W_res=np.eye(6).tolist())).W_in, first.W_in)
    np.testing.assert_array_equal(reservoir_of(learner(W_in=np.ones((6, 2)).tolist())).W_res, first.W_res)


def test_one_seed_gives_the_same_weights_in_another_process_with_other_threads():
    program = (
        "import hashlib, numpy; from blockflow.blocks.identification.esn import random_reservoir;"
        "print(hashlib.sha256(random_reservoir(numpy.random.default_rng(3), 400, 0.48, 0.89)).hexdigest())"
    )
    threads = {"OPENBLAS_NUM_THREADS": "2" if os.environ.get("OPENBLAS_NUM_THREADS") == "1" else "1"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=os.environ | threads, text=True)
    here = random_reservoir(np.random.default_rng(3), 400, 0.48, 0.89)
    assert printed.strip() == hashlib.sha256(here).hexdigest()


def test_a_plain_list_is_the_input_weights_of_one_input():
    assert reservoir_of(learner(u=U[:, 0], W_in=[1, 2, 3])).W_in.tolist() == [[1], [2], [3]]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"W_res": [[1, 2, 3], [4, 5, 6]]}, "W_res is 2 × 3, but must be 2 × 2"),
        ({"W_in": [[1], [2]]}, "W_in is 2 × 1, but must be 2 × 2: .* a column for each input"),
        ({"W_res": [[0.5]], "W_in": [[1, 2], [3, 4]]}, "W_in is 2 × 2, but must be 1 × 2"),
        ({"W_res": [[0.5]], "size": 4}, "size is 4, but the given weights are for 1"),
        ({"activation": "tan"}, "tanh"),
        ({"leak": 0}, "leak"),
    ],
)
def test_parameters_that_do_not_fit_are_refused(parameters, message):
    with pytest.raises(bf.InputError, match=message):
        learner(**parameters).check()


@pytest.mark.parametrize("density", [0.17, 0.5])
def test_reduced_precision_leaves_the_closed_loop_cost_unchanged(density):
    # Where a few samples set the plan, any rounding at all soon sends a run another way.
    # Where it is an average of many, runs stay together and can be compared one to one.
    loop = bf.load("four_tank", variant="umppi")
    loop.set({"esn.density": density, "esn.u_op": 10, "esn.y_op": [12.4, 12.7]})
    loop.set({"ctrl.samples": 128, "ctrl.temperature": 5})
    costs = []
    for reduced in True, False:
        loop.set({"esn.reduced_precision": reduced})
        costs.append(loop.run(steps=200).metrics["cost"])
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)
