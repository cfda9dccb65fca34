import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import command, write

import blockflow as bf
from blockflow.diagram import document_of

LOOP = """\
name: Température
dt: 0.1
steps: 20
blocks:
  consigne_é: {type: Reference, value: [1/3, 2]}
  gain: {type: Gain, gain: [[1, 1]]}
  scope: {type: Scope}
wires:
  - consigne_é -> gain, scope.ref
  - gain -> scope.y
"""


def test_sim_writes_its_files_and_the_resolved_diagram_reruns_to_the_same_bits(tmp_path):
    options = ["--variant", "mppi", "--set", "ctrl.horizon=5", "--set", "Q=10", "--seed", 3, "--steps", 30]
    no_display = {**os.environ, "MPLBACKEND": "TkAgg", "DISPLAY": "", "WAYLAND_DISPLAY": ""}
    done = command("sim", "four_tank", *options, "--out", tmp_path, "--json", env=no_display)
    summary = json.loads(done.stdout)
    assert (done.returncode, summary["status"], summary["steps"], summary["seed"]) == (0, "done", 30, 3)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert 0 < summary["timing"]["ctrl"]["median_ms"] <= summary["timing"]["ctrl"]["p99_ms"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    header, *rows = (tmp_path / "signals.csv").read_text().splitlines()
    assert header == "t,scope.ref[0],scope.ref[1],scope.y[0],scope.y[1],scope.u[0],scope.u[1]"
    table = np.loadtxt(rows, delimiter=",")
    again = bf.load(tmp_path / "diagram.yaml").run()
    assert np.array_equal(table, np.column_stack([again.t, *again.signals.values()]))
    by_hand = 10 * ((table[:, 3:5] - table[:, 1:3]) ** 2).sum() / 2 + ((table[:, 5:] - 10) ** 2).sum() / 2
    assert summary["metrics"]["cost"] == pytest.approx(by_hand)


@pytest.mark.parametrize("variant", ["umppi", "feedback+umppi"])
def test_neither_the_thread_count_nor_the_order_of_blocks_changes_a_bit(tmp_path, variant):
    loop = bf.load("duffing", variant=variant)
    here = loop.run(steps=40)
    entries = document_of(loop).tree["blocks"]
    for name in list(entries)[::-1]:
        entries[name] = entries.pop(name)
    loop.save(tmp_path / "reversed.yaml")
    script = "import blockflow as bf; print(bf.load('reversed.yaml').run(steps=40)['scope.u'].tolist())"
    threads = dict.fromkeys(["NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "3")
    there = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | threads,
        capture_output=True,
        check=True,
    )
    assert json.loads(there.stdout) == here["scope.u"].tolist()


def test_a_diverging_plant_exits_1_with_its_port_and_time_and_keeps_the_signals(tmp_path):
    done = command("sim", "duffing", "--variant", "hold", "--set", "idle.value=1e4", "--out", tmp_path)
    result = bf.load_result(tmp_path)
    assert (done.returncode, result.status) == (1, "failed")
    assert f"at t = {0.1 * len(result.t):.10g} s" in done.stderr
    assert "plant (Duffing) diverged: plant.x[1]" in done.stderr
    assert len(result.t) > 3
    assert np.isfinite(result["scope.y"]).all()


def test_json_stays_clean_of_what_blocks_and_solvers_print(tmp_path):
    write(tmp_path, "import os\nprint('hello')\nos.write(1, b'from C')", "noisy.py")
    loop = bf.load("duffing", variant="true_model+qpmpc")
    loop.set({"ctrl.u_max": 1, "ctrl.y_min": 0.1, "steps": 20})
    loop.save(tmp_path / "loop.yaml")
    write(tmp_path, "import: [noisy.py]\n" + (tmp_path / "loop.yaml").read_text())
    done = command("sim", "loop.yaml", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["metrics"]["ctrl.infeasible_steps"] > 0
    assert (tmp_path / "results/loop/summary.json").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sim", "dufing"], "Did you mean 'duffing'?"),
        (["sim", "duffing", "--variant", "mpi"], "Did you mean 'mppi'?"),
        (
            ["sim", "duffing", "--set", "ctrl.horizen=3"],
            "--set ctrl.horizen=3: ctrl (UMPPI) has no parameter",
        ),
        (["check", "duffing", "--set", "ctrl.horizon"], "Write NAME=VALUE"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, message):
    done = command(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_check_looks_at_every_variant_and_loads_nothing_heavy(tmp_path):
    done = command("check", write(tmp_path, LOOP + "variants:\n  bad: {gain: {gian: 2}}\n"))
    assert done.returncode == 2
    assert "loop.yaml:12: in variant bad: gain (Gain) has no parameter 'gian'" in done.stderr
    done = command("check", "duffing", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, imported & {"numpy", "numba", "scipy", "matplotlib", "osqp"}) == (0, {"numpy"})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_exits_130_and_keeps_the_signals(tmp_path):
    line = [
        sys.executable,
        "-m",
        "blockflow",
        "sim",
        write(tmp_path, LOOP),
        "--realtime",
        "--steps",
        "9999",
        "--out",
        tmp_path / "out",
    ]
    rows = tmp_path / "out/signals.csv.partial"
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (rows.exists() and rows.read_text().count("\n") > 2):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert "--resume" in process.communicate()[1]
    result = bf.load_result(tmp_path / "out")
    assert (process.returncode, result.status, len(result.t)) == (130, "interrupted", result.summary["steps"])


@pytest.mark.parametrize(
    "saved",
    [
        LOOP.encode("utf-8-sig"),
        LOOP.encode("utf-16"),
        LOOP.encode("utf-16-be"),
        LOOP.replace("\n", "\r\n").encode("cp1252"),
        LOOP.replace("\n", "\r").encode(),
        LOOP.replace("\n", "  \n").replace(": ", " :\t").encode(),
        LOOP.replace(" ", "\u00a0").encode(),
        LOOP.replace("consigne_é", "目標値").encode(),
    ],
    ids=[
        "byte-order mark",
        "UTF-16",
        "unmarked UTF-16",
        "Windows",
        "old Mac",
        "stray spaces",
        "no-break spaces",
        "Japanese",
    ],
)
def test_a_diagram_as_people_save_it_gives_the_same_result(tmp_path, saved):
    (tmp_path / "loop.yaml").write_bytes(saved)
    result = bf.load(tmp_path / "loop.yaml").run()
    assert (result.summary["name"], result["scope.y"].tolist()) == ("Température", [1 / 3 + 2] * 20)
