"""Other machines' code, in emulators, and the rest of what exports. These take minutes: `pytest -m targets`."""

import shutil
import zipfile

import numpy as np
import pytest
from exports import Instance, export

import blockflow as bf

pytestmark = pytest.mark.targets

BOUNDED = {"Q": 50, "R": 0.1, "u_min": -2, "u_max": 2}
LOOPS = {
    "PID": ({"type": "PID", "kp": 2, "ki": 1, "kd": 0.3}, "y"),
    "QPMPC with an Estimator": ({"type": "QPMPC", "horizon": 8, "y_max": 0.9, **BOUNDED}, "estimator"),
}
RESERVOIR = {"type": "ESNIdentifier", "size": 70, "leak": 0.3, "input_scale": 0.3}
FEEDBACK = {"type": "FeedbackESN", "u_range": [-2, 2], "y_range": [-2, 2]}


def check_on(target, emulator, built, folder):
    assert shutil.which(emulator), f"install {emulator}, as .ci/run does"
    check = export(built, folder, "ref", target=target)["check"]
    assert check["emulated"] and not check["failed_steps"] and check["largest_output"] > 1
    return check


@pytest.mark.parametrize("name", LOOPS)
@pytest.mark.parametrize(
    ("target", "emulator"), [("aarch64-linux-gnu", "qemu-aarch64"), ("cortex-m7", "qemu-system-arm")]
)
def test_deterministic_controllers_match_in_an_emulator(loop, name, target, emulator, tmp_path):
    assert check_on(target, emulator, loop(*LOOPS[name]), tmp_path)["largest_difference"] < 1e-9


@pytest.mark.parametrize("path", ["sparse", "dense", "vnni", None])
def test_the_rollout_kernels_run_on_neon(loop, path, tmp_path, monkeypatch):
    """A high temperature and a short run keep rounding errors in float32 from growing."""
    monkeypatch.setattr("blockflow.blocks.identification.esn_kernels.products.choose", lambda *_: path)
    built = loop(
        {"type": "UMPPI", "samples": 100, "temperature": 30, "weight_samples": 3, **BOUNDED},
        RESERVOIR if path else FEEDBACK,
        steps=20,
    )
    assert check_on("aarch64-linux-gnu", "qemu-aarch64", built, tmp_path)["largest_difference"] < 1e-3


def test_windows_is_built_and_said_to_be_checked_elsewhere(loop, tmp_path):
    summary = export(loop(*LOOPS["PID"]), tmp_path, target="x86_64-pc-windows-gnu", fmi=3)
    assert summary["check"]["target"] != summary["target"]
    assert zipfile.ZipFile(tmp_path / "loop.fmu").read("binaries/x86_64-windows/loop.dll")[:2] == b"MZ"


def test_ziglang_stands_in_for_a_missing_compiler(loop, tmp_path, monkeypatch):
    """With no emulator either, since zig would take minutes to build a C library for the replay."""
    monkeypatch.setattr(
        shutil, "which", lambda name, which=shutil.which: which(name) if name in ("cc", "ar") else None
    )
    export(loop(*LOOPS["PID"]), tmp_path, target="aarch64-linux-gnu")
    assert (tmp_path / "libloop.a").read_bytes().count(b"\x7fELF") == 2


def test_a_fitted_model_exports_once_it_is_told_the_first_input(loop, tmp_path):
    rng, plant = np.random.default_rng(0), [0.0]
    for u in (inputs := np.repeat(rng.uniform(-2, 2, 60), 5))[:-1]:
        plant.append(0.8 * plant[-1] + 0.3 * np.tanh(u))
    bf.fit({"u": inputs, "y": np.array(plant)}, inputs="u", outputs="y", dt=0.1).model.save(
        tmp_path / "m.json"
    )
    built = loop({"type": "QPMPC", **BOUNDED}, "model")
    built.add("fitted", "FittedModel", file=tmp_path / "m.json")
    built.set({"wires": ["plant -> fitted.y", "ctrl -> fitted.u", "fitted.model -> ctrl.model"]})
    with pytest.raises(bf.InputError, match=r"fitted .* Give it u0"):
        export(built, tmp_path / "fitted")
    built.set({"fitted.u0": 0})
    export(built, tmp_path / "fitted")
    result = built.run()
    np.testing.assert_allclose(
        Instance(tmp_path / "fitted").follow(result["scope.y"]), result["scope.u"], atol=1e-9
    )


@pytest.mark.parametrize("target", [None, "cortex-m7"])
def test_a_solver_that_makes_arrays_finds_room_on_the_stack(target, tmp_path):
    check = export(bf.load("bouncing_ball"), tmp_path, plant="none", target=target)["check"]
    assert check["largest_difference"] < 1e-6 < check["largest_output"]
