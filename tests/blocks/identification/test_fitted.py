import numpy as np
import pytest
from helpers import diagram, playback
from numpy.testing import assert_allclose, assert_array_equal
from saved_model import SAMPLE, levels
from scipy.optimize import brentq

import blockflow as bf

PLANT, MODEL = ({"type": name, "file": SAMPLE} for name in ("FittedPlant", "FittedModel"))
SCOPE = {"type": "Scope"}
VALVE = np.repeat([20.0, 100, 0], 20)


def driven(blocks, *wires, dt=0.5):
    return diagram({"u": playback(VALVE, dt), **blocks, "scope": SCOPE}, *wires, dt=dt, steps=len(VALVE))


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_the_stand_in_follows_the_files_equations(engine):
    run = driven({"plant": PLANT | {"u0": 50, "y0": 2}}, "u -> plant", "plant -> scope.y").run(engine=engine)
    at_rest = brentq(lambda x: np.tanh(0.3 * x + 0.1) - x, -1, 1)
    assert_allclose(run["scope.y"], levels(VALVE, 2.0, at_rest, before=50), atol=1e-7)


def test_the_stand_in_starts_at_rest_at_the_logs_first_output():
    def drift(valve):
        u, y = (valve - 50) / 50, (1 - 2) / 1.5
        x = brentq(lambda x: np.tanh(0.3 * x - 0.2 * y + 1.5 * u + 0.1) - x, -1, 1)
        return 0.2 * x - 0.25 * y + 0.15 * u + 0.01

    blocks = {"u": playback([brentq(drift, 0, 100)]), "plant": PLANT, "scope": SCOPE}
    assert_allclose(
        diagram(blocks, "u -> plant", "plant -> scope.y", dt=0.5).run()["scope.y"], 1.0, atol=1e-5
    )


def test_the_model_predicts_its_own_stand_in_through_a_dropout():
    blocks = {"plant": PLANT, "lossy": {"type": "Dropout", "outages": [8, 14]}, "model": MODEL}
    wires = "u -> plant, model.u", "plant -> lossy, scope.y", "lossy -> model.y", "model.y_hat -> scope.y_hat"
    run = driven(blocks, *wires).run()
    assert_allclose(run["scope.y_hat"], run["scope.y"], atol=1e-9)


def loop(controller, model_port, disturbance=0, **model):
    blocks = {
        "ref": {"type": "Reference", "value": 2.5},
        "ctrl": {"type": controller, "Q": 1e4, "R": 0.01, "u_ref": 50, "u_min": 0, "u_max": 100},
        "load": {"type": "Reference", "value": disturbance},
        "sum": {"type": "Sum", "signs": "++"},
        "plant": PLANT,
        "model": MODEL | model,
        "scope": SCOPE,
    }
    wires = (
        "ref -> ctrl.ref",
        "ctrl -> sum.a, model.u",
        "load -> sum.b",
        "sum -> plant",
        "plant -> model.y, scope.y",
    )
    return diagram(blocks, *wires, f"{model_port} -> ctrl.model", dt=0.5, steps=150)


@pytest.mark.parametrize("port", ["plant.model", "model.model"])
@pytest.mark.parametrize("controller", ["QPMPC", "MPPI", "UMPPI"])
def test_every_controller_reaches_the_set_point(controller, port):
    y = loop(controller, port).run()["scope.y"]
    assert y[-30:].mean() == pytest.approx(2.5, abs=0.03)
    assert_array_equal(loop(controller, port).run()["scope.y"], y)


def test_the_offset_removes_a_steady_error():
    without, corrected = (loop("QPMPC", "model.model", -20, offset_rate=rate).run() for rate in (0, 0.1))
    assert abs(without["scope.y"][-1] - 2.5) > 0.1
    assert corrected["scope.y"][-1] == pytest.approx(2.5, abs=1e-3)


def test_another_period_is_refused():
    with pytest.raises(bf.InputError, match=r"every 0.5 s.*every 0.1 s"):
        driven({"plant": PLANT}, "u -> plant", dt=0.1).check()
