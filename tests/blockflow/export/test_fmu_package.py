"""Exported FMUs, under FMPy and in our own FMU block."""

import fmpy
import numpy as np
import pytest
from exports import export
from fmpy.validation import validate_fmu
from helpers import diagram

PID = {"type": "PID", "kp": "kp", "ki": 1, "u_max": 3}


@pytest.fixture(params=[2, 3])
def version(request):
    return request.param


def test_a_controller_is_valid_matches_and_can_be_put_back(loop, version, tmp_path):
    built, path = loop(PID, params={"kp": 2}), str(tmp_path / "loop.fmu")
    export(built, tmp_path, "ref", fmi=version)
    assert validate_fmu(path) == []
    description, folder, result = (
        fmpy.read_model_description(path),
        fmpy.extract(path, tmp_path / "fmu"),
        built.run(),
    )
    references = {each.name: each.valueReference for each in description.modelVariables}
    kind, state = ("Real", "FMUstate") if version == 2 else ("Float64", "FMUState")

    def start():
        fmu = fmpy.instantiate_fmu(str(folder), description, "CoSimulation")
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        return fmu

    def run(fmu, steps):
        for k in steps:
            getattr(fmu, f"set{kind}")(
                [references["y"], references["ref"]], [result["scope.y"][k], result["scope.ref"][k]]
            )
            fmu.doStep(0.1 * k, 0.1)
            yield getattr(fmu, f"get{kind}")([references["u"]])[0]

    def call(fmu, action, *arguments):
        name = next(name for name in dir(fmu) if name.lower() == f"{action}{state}".lower())
        return getattr(fmu, name)(*arguments)

    first, second = start(), start()
    np.testing.assert_allclose([*run(first, range(20))], result["scope.u"][:20], atol=1e-12)
    saved = call(first, "serialize", call(first, "get"))
    getattr(first, f"set{kind}")([references["kp"]], [5])
    assert not np.allclose([*run(first, range(20, 60))], result["scope.u"][20:])
    call(second, "set", call(second, "deserialize", saved))
    np.testing.assert_allclose([*run(second, range(20, 60))], result["scope.u"][20:], atol=1e-12)


def test_a_whole_diagram_is_valid_and_runs_in_our_own_block(loop, version, tmp_path):
    built = loop(PID, params={"kp": 2})
    export(built, tmp_path, plant="none", fmi=version)
    assert validate_fmu(str(tmp_path / "loop.fmu")) == []
    blocks = {
        "whole": {"type": "FMU", "file": tmp_path / "loop.fmu", "outputs": ["scope.y", "scope.u"]},
        "s": {"type": "Scope"},
    }
    result, again = built.run(), diagram(blocks, "whole -> s", dt=0.1, steps=60).run()
    np.testing.assert_allclose(again["s.whole"].T, [result["scope.y"], result["scope.u"]], atol=1e-12)


def test_a_controller_in_our_own_block_acts_a_sample_later(loop, tmp_path):
    built = loop(PID, params={"kp": 2})
    export(built, tmp_path, fmi=2)
    inside = built.copy()
    inside.add("fmu", "FMU", file=tmp_path / "loop.fmu")
    inside.connect("plant -> fmu -> scope.fmu")
    result = inside.run()
    np.testing.assert_allclose(result["scope.fmu"][1:], result["scope.u"][:-1], atol=1e-12)
