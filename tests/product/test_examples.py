"""Every script in examples/ is run as a user would run it, here unless another test names its file."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import control
import numpy as np
import pytest
from helpers import command

import blockflow as bf

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
TESTS = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py"))


def python(*arguments, folder):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_each_example_without_a_test_of_its_own_runs_and_says_something(tmp_path):
    scripts = sorted(EXAMPLES.glob("*.py"))
    assert scripts
    for script in scripts:
        if f'{script.name}"' not in TESTS:
            assert python(script, folder=tmp_path), script.name


def test_the_learner_swings_gymnasiums_pendulum_up(tmp_path):
    printed = python(EXAMPLES / "gymnasium_pendulum.py", folder=tmp_path)
    returns = list(map(float, re.findall(r"return (-?\d+)", printed)))
    result = bf.load_result(tmp_path / "results" / "gymnasium")
    assert result.metrics["cost"] == pytest.approx(-sum(returns), rel=0.01)
    assert np.mean(returns[1:]) > -200
    assert result["scope.y"].reshape(3, 200, 3)[1:, -50:, 0].min() > 0.99


def test_the_margins_are_those_of_the_design(tmp_path):
    printed = python(EXAMPLES / "python_control.py", folder=tmp_path)
    design = control.tf([8, 8], [1, 6]).sample(0.05, "tustin") * control.tf([1], [1, 1, 0]).sample(0.05)
    response = design(np.exp(0.05j * np.linspace(0.1, 60, 100_000)))
    phase = np.unwrap(np.angle(response, deg=True), period=360)
    expected = 1 / abs(response[np.argmax(phase < -180)]), 180 + phase[np.argmax(abs(response) < 1)]
    assert list(map(float, re.findall(r"margin: ([\d.]+)", printed))) == pytest.approx(expected, abs=0.1)


def test_the_plugin_offers_its_plant_once_it_is_on_the_path(tmp_path):
    source = shutil.copytree(EXAMPLES / "plugin", tmp_path / "source")
    python("-c", "from setuptools import build_meta; build_meta.build_wheel('..')", folder=source)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), tmp_path / "site", "zip")
    installed = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    done = command("sim", source / "motor.yaml", "--out", "out", cwd=tmp_path, env=installed)
    assert done.returncode == 0, done.stderr
    result = bf.load_result(tmp_path / "out")
    # In the steady state, u = (R b / K + K) w.
    assert (result["scope.y"][-1], result["scope.u"][-1]) == pytest.approx((20, 4), rel=1e-3)
