import runpy
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "log_to_controller.py"


def test_a_controller_on_the_fitted_model_does_as_well_as_on_the_equations(
    tmp_path, monkeypatch, no_pictures
):
    monkeypatch.chdir(tmp_path)
    on_stand_in, on_rig, on_equations = runpy.run_path(str(EXAMPLE))["costs"].values()
    assert on_rig == pytest.approx(on_equations, rel=0.05)
    assert on_stand_in == pytest.approx(on_rig, rel=0.05)
