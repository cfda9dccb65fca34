import numpy as np
import pytest
from reservoirs import FUNCTIONS, Case, stream

from blockflow import Model


def finite_differences(function, point, step=1e-6):
    """The Jacobian, with the axes of `point` last."""
    nudges = step * np.eye(point.size).reshape(-1, *point.shape)
    columns = [(function(point + nudge) - function(point - nudge)) / (2 * step) for nudge in nudges]
    return np.stack(columns, axis=-1).reshape(*columns[0].shape, *point.shape)


@pytest.mark.parametrize("activation", FUNCTIONS)
def test_linearising_along_a_trajectory_matches_finite_differences(activation):
    case = Case(activation=activation)
    plan = case.rng.normal(size=(6, case.inputs))

    def outputs(plan):
        return case.rollout(plan[..., None])[:, 0, :, 0]

    prediction = case.model().linearize(plan, True)
    np.testing.assert_allclose(prediction.outputs, outputs(plan), atol=1e-11)
    np.testing.assert_allclose(prediction.sensitivity, finite_differences(outputs, plan), atol=1e-6)


@pytest.mark.parametrize("activation", FUNCTIONS)
def test_the_tangent_matches_finite_differences(activation):
    case = Case(activation=activation)
    x, u = case.state, case.rng.normal(size=case.inputs)

    def step(x, u):
        return case.step(x[:, None], u[:, None])[:, 0]

    tangent = case.model().tangent(x, u, 0)
    np.testing.assert_allclose(tangent.state, step(x, u), atol=1e-13)
    np.testing.assert_allclose(tangent.A, finite_differences(lambda x: step(x, u), x), atol=1e-7)
    np.testing.assert_allclose(tangent.B, finite_differences(lambda u: step(x, u), u), atol=1e-7)


@pytest.mark.parametrize("activation", FUNCTIONS)
@pytest.mark.parametrize(("may_round", "tolerance"), [(True, 1e-5), (False, 1e-12)])
def test_linearising_at_a_point_equals_stepping_the_tangent(activation, may_round, tolerance):
    case = Case(activation=activation)
    model, plan = case.model(may_round), case.rng.normal(size=(10, case.inputs))
    for fast, plain in zip(model.linearize(plan, False), Model.linearize(model, plan, False), strict=True):
        np.testing.assert_allclose(fast, plain, rtol=0, atol=tolerance * abs(plain).max())


def test_a_relu_reservoir_at_rest_responds_to_its_input():
    case = Case(activation="relu")
    case.state[:] = 0
    assert case.model().linearize(np.tile(case.u_op, (3, 1)), False).sensitivity[1, :, 0].all()


def test_turning_reduced_precision_off_gives_float32_accuracy():
    case = Case(size=200)
    inputs = case.random_inputs(10, 50)
    error = case.model(may_round=False).rollout(inputs) - case.rollout(inputs)
    assert abs(error).max() < 5e-6 * np.linalg.norm(case.weights, axis=1).max()


@pytest.mark.parametrize("activation", ["tanh", "identity"])
def test_one_sample_with_no_covariance_is_the_plain_model(activation):
    case = Case(activation=activation)
    model, inputs = case.model(), case.random_inputs(5, 40)
    plain = model.rollout(inputs).copy()
    np.testing.assert_array_equal(model.sample(stream(), 1, 5, np.zeros((3, 3))).rollout(inputs), plain)


def test_without_a_covariance_the_residuals_give_it():
    case = Case()
    model = case.model()
    given = model.sample(stream(), 4, 2, np.diag(case.noise)).drawn.weights.copy()
    np.testing.assert_array_equal(model.sample(stream(), 4, 2, None).drawn.weights, given)


def test_a_singular_covariance_moves_the_outputs_together():
    case = Case(outputs=2)
    deviations = case.model().sample(stream(), 4, 2, np.ones((2, 2))).drawn.weights - case.weights
    assert deviations.std() > 0.1
    np.testing.assert_allclose(deviations[:, :, 0], deviations[:, :, 1], atol=1e-5)


def test_no_draw_comes_twice():
    model, random = Case().model(), stream()
    draws = [model.sample(random, 4, 2, np.eye(3)).drawn.weights.copy() for _ in range(3)]
    firsts = np.array(draws)[..., 0].ravel()
    assert len(set(firsts)) == len(firsts)


def test_the_model_follows_its_live_views_and_leaves_them_alone():
    case = Case()
    model, inputs = case.model(), case.random_inputs(3, 5)
    model.rollout(inputs)
    case.state *= -0.5
    case.weights += 1
    expected = case.rollout(inputs)
    model.sample(stream(), 2, 3, None).rollout(inputs)
    np.testing.assert_allclose(model.rollout(inputs), expected, atol=2e-3)
    np.testing.assert_array_equal(case.rollout(inputs), expected)


def test_a_rollout_longer_than_the_draws_is_refused():
    case = Case()
    with pytest.raises(ValueError, match="drawn for 3 steps, not 4"):
        case.model().sample(stream(), 2, 3, None).rollout(case.random_inputs(4, 5))


@pytest.mark.parametrize(("may_round", "tolerance"), [(True, 1e-5), (False, 1e-12)])
def test_a_response_that_has_faded_is_zero_and_the_rest_is_as_it_was(may_round, tolerance):
    case = Case(size=40, inputs=1, outputs=2)
    model, plan = case.model(may_round), case.rng.normal(size=(400, 1))
    fast, plain = model.linearize(plan, False), Model.linearize(model, plan, False)
    assert not fast.sensitivity[-1, :, :50].any()
    for ours, theirs in zip(fast, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * abs(theirs).max())
