from dataclasses import replace

import numpy as np
import pytest

from blockflow import Model
from blockflow.blocks.identification.network import Network, Scaling
from blockflow.blocks.identification.network_model import NetworkModel
from blockflow.jit import Routine

SHAPES = [(1, 1, 7, 1, 1), (2, 3, 12, 3, 5), (3, 1, 0, 2, 2)]


def make_model(inputs, outputs, size, output_lags, input_lags, **options):
    rng = np.random.default_rng(size)
    u, y = Scaling.of([[2, 9]] * inputs), Scaling.of([[1e6 - 0.1, 1e6 + 0.3]] * outputs)
    network = Network.random(
        rng, u, y, size=size, output_lags=output_lags, input_lags=input_lags, leak=rng.uniform(0.3, 1, size)
    )
    sparse = network.weights * (rng.random(network.weights.shape) < 0.6)
    sparse[:, : size // 2] = 0
    factors = rng.integers(-1, size, (size // 2, 3))
    network = replace(network, weights=np.insert(sparse, [size] * len(factors), 0, axis=1), factors=factors)
    count = network.feature_count
    readout = rng.normal(0, 0.1, (outputs, count)) * (rng.random(count) < 0.7)
    state = rng.uniform(-1, 1, count + outputs)
    corrections = rng.normal(0, 0.05, (outputs, 3))
    return NetworkModel(network, readout, state, y.undo(state[count:]), corrections=corrections, **options)


def by_the_equations(model, plan):
    net = model.network
    x, y = model.state[: net.size], model.state[net.feature_count :]
    past_y, past_u = model.state[net.output_slots], model.state[net.input_slots]
    outputs = [y]
    for ahead, u in enumerate(plan):
        past_y, past_u = np.vstack([y, past_y[:-1]]), np.vstack([net.u.apply(u), past_u[:-1]])
        d = np.r_[past_y.ravel(), past_u.ravel(), 1]
        x = (1 - net.leak) * x + net.leak * np.tanh(net.weights @ np.r_[x, np.zeros(len(net.factors)), d])
        p = np.append(x, 1)[net.factors].prod(axis=1)
        y = np.clip(y + model.readout @ np.r_[x, p, d] + model.corrections[:, min(ahead, 2)], *net.limits)
        outputs.append(y)
    return net.y.undo(np.array(outputs))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("samples", [1, 45])
def test_rollouts_follow_the_equations_despite_a_large_offset(shape, samples):
    model = make_model(*shape)
    inputs = np.random.default_rng(0).uniform(2, 9, (8, shape[0], samples))
    expected = np.stack([by_the_equations(model, inputs[..., k]) for k in range(samples)], axis=-1)
    np.testing.assert_allclose(model.rollout(inputs)[:, 0], expected, rtol=0, atol=2e-6)


def test_an_explosive_readout_stays_within_the_limits():
    model = make_model(*SHAPES[0])
    model.readout[0, model.network.output_slots[0, 0]] = 1e3
    scaled = model.network.y.apply(model.rollout(np.full((50, 1, 4), 5.0)))
    assert np.abs(scaled).max() == pytest.approx(model.network.limits[1, 0])


@pytest.mark.parametrize("shape", SHAPES)
def test_sensitivity_matches_finite_differences(shape):
    model = make_model(*shape)
    plan = np.random.default_rng(1).uniform(2, 9, (6, shape[0]))
    outputs, sensitivity = model.linearize(plan, along=True)
    np.testing.assert_allclose(outputs, by_the_equations(model, plan), rtol=0, atol=1e-9)
    for index in np.ndindex(plan.shape):
        nudge = np.zeros_like(plan)
        nudge[index] = 1e-2
        slope = (by_the_equations(model, plan + nudge) - by_the_equations(model, plan - nudge)) / 2e-2
        np.testing.assert_allclose(sensitivity[:, :, *index], slope, atol=1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("along", [False, True])
def test_the_kernel_agrees_with_chained_tangents(shape, along):
    model = make_model(*shape)
    plan = np.random.default_rng(2).uniform(2, 9, (6, shape[0]))
    if not along:  # the general form repeats the first correction
        model.corrections[:] = model.corrections[:, :1]
    for actual, expected in zip(
        model.linearize(plan, along), Model.linearize(model, plan, along), strict=True
    ):
        np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


def test_each_draw_feeds_back_its_own_predictions():
    model = make_model(*SHAPES[1])
    rng = np.random.default_rng(3)
    readouts = model.readout + rng.normal(0, 0.03, (3, *model.readout.shape))
    corrections = rng.normal(0, 0.05, (3, *model.corrections.shape))

    def draw(stream, covariance, *room):
        return Routine(lambda: [*map(np.copyto, room, (readouts, corrections))] and None)

    uncertain = make_model(*SHAPES[1], draw=draw)
    inputs = rng.uniform(2, 9, (5, 2, 40))
    outputs = uncertain.sample(np.zeros(2, np.uint64), 3, 5, None).rollout(inputs)
    for draw in range(3):
        model.readout[:], model.corrections[:] = readouts[draw], corrections[draw]
        expected = by_the_equations(model, inputs[..., 37])
        np.testing.assert_allclose(outputs[:, draw, :, 37], expected, rtol=0, atol=2e-6)
    assert uncertain.rollout(inputs).shape[1] == 1


@pytest.mark.parametrize("along", [False, True])
def test_a_slower_controller_meets_each_correction_once(along):
    model = make_model(*SHAPES[2])  # without units, so linear
    plan, nudge = np.random.default_rng(4).uniform(2, 9, (2, 4, 3))
    outputs, sensitivity = model.held(2).linearize(plan, along)
    for change in 0 * nudge, nudge:
        expected = by_the_equations(model, (plan + change).repeat(2, axis=0))[::2]
        np.testing.assert_allclose(outputs + np.tensordot(sensitivity, change), expected, rtol=0, atol=1e-9)
