import json
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import command, diagram, playback

import blockflow as bf

VALUES = np.random.default_rng(0).normal(size=(6, 2))


def loop():
    blocks = {
        "pair": playback(VALUES),
        "ref": {"type": "Reference", "value": 1},
        "pid": {"type": "PID"},
        "error": {"type": "IAE"},
        "scope": {"type": "Scope"},
    }
    wires = ["pair -> scope.y", "ref -> pid.ref, pid.y, error.ref, error.y, scope.ref"]
    return diagram(blocks, *wires, steps=6, name="Größe")


@pytest.fixture(scope="module")
def result():
    return loop().run()


def test_a_data_frame_has_time_as_its_index(result):
    frame = result.to_pandas()
    assert frame.index.name == "t"
    np.testing.assert_array_equal(frame.index, np.arange(6))
    np.testing.assert_array_equal(frame[["scope.y[0]", "scope.y[1]"]], VALUES)
    assert list(result.to_pandas(health=True)) == ["pid.step_ms"]


def test_without_pandas_the_message_says_how_to_install_it(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(bf.InputError, match=r"\.\[pandas\]"):
        result.to_pandas()


def test_npz_loads_without_pickle(result, tmp_path):
    result.export(tmp_path / "new" / "run.npz")
    with np.load(tmp_path / "new" / "run.npz", allow_pickle=False) as archive:
        stored = dict(archive)
    assert set(stored) == {"t", "scope.y", "scope.ref", "health:pid.step_ms", "summary", "format"}
    np.testing.assert_array_equal(stored["scope.y"], VALUES)
    assert json.loads(stored["summary"].item()) == result.summary


def test_mat_has_columns_under_names_that_matlab_takes(result, tmp_path):
    result.export(tmp_path / "run.mat")
    assert scipy.io.loadmat(tmp_path / "run.mat")["t"].shape == (6, 1)
    stored = scipy.io.loadmat(tmp_path / "run.mat", simplify_cells=True)
    np.testing.assert_array_equal(stored["signals"]["scope_y"], VALUES)
    assert stored["metrics"] == result.metrics
    assert json.loads(stored["summary"]) == result.summary


def test_no_signal_is_lost_to_a_clash_of_matlab_names(tmp_path):
    long = "n" * 70
    ports = ["a.b_c", "a_b.c", "a.ä", "a.ö", f"a.{long}1", f"a.{long}2", "_a.x"]
    blocks = {f"r{n}": {"type": "Reference", "value": n} for n in range(len(ports))}
    scopes = {name: {"type": "Scope"} for name in ("a", "a_b", "_a")}
    built = diagram(blocks | scopes, *(f"r{n} -> {port}" for n, port in enumerate(ports)), steps=1)
    built.run().export(tmp_path / "run.mat")
    signals = scipy.io.loadmat(tmp_path / "run.mat", simplify_cells=True)["signals"]
    assert sorted(signals.values()) == list(range(len(ports)))
    assert all(name.isascii() and name[0].isalpha() and len(name) < 64 for name in signals)


def test_a_file_is_replaced_only_on_request_and_only_by_a_whole_one(result, tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    path.write_text("mine")
    with pytest.raises(bf.InputError, match="overwrite=True"):
        result.export(path)

    def run_out_of_space(file, **arrays):
        file.write(b"half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patched, pytest.raises(OSError, match="No space"):
        patched.setattr(np, "savez_compressed", run_out_of_space)
        result.export(path, overwrite=True)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "mine"
    result.export(path, overwrite=True)
    assert path.read_bytes().startswith(b"PK")


def test_an_unknown_format_is_refused(result, tmp_path):
    with pytest.raises(bf.InputError, match=r"\.npz or \.mat"):
        result.export(tmp_path / "run.xlsx")


def test_sim_exports_into_its_folder_and_the_next_run_shelves_them(result, tmp_path):
    out = tmp_path / "out"
    loop().save(tmp_path / "loop.yaml")
    done = command("sim", tmp_path / "loop.yaml", "--out", out, "--export", "npz", "--export", "mat")
    assert done.returncode == 0, done.stderr
    with np.load(out / "signals.npz") as archive:
        np.testing.assert_array_equal(archive["scope.y"], VALUES)
    from_csv = pd.read_csv(out / "signals.csv", index_col="t")
    pd.testing.assert_frame_equal(
        bf.load_result(out).to_pandas(), from_csv, check_dtype=False, check_index_type=False
    )
    result.save(out)
    assert not (out / "signals.mat").exists()
    assert (out / "earlier" / "1" / "signals.mat").exists()
