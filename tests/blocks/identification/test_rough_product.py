"""A controller's rollouts round the state to 8 bits only where the model's own error hides it."""

import numpy as np
import pytest
from reservoirs import Case, stream

from blockflow import CompiledModel
from blockflow.blocks.identification.esn_kernels import processor
from blockflow.core import model_routines

pytestmark = pytest.mark.skipif(not processor.has_vnni(), reason="this processor has no VNNI")
# What a controller gets, where a model's own `rollout` never takes the 8-bit product.
as_for_a_controller = CompiledModel.rollout


@pytest.fixture(autouse=True)
def _without_amx(monkeypatch):
    monkeypatch.setattr(processor, "amx_granted", lambda: False)


def errors(case, model, inputs, weights=None):
    return as_for_a_controller(model, inputs) - case.rollout(inputs, weights)


@pytest.mark.parametrize("seed", range(12))
def test_rounding_adds_at_most_a_hundredth_to_the_models_error(seed):
    random = np.random.default_rng(seed)
    size, horizon = int(random.integers(40, 402)), int(random.integers(2, 40))
    activation, leak = random.choice(["tanh", "sigmoid"]), random.uniform(0.05, 1)
    case = Case(size, 2, 3, activation, random.uniform(0.5, 1), leak, seed)
    case.W_res *= random.uniform(0.5, 1.5)
    case.W_in *= 10 ** random.uniform(-2, 0)
    model, inputs, uses_8_bits = case.model(), case.random_inputs(horizon, 70), []
    expected, finely = case.rollout(inputs), model.rollout(inputs)
    for spread in np.geomspace(1e-3, 1e4, 40):
        case.noise[:] = spread**2
        outputs = as_for_a_controller(model, inputs)
        uses_8_bits.append(not np.array_equal(outputs, finely))
        if uses_8_bits[-1]:
            assert np.hypot(spread, np.sqrt(np.mean((outputs - expected)[-1] ** 2))) < 1.01 * spread
    assert uses_8_bits == sorted(uses_8_bits)
    assert uses_8_bits[-1]
    assert not uses_8_bits[0]


def test_one_accurate_output_keeps_16_bits_for_all():
    case = Case(100, density=0.6)
    model, inputs = case.model(), case.random_inputs(10, 20)
    assert abs(errors(case, model, inputs)).max() > 3e-3
    case.noise[1] = 1e-6
    assert abs(errors(case, model, inputs)).max() < 3e-4


def test_the_spread_of_weight_samples_counts_as_the_models_error():
    case = Case(100, density=0.6)
    case.noise[:], inputs = 0, case.random_inputs(10, 20)
    for variance, least, most in (1e-8, 0, 3e-4), (1, 3e-3, 0.1):
        sampled = case.model().sample(stream(), 7, 10, variance * np.eye(3))
        assert least < abs(errors(case, sampled, inputs, sampled.drawn.weights)).max() < most


def test_a_callers_own_rollouts_and_full_precision_never_take_8_bits():
    case = Case(100, density=0.6)
    inputs = case.random_inputs(10, 20)
    assert abs(case.model().rollout(inputs) - case.rollout(inputs)).max() < 3e-4
    assert abs(errors(case, case.model(may_round=False), inputs)).max() < 3e-5


@pytest.mark.parametrize("strength", [1e-3, 0.03, 1])
def test_the_error_is_in_proportion_to_the_state(strength):
    case = Case(400, density=0.48)
    case.state *= strength
    case.W_in *= strength
    inputs, length = case.random_inputs(30, 64), np.linalg.norm(case.weights, axis=1).max()
    worst = abs(errors(case, case.model(), inputs)).max() / length / abs(case.states(inputs)).max()
    assert 1e-4 < worst < 0.03


def test_results_are_identical_however_the_work_is_shared(monkeypatch):
    def run(workers):
        monkeypatch.setattr(model_routines, "threads_for", lambda steps, most: min(workers, most))
        case = Case(density=0.6)
        return as_for_a_controller(case.model(), case.random_inputs(4, 150)).tobytes()

    assert run(1) == run(2) == run(3)
