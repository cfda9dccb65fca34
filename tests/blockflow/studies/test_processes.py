import os
import re
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest
from helpers import diagram, write

import blockflow as bf
from blockflow.studies.execution.processes import cores

needs_two_cores = pytest.mark.skipif(cores() < 2, reason="two workers need two cores")


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_two_jobs_after_a_parallel_run_here_give_the_runs_of_sim(same_as_single_runs):
    settings = {"esn.size": 32, "ctrl.samples": 64, "steps": 15}
    first = bf.load("duffing")
    first.set(settings)
    first.run()
    comparison = bf.compare("duffing", seeds=3, variants=["umppi"], settings=settings, jobs=2)
    same_as_single_runs(comparison, "duffing", settings)
    assert (comparison.step_ms > 0).all()


def test_a_killed_worker_costs_no_run(loop, trace, same_as_single_runs, monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    (trace.folder / "die-1").touch()
    comparison = bf.compare(loop, seeds=4, variants=["soft"], jobs=2)
    assert {int(threads) for _, _, threads, _ in trace.starts()} == {max(1, cores() // 2)}
    assert trace.seeds() == [0, 1, 1, 2, 3]
    same_as_single_runs(comparison, loop)


def test_a_run_that_kills_every_worker_fails_alone(loop, monkeypatch):
    monkeypatch.setattr("blockflow.studies.execution.processes.ATTEMPTS", 1)
    comparison = bf.compare(loop, seeds=2, variants=["soft"], settings={"plant.kills_on": [1]}, jobs=2)
    assert comparison.failed.tolist() == [[False, True]]
    assert "worker died" in comparison.summary["variants"]["soft"]["failures"][0]["error"]


def test_a_script_needs_no_guard_and_its_classes_travel(tmp_path):
    script = """
        import blockflow as bf

        print("begun")

        class Draw(bf.Block):
            scale: float = 2.0

            def setup(self, site):
                return {"value": self.scale * site.rng().random()}

            def metrics(self, c):
                return {"": c.value}

        diagram = bf.Diagram(dt=1, steps=1)
        diagram.add("draw", Draw, scale=3)
        singles = [diagram.run(seed=seed).metrics["draw"] for seed in range(3)]
        print(bf.compare(diagram, seeds=3, jobs=2).metrics["draw"].tolist() == [singles])
    """
    line = [sys.executable, write(tmp_path, script, "script.py")]
    done = subprocess.run(line, capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("begun\nTrue\n", "")


def test_a_class_that_cannot_travel_gets_a_remedy():
    lock = threading.Lock()

    class Locked(bf.Block):
        def update(self, c, t):
            lock.locked()

    with pytest.raises(bf.InputError, match=r"cannot travel to a worker.*jobs=1"):
        bf.compare(diagram({"a": {"type": Locked}}), seeds=2, jobs=2)


@needs_two_cores
@pytest.mark.skipif(os.name != "posix", reason="process groups")
@pytest.mark.parametrize("how", ["Ctrl-C", "kill"])
def test_a_stopped_study_leaves_its_runs_and_no_process(loop, trace, tmp_path, how):
    for seed in (2, 3):
        (trace.folder / f"stall-{seed}").touch()
    line = [sys.executable, "-m", "blockflow", "compare", loop, "--variant", "soft", "--jobs", "2"]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True, process_group=0) as study:
        try:
            wait_until(lambda: len(trace.starts()) == 4 and len(list(tmp_path.glob("*/*/runs/[!.]*"))) == 2)
            children = psutil.Process(study.pid).children(recursive=True)
            if how == "kill":
                study.kill()
            else:
                os.killpg(study.pid, signal.SIGINT)
            messages = study.communicate(timeout=30)[1]  # which ends when no process holds stderr
        finally:
            study.kill()
    wait_until(lambda: all(map(has_ended, children)))
    if how == "Ctrl-C":
        assert study.returncode == 130
        assert re.fullmatch(
            r"Interrupted after \d of 10 runs. The same command continues from there.\n", messages
        )


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
