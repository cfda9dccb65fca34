import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def loop(monkeypatch):
    """Its results count as long, and so are read from their files on demand."""
    monkeypatch.setattr("blockflow.data.recording._BYTES_WORTH_LOADING", 0)
    return diagram({"ref": playback(range(10)), "scope": {"type": "Scope"}}, "ref -> scope.y")


def test_a_long_result_outlasts_a_later_run_and_a_change_of_directory(loop, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = loop.run(out="out")
    loop.run(out="out", steps=3)
    monkeypatch.chdir(tmp_path / "out")
    assert np.array_equal(first["scope.y"], range(10))


def test_it_never_shows_the_signals_of_a_run_that_overwrote_it(loop, tmp_path):
    first = loop.run(out=tmp_path)
    loop.run(out=tmp_path, steps=3, overwrite=True)
    with pytest.raises(bf.InputError, match="has changed since"):
        first["scope.y"]


@pytest.mark.parametrize("overwrite", [False, True])
def test_it_can_be_saved_over_itself(loop, tmp_path, overwrite):
    loop.run(out=tmp_path).save(tmp_path, overwrite=overwrite)
    assert np.array_equal(bf.load_result(tmp_path)["scope.y"], range(10))


def test_a_run_does_not_replace_a_file_that_it_reads(loop, tmp_path):
    loop.run(out=tmp_path)
    replay = diagram({"ref": {"type": "Reference", "shape": "file", "file": tmp_path / "signals.csv"}})
    with pytest.raises(bf.InputError, match=r"signals\.csv: The diagram reads this file"):
        replay.run(out=tmp_path, overwrite=True)
    assert np.array_equal(bf.load_result(tmp_path)["scope.y"], range(10))
