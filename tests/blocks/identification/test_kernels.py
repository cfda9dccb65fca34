"""Every path against float64, within the error bounds that docs/kernels.md states."""

import tracemalloc

import numba
import numpy as np
import pytest
from reservoirs import Case, stream

from blockflow.blocks.identification.esn_kernels import processor, products, readouts
from blockflow.core import model_routines

ROUNDING, FLOAT = ["amx", "vnni"], ["sparse", "dense"]
# Units, inputs, outputs, samples and weight samples: mostly sizes that fit no tile.
SHAPES = [(1, 1, 1, 1, 1), (3, 5, 2, 15, 3), (67, 2, 3, 33, 7), (128, 1, 1, 64, 16), (401, 1, 2, 70, 35)]


@pytest.fixture
def path(request, monkeypatch):
    """Make models take the path named by the parameter."""
    if request.param == "amx" and not processor.amx_granted():
        pytest.skip("this processor has no AMX")
    monkeypatch.setattr(products, "choose", lambda matrix, may_round: request.param)
    return request.param


def assert_within_bound(path, case, inputs, weights, outputs):
    expected, states = case.rollout(inputs, weights), case.states(inputs)[:, None]
    length = np.linalg.norm(weights, axis=-1, keepdims=True)
    bound = 1e-5 * length * max(1, abs(states).max()) + 1e-6 * abs(expected)
    if path in ROUNDING:
        bound += 1e-4 * length
    if path == "amx":
        bound += abs(weights).max(axis=-1, keepdims=True) * abs(states).sum(axis=-2, keepdims=True) / 65_000
    assert outputs.shape == expected.shape
    assert outputs.flags.c_contiguous
    np.testing.assert_array_less(abs(outputs - expected), bound)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("path", "activation"),
    [(path, name) for path in ROUNDING + FLOAT for name in ["tanh", "sigmoid"]]
    + [(path, name) for path in FLOAT for name in ["tanhshrink", "relu"]]
    + [("dense", "identity")],
    indirect=["path"],
)
def test_rollouts_agree_with_float64(path, activation, shape):
    size, channels, outputs, samples, draws = shape
    case = Case(size, channels, outputs, activation)
    model, inputs = case.model(), case.random_inputs(10, samples)
    sampled = model.sample(stream(), draws, 10, np.eye(outputs))
    assert_within_bound(path, case, inputs, sampled.drawn.weights, sampled.rollout(inputs))
    assert_within_bound(path, case, inputs, case.weights, model.rollout(inputs))


@pytest.mark.parametrize("path", ROUNDING + FLOAT, indirect=True)
@pytest.mark.parametrize(("density", "leak"), [(0.48, 0.59), (0.17, 0.078)])
def test_the_bound_holds_at_the_papers_size_over_a_long_horizon(path, density, leak):
    case = Case(400, density=density, leak=leak)
    inputs = case.random_inputs(100, 20)
    assert_within_bound(path, case, inputs, case.weights, case.model().rollout(inputs))


@pytest.mark.parametrize("path", ["vnni", "sparse"], indirect=True)
@pytest.mark.parametrize("seed", range(8))
def test_rows_from_empty_to_full_agree_with_float64(path, seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 220))
    case, shares = Case(size, 1, 1), random.choice([0, 0.02, 0.5, 1], (size, 1))
    case.W_res[:] = random.integers(-127, 128, (size, size)) * (random.random((size, size)) < shares)
    case.W_res[0, 0] = 127
    case.W_res /= 100 * size**0.5
    inputs = case.random_inputs(4, 5)
    assert_within_bound(path, case, inputs, case.weights, case.model().rollout(inputs))


@pytest.mark.parametrize("path", ["amx", "dense"], indirect=True)
def test_weight_samples_agree_with_the_kronecker_covariance(path):
    case = Case(size=19, outputs=2)
    covariance = np.array([[2.0, -0.9], [-0.9, 0.7]])
    drawn = case.model().sample(stream(), 20_000, 1, covariance).drawn.weights
    # Two steps side by side, so that this also shows them to be independent.
    deviations = (drawn - case.weights).transpose(1, 0, 2, 3).reshape(20_000, -1)
    expected = np.kron(np.eye(2), np.kron(covariance, case.factor @ case.factor.T))
    spread = np.sqrt(expected.diagonal())
    limit = 5 * np.sqrt(2 / len(deviations))
    assert abs(deviations.mean(axis=0) / spread).max() < limit
    assert abs((np.cov(deviations.T) - expected) / np.outer(spread, spread)).max() < limit
    assert np.mean((deviations / spread) ** 4) == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("path", ROUNDING + FLOAT, indirect=True)
def test_results_are_identical_however_the_work_is_shared(path, monkeypatch):
    def run(workers):
        for module in model_routines, readouts:
            monkeypatch.setattr(module, "threads_for", lambda steps, most: min(workers, most))
        case, random = Case(), stream()
        outputs = case.model().sample(random, 5, 4, None).rollout(case.random_inputs(4, 150))
        return outputs.tobytes(), random.tobytes()

    assert run(1) == run(2) == run(3)


@pytest.mark.parametrize("path", FLOAT, indirect=True)
def test_a_sample_that_overflows_leaves_the_others_alone(path):
    case = Case(activation="relu")
    model, inputs = case.model(), case.random_inputs(5, 40)
    clean = model.rollout(inputs).copy()
    inputs[1, :, 7] = 1e300
    outputs = model.rollout(inputs)
    assert not np.isfinite(outputs[-1, ..., 7]).any()
    np.testing.assert_array_equal(np.delete(outputs, 7, axis=3), np.delete(clean, 7, axis=3))


def test_memory_never_holds_the_states_of_all_samples():
    case = Case(size=200, inputs=1, outputs=1)
    model, inputs = case.model(), case.random_inputs(10, 20_000)
    model.rollout(inputs[..., :1].copy())
    tracemalloc.start()
    outputs = model.rollout(inputs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < inputs.nbytes + 2 * outputs.nbytes + 1_000_000 * numba.config.NUMBA_NUM_THREADS


@pytest.mark.parametrize(
    ("features", "amx", "density", "may_round", "expected", "gains_from_8_bits"),
    [
        ({"avx2", "avx512vnni"}, True, 0.48, True, "amx", False),
        ({"avx2", "avx512vnni"}, True, 0.17, True, "amx", False),
        ({"avx2", "avx512vnni"}, True, 0.01, True, "sparse", False),
        ({"avx2", "avx512vnni"}, True, 0.48, False, "sparse", False),
        ({"avx2", "avx512vnni"}, False, 0.48, True, "vnni", True),
        ({"avx2", "avx512vnni"}, False, 0.17, True, "vnni", False),
        ({"avx2", "avxvnni"}, False, 0.08, True, "sparse", False),
        ({"avx2"}, False, 0.48, True, "vnni", False),
        (set(), False, 0.48, True, "sparse", False),
        (set(), False, 0.9, True, "dense", False),
    ],
)
def test_the_choice_follows_the_matrix_and_the_processor(
    monkeypatch, features, amx, density, may_round, expected, gains_from_8_bits
):
    monkeypatch.setattr(processor, "has", features.__contains__)
    monkeypatch.setattr(processor, "amx_granted", lambda: amx)
    matrix = Case(200, density=density).W_res
    assert products.choose(matrix, may_round) == expected
    assert products.gains_from_8_bits(matrix) == gains_from_8_bits


def test_integer_paths_refuse_weights_that_they_would_round(monkeypatch):
    monkeypatch.setattr(processor, "has", lambda feature: True)
    monkeypatch.setattr(processor, "amx_granted", lambda: False)
    assert products.choose(np.ones((100, 100)), True) == "vnni"
    assert products.choose(np.random.default_rng(0).normal(size=(100, 100)), True) == "dense"
    assert products.choose(np.ones((517, 517)), True) != "vnni"  # whose sums would overflow


@pytest.mark.parametrize("path", ["vnni"], indirect=True)
def test_the_largest_whole_sums_do_not_overflow(path):
    case = Case(size=516, inputs=1, outputs=1)
    case.W_res[:], case.state[:] = 1 / 516, 1
    inputs = case.random_inputs(2, 3)
    assert_within_bound(path, case, inputs, case.weights, case.model().rollout(inputs))
