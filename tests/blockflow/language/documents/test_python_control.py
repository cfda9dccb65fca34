import control
import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf

DT, STEPS = 0.1, 40
TWO_BY_TWO = control.tf([[[1], [2, 0.5]], [[3], [-1]]], [[[1, 1], [1, 2]], [[1], [1, 1, 4]]])


def driven(system, inputs, **parameters):
    blocks = {"source": playback(inputs, DT), "scope": {"type": "Scope"}}
    built = diagram(blocks, "source -> system -> scope.y", dt=DT, steps=len(inputs))
    built.add("system", system, **parameters)
    return built


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1, 2], [1, 0.5, 3]),
        control.tf([2, 1], [1, 4]),
        control.tf([1, 0], [1, -0.5, 0.2], DT),
        control.tf([1], [1, -0.5], True),
        control.tf(2.5, 1),
        control.ss([[0, 1], [-2, -1]], [[0, 1], [1, 0]], np.eye(2), [[0, 0.5], [0, 0]]),
        control.ss([], [], [], [[1, 2], [3, 4], [5, 6]]),
    ],
)
def test_a_system_responds_as_it_does_in_python_control(system):
    inputs = noise(STEPS, system.ninputs)
    sampled = system.sample(DT) if system.isctime(strict=True) else system
    expected = control.forced_response(sampled, DT * np.arange(STEPS), inputs.T).outputs.T
    np.testing.assert_allclose(driven(system, inputs).run()["scope.y"], expected.squeeze(), atol=1e-9)


def test_a_matrix_of_transfer_functions_is_the_sum_of_its_entries():
    inputs, times = noise(STEPS, 2), DT * np.arange(STEPS)

    def part(row, column):
        entry = control.ss(TWO_BY_TWO[row, column], dt=0).sample(DT)
        return control.forced_response(entry, times, inputs[:, column]).outputs

    expected = np.transpose([part(row, 0) + part(row, 1) for row in range(2)])
    np.testing.assert_allclose(driven(TWO_BY_TWO, inputs).run()["scope.y"], expected, atol=1e-9)


def test_a_discrete_system_keeps_its_own_sample_time():
    system, inputs = control.tf([1], [1, -0.5], 4 * DT), noise(STEPS)
    expected = control.forced_response(system, inputs=inputs[::4]).outputs.repeat(4)
    np.testing.assert_allclose(driven(system, inputs).run()["scope.y"], expected, atol=1e-12)


def test_the_saved_diagram_reruns_to_the_same_bits(tmp_path):
    built = driven(control.ss([[-1 / 3]], [[np.pi]], [[1]], 0), noise(STEPS), x0=2)
    built.save(tmp_path / "saved.yaml")
    first, second = built.run()["scope.y"], bf.load(tmp_path / "saved.yaml").run()["scope.y"]
    assert first[0] == 2
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("system", "parameters", "message"),
    [
        (control.tf([1, 0, 0], [1, 1]), {}, "no state-space form.*Add poles"),
        (control.frd([1, 2], [1, 2]), {}, "is a FrequencyResponseData"),
        (control.nlsys(lambda t, x, u, p: -x, states=1, inputs=1), {}, "Linearise it first"),
        (control.tf([1], [1, 0.5], 0.2), {"period": 0.1}, "has the sample time 0.2"),
        (control.tf([1], [1, 0.5], 0.25), {}, "Use 0.2 or 0.3"),
        (control.tf([1], [1, 0.5], None), {}, "neither continuous nor discrete"),
    ],
)
def test_what_cannot_be_a_block_is_explained(system, parameters, message):
    with pytest.raises(bf.InputError, match=message):
        driven(system, noise(3), **parameters).check()


@pytest.mark.skipif(control.exception.slycot_check(), reason="Slycot realises it")
def test_shared_unstable_poles_are_not_repeated():
    with pytest.raises(bf.InputError, match="minimal realisation"):
        driven(control.tf([[[1], [2]]], [[[1, -1], [1, -1]]]), noise(3, 2))
