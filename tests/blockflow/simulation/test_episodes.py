"""After `new_episode`, a loop that learns nothing repeats its first episode."""

import numpy as np
import pytest

import blockflow as bf

TWIN = {"type": "StateSpace", "A": 0.9, "B": 0.1, "C": 1, "D": 0}
LOOPS = {
    "PID": ({"ctrl": {"type": "PID", "kp": 2, "ki": 0.3, "kd": 1}}, ["rig -> ctrl.y", "ctrl -> rig"]),
    "filters": (
        {
            "ctrl": {"type": "PID", "kp": 0.5},
            "late": {"type": "Delay", "steps": 3},
            "sum": {"type": "Integrator"},
            "lag": {"type": "TransferFunction", "num": [0.3], "den": [1, -0.5]},
            "slew": {"type": "RateLimiter", "rate": 0.05},
            "kalman": {"type": "KalmanFilter", "A": 1, "C": 1, "Q": 1, "R": 1},
        },
        ["rig -> kalman.y", "kalman.x -> ctrl.y", "ctrl -> late -> sum -> lag -> slew -> rig"],
    ),
    "MPC": (
        {
            "ctrl": {"type": "QPMPC", "R_du": 0.1, "du_max": 0.2},
            "twin": TWIN,
            "est": {"type": "Estimator", "R": 0.01, "Q": 0.01},
        },
        ["twin.model -> est.equations", "rig -> est.y", "est.model -> ctrl.model", "ctrl.u -> rig, est.u"],
    ),
}


def episodes(name, announces=True, **settings):
    (blocks, wires), diagram = LOOPS[name], bf.Diagram(dt=1)
    for key, block in {
        "rig": {"type": "External"},
        "ref": {"type": "Reference", "value": 1},
        **blocks,
    }.items():
        diagram.add(key, block["type"], **{k: v for k, v in block.items() if k != "type"})
    diagram.connect("ref -> ctrl.ref", *wires)
    diagram.set(settings)
    inputs = np.empty((2, 40))
    with diagram.start() as session:
        for row in inputs:
            y = 0.2
            if announces:
                session.new_episode()
            for k in range(len(row)):
                row[k] = session.step(y)[0]
                y = 0.9 * y + 0.1 * row[k] + 0.02
    return inputs


@pytest.mark.parametrize("name", LOOPS)
def test_plans_and_history_go(name):
    np.testing.assert_allclose(*episodes(name), atol=1e-6)
    assert np.abs(np.subtract(*episodes(name, announces=False))).max() > 0.05


def test_an_estimated_bias_stays():
    first, second = episodes("MPC", **{"est.bias": "input", "est.Q": 1e-6, "ctrl.du_max": 100})
    assert first[-1] == pytest.approx(0.8, abs=0.01)
    assert abs(second[0] - first[0]) > 0.05 and second[15] == pytest.approx(0.8, abs=0.02)
