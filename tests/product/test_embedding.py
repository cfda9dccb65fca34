"""Blockflow inside other people's programs: threads, forks, edits to files, and other systems' ways."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import threadpoolctl
from helpers import command, diagram, write

import blockflow as bf
from blockflow.jit import one_blas_thread
from blockflow.studies.execution import processes

pytestmark = pytest.mark.usefixtures("no_pictures")


def program(folder, text, **environment):
    file = write(folder, text, "program.py")
    done = subprocess.run(
        [sys.executable, file],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def blas_threads():
    return {
        library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"
    }


def test_blas_has_one_thread_in_any_thread_until_the_last_has_left():
    with one_blas_thread():
        pass
    inside, leave = threading.Event(), threading.Event()

    def stay():
        with one_blas_thread():
            inside.set()
            leave.wait(20)
            return blas_threads()

    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        usual, loop = blas_threads(), diagram({"c": {"type": "Clock"}})
        seen = []
        pool.submit(loop.run, progress=lambda *_: seen.append(blas_threads())).result()
        assert seen[0] == {1}
        with one_blas_thread():
            other = pool.submit(stay)
            inside.wait(20)
        leave.set()
        assert (other.result(), blas_threads()) == ({1}, usual)


SQUARES = """
    import multiprocessing, os, signal, time
    from concurrent.futures import ThreadPoolExecutor
    import numpy as np
    from blockflow.jit import kernel

    @kernel(parallel=True)
    def square(i, out):
        out[i] = i * i

    def total(count):
        for _ in range(300):
            square(count, out := np.empty(count))
        return out.sum()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_a_forked_child_runs_parallel_kernels_after_its_parent_has(tmp_path):
    text = """
    total(3)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        print(*pool.map_async(total, [3, 4]).get(60))
    """
    assert program(tmp_path, SQUARES + text) == ["5.0", "14.0"]


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send itself Ctrl-C")
def test_threads_neither_abort_under_workqueue_nor_lose_ctrl_c_in_osqp(tmp_path):
    text = """
    from blockflow.blocks.control.optimization.osqp_solver import OsqpSolver

    def solve(seed):
        solver, A = OsqpSolver(60, 40), np.random.default_rng(seed).normal(size=(60, 40)) / 6
        for _ in range(200):
            solver.solve(A, np.array([np.full(60, 0.1), np.full(60, 9.0)]), np.zeros(60))

    with ThreadPoolExecutor(4) as pool:
        print(len(set(pool.map(total, [20_000] * 4))), len(list(pool.map(solve, range(4)))))
    try:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)
    except KeyboardInterrupt:
        print("heard")
    """
    assert program(tmp_path, SQUARES + text, NUMBA_THREADING_LAYER="workqueue") == ["1", "4", "heard"]


GAIN = """
    import blockflow as bf
    import {helper}

    class G(bf.Block):
        def ports(self):
            return {{"y": bf.Output(1)}}

        @staticmethod
        def output(c, t):
            c.y[0] = {helper}.K
"""
LOOP = """
    import: [mine.py]
    dt: 1
    steps: 1
    blocks: {g: {type: G}, zero: {type: Constant, value: 0}, e: {type: IAE}}
    wires: [g -> e.y, zero -> e.ref]
"""


@pytest.mark.parametrize(("helper", "file"), [("sunau", "sunau.py"), ("tabnanny.part", "tabnanny/part.py")])
def test_an_edit_to_a_file_with_a_standard_modules_name_is_compiled(tmp_path, helper, file):
    write(tmp_path, GAIN.format(helper=helper), "mine.py")
    write(tmp_path, "", Path(file).with_name("__init__.py"))
    for gain in 1, 5:
        write(tmp_path, f"K = {gain}.0", file)
        assert bf.load(write(tmp_path, LOOP)).run(engine="compiled").metrics["e"] == gain


def test_a_study_runs_the_files_though_the_program_imported_them_earlier(tmp_path, monkeypatch):
    write(tmp_path, GAIN.format(helper="rig_helper"), "mine.py")
    write(tmp_path, "K = 1.0", "rig_helper.py")
    monkeypatch.syspath_prepend(tmp_path)
    helper = __import__("rig_helper")
    monkeypatch.setitem(sys.modules, "rig_helper", sys.modules.pop("rig_helper"))
    write(tmp_path, "K = 7.0", "rig_helper.py")
    assert bf.compare(write(tmp_path, LOOP), seeds=1, jobs=1).metrics["e"].ravel().tolist() == [7]
    helper.K = 3.0  # a single run shares the program's own module
    assert bf.load(tmp_path / "loop.yaml").run().metrics["e"] == 3


def test_runs_of_a_package_that_was_edited_after_its_import_are_not_reused(tmp_path):
    write(tmp_path, GAIN.format(helper="installed"), "mine.py")
    write(tmp_path, LOOP)
    write(tmp_path, "K = 1.0", "site/installed.py")
    text = """
    import sys, pathlib
    sys.path.append("site")
    sys.dont_write_bytecode = True
    import installed, blockflow as bf
    from blockflow.studies import cases, provenance
    if installed.K == 1:
        pathlib.Path("site/installed.py").write_text("K = 7.0")
    print(cases.Case.of(bf.load("loop.yaml"), provenance.Provenance()).key)
    """
    assert program(tmp_path, text) != program(tmp_path, text)


class Reads(bf.Block):
    folder: Path = bf.parameter(...)


def interrupted(loop, out):
    def stop(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        loop.run(out=out, progress=stop)


@pytest.mark.parametrize("change", ["data/deep/a.txt", "data/b.txt"])
def test_a_resume_notices_a_change_within_a_folder_that_also_holds_the_results(tmp_path, change):
    write(tmp_path, "1", "data/deep/a.txt")
    loop, out = diagram({"r": {"type": Reads, "folder": tmp_path / "data"}}), tmp_path / "data" / "out"
    interrupted(loop, out)
    assert loop.run(out=out, resume=True).status == "done"
    write(tmp_path, "2", change)
    with pytest.raises(bf.InputError, match="another diagram"):
        loop.run(out=out, resume=True)


def test_a_users_files_in_the_output_folder_stay_as_they_are(tmp_path):
    out = tmp_path / "out"
    notes = write(out, "mine", ".notes.2026.draft.txt")
    interrupted(diagram({"c": {"type": "Clock"}}), out)
    commented = "# my remark\n" + (out / "diagram.yaml").read_text()
    own = bf.load(write(out, commented, "diagram.yaml"))
    assert own.run(out=out, resume=True).status == "done"
    with pytest.raises(bf.InputError, match="would replace it"):
        own.run(out=out, overwrite=True)
    assert ((out / "diagram.yaml").read_text(), notes.read_text()) == (commented, "mine")


class Quits(bf.Block):
    def update(self, c, t):
        sys.exit(3)


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_an_exit_in_a_block_fails_the_run_and_not_the_study(engine):
    study = bf.compare(diagram({"q": {"type": Quits}}), seeds=1, jobs=1, engine=engine)
    assert "q (Quits) raised SystemExit" in json.dumps(study.summary)


def test_a_wide_cost_is_as_large_as_its_diagonal_and_any_width_has_the_limit():
    def cost(width):
        blocks = {
            "y": {"type": "Constant", "value": [2.0] * width},
            "ref": {"type": "Constant"},
            "c": {"type": "Cost", "Q": 3},
        }
        return diagram(blocks, "y -> c.y, c.u", "ref -> c.ref", steps=2)

    assert cost(50_000).run().metrics["c"] == 2 * 50_000 * (3 + 4) / 2
    with pytest.raises(bf.InputError, match="wider than the limit"):
        cost(100_001).check()


def test_json_is_valid_on_a_terminal_that_knows_only_ascii(tmp_path):
    write(tmp_path, "name: Kühler 冷\ndt: 1\nsteps: 1\nblocks: {c: {type: Clock}}")
    done = command("sim", "loop.yaml", "--json", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert json.loads(done.stdout)["name"] == "Kühler 冷"


def test_a_file_that_another_program_holds_is_waited_for_and_then_named(tmp_path, monkeypatch):
    """As on Windows, where an open file cannot be renamed."""
    loop, replace, refusals = diagram({"c": {"type": "Clock"}}), Path.replace, [2]
    loop.run(out=tmp_path)

    def held(source, target):
        if source.name == "summary.json" and refusals[0]:
            refusals[0] -= 1
            raise PermissionError(13, "Access is denied", str(source))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    loop.run(out=tmp_path)
    refusals[0] = 99
    with pytest.raises(bf.RunError, match=r"Close any program that has summary\.json open"):
        loop.run(out=tmp_path)
    assert bf.load_result(tmp_path).status == "done"


def test_a_diagram_is_saved_though_its_files_are_on_another_drive(tmp_path, monkeypatch):
    def relpath(*paths):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    monkeypatch.setattr(os.path, "relpath", relpath)
    diagram(
        {"r": {"type": "Reference", "shape": "file", "file": write(tmp_path, "t,y\n0,1\n1,2\n", "a.csv")}}
    ).save(tmp_path / "b.yaml")
    bf.load(tmp_path / "b.yaml").check()


def test_a_worker_watches_the_study_itself_and_not_its_own_parent(monkeypatch):
    study, ended = (
        subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE),
        threading.Event(),
    )
    monkeypatch.setattr(os, "_exit", lambda status: ended.set())
    threading.Thread(target=processes._end_with, args=(study.pid,), daemon=True).start()
    assert not ended.wait(0.3)
    study.communicate(b"\n")
    assert ended.wait(20) and not psutil.pid_exists(study.pid)
