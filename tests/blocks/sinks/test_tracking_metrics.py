import control
import numpy as np
import pytest
from helpers import diagram
from responses import driven, normal

DT = 0.01


def measured(kind, y, ref, dt=1.0, **settings):
    result = driven({"type": kind, **settings}, dt, ports=(), y=y, ref=ref).run()
    return result.metrics["b"], " ".join(result.summary["warnings"])


@pytest.mark.parametrize("skipped", [0, 7])
def test_iae_and_rmse(skipped):
    y, ref = normal(2, 50, 3)
    error, start = (y - ref)[skipped:], skipped * 0.1
    assert measured("IAE", y, ref, 0.1, start_time=start)[0] == pytest.approx(
        0.1 * abs(error).sum(), rel=1e-12
    )
    assert measured("RMSE", y, ref, 0.1, start_time=start)[0] == pytest.approx(
        np.mean(error**2) ** 0.5, rel=1e-12
    )


@pytest.mark.parametrize("damping", [0.2, 0.6, 1.5])
@pytest.mark.parametrize(("start", "end"), [(0, 1), (10, 7)])
def test_a_step_agrees_with_python_control(damping, start, end):
    system, t = control.tf(4, [1, 4 * damping, 4]), DT * np.arange(1500)
    y, ref = start + (end - start) * control.step_response(system, t).outputs, np.full(len(t), end)
    expected = control.step_info(system, t)
    assert measured("Overshoot", y, ref, DT) == (pytest.approx(expected["Overshoot"], abs=1e-9), "")
    assert measured("SettlingTime", y, ref, DT) == (pytest.approx(expected["SettlingTime"], abs=1e-9), "")


def test_the_worst_step_of_any_channel_counts():
    ref = np.array([[1, 1, 1, 1, -1, -1, -1, -1, -1], [0, 0, 0, 0, 0, 10, 10, 10, 10]]).T
    y = np.array([[0, 1.1, 1, 1, 1, -1.4, -0.9, -1, -1], [0, 3, 0, 0, 0, 0, 13, 10, 10]]).T
    assert measured("Overshoot", y, ref) == (pytest.approx(30), "")
    assert measured("SettlingTime", y, ref) == (3, "")
    assert measured("SettlingTime", y, ref, band=0.06) == (2, "")


def test_noise_at_rest_is_not_a_step():
    y, ref = [0.001, -0.003, 0.002, 0, 1.1, 1], [0, 0, 0, 1, 1, 1]
    assert measured("Overshoot", y, ref) == (pytest.approx(10), "")
    assert measured("SettlingTime", y, ref) == (2, "")


@pytest.mark.parametrize(
    ("y", "ref", "words"),
    [
        ([0, 0.5, 0.9, 0.9, 0.1, 0.1], [1, 1, 1, 0, 0, 0], "2 of the steps never settled"),
        ([1, 1, 1], [1, 1, 1], "no step"),
        ([0, 1, 2, 3], [1, 2, 3, 4], "Use RMSE"),
    ],
)
def test_a_figure_that_means_little_comes_with_a_warning(y, ref, words):
    assert words in measured("SettlingTime", y, ref)[1]


@pytest.mark.parametrize("source", ["one", "other"])
@pytest.mark.parametrize("num", [[0.4, 3, 4], [1.5, 1, 4], [-0.5, 1, 4], [4]])
def test_a_step_with_feedthrough_is_judged_as_python_control_does(num, source):
    blocks = {name: {"type": "Step"} for name in ("one", "other")}
    blocks["g"] = {"type": "TransferFunction", "continuous": True, "num": num, "den": [1, 1, 4]}
    blocks |= {"os": {"type": "Overshoot"}, "ts": {"type": "SettlingTime"}}
    result = diagram(
        blocks, f"{source} -> g -> os.y, ts.y", "one -> os.ref, ts.ref", dt=0.01, steps=1500
    ).run()
    info = control.step_info(control.tf(num, [1, 1, 4]), result.t)
    assert result.metrics == pytest.approx({"os": info["Overshoot"], "ts": info["SettlingTime"]}, abs=0.011)
