from pathlib import Path

import numpy as np
import pytest
from helpers import command

import blockflow as bf
from blockflow.cli.new_command import Kind, new


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("kind", "file", "variant"),
    [("diagram", "loop.yaml", None), ("diagram", "loop.yaml", "mppi"), ("plant", "my_plant.yaml", None)],
)
def test_a_new_loop_tracks_its_reference(kind, file, variant):
    new(Kind(kind))
    result = bf.load(file, variant=variant).run()
    assert np.median(np.abs(result["scope.y"] - result["scope.ref"])) < 0.02


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_new_block_is_the_filter_that_it_claims_to_be(engine, caplog):
    new(Kind.block, Path("parts/low-pass.py"))
    assert "class LowPass(" in Path("parts/low-pass.py").read_text()
    result = bf.load("parts/low-pass.yaml").run(steps=100, engine=engine)
    np.testing.assert_allclose(result["scope.y"], 1 - np.exp(-result.t), atol=1e-12)
    assert "slower" not in caplog.text


def test_a_name_does_not_hide_a_library_block():
    new(Kind.block, Path("scope"))
    assert "scope.y" in bf.load("scope.yaml").run().signals


def test_nothing_is_overwritten_and_nothing_is_half_written():
    Path("tank.py").write_text("mine")
    refused = command("new", "plant", "tank")
    assert refused.returncode == 2
    assert refused.stderr.startswith("tank.py: This exists already.")
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("tank.py", "mine")]


@pytest.mark.parametrize("name", ["2fast", "a b", "a.b", ".", "x'); import os"])
def test_an_impossible_name_is_refused(name):
    with pytest.raises(bf.InputError, match="cannot be the name"):
        new(Kind.plant, Path(name))
