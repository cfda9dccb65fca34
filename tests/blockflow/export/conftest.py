import shutil
import sys

import pytest
from helpers import diagram


@pytest.fixture(autouse=True)
def _has_a_compiler():
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("these tests need Linux and a C compiler")


@pytest.fixture(scope="session")
def loop():
    """Makes a controller on a mass on a spring, which it sees in one of several ways."""

    def build(controller, seen="y", params=None, **settings):
        blocks = {
            "ref": {"type": "Reference", "shape": "steps", "levels": [1, -0.5], "every": 2},
            "plant": {"type": "StateSpace", "A": [[1, 0.1], [-0.1, 0.95]], "B": [0, 0.1], "C": [[1, 0]]},
            "ctrl": controller,
            "cost": {"type": "Cost"},
            "scope": {"type": "Scope"},
        }
        wires = [
            "ref -> ctrl.ref, cost.ref, scope.ref",
            "ctrl -> plant, cost.u, scope.u",
            "plant -> cost.y, scope.y",
        ]
        if seen == "estimator":
            blocks["est"] = {"type": "Estimator", "R": 1e-4}
            wires += [
                "plant.model -> est.equations",
                "plant -> est.y",
                "ctrl -> est.u",
                "est.model -> ctrl.model",
            ]
        elif isinstance(seen, dict):
            blocks |= {"esn": seen, "rls": {"type": "RLS"}}
            wires += ["ctrl -> esn.u", "plant -> rls.y", "esn -> rls.features", "rls -> ctrl.model"]
            wires += ["plant -> esn.y"] * (seen["type"] == "FeedbackESN")
        else:
            wires.append(f"plant.{seen} -> ctrl.{seen}")
        return diagram(blocks, *wires, **{"dt": 0.1, "steps": 60, "params": params or {}, **settings})

    return build
