import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from helpers import command, diagram, write

import blockflow as bf
from blockflow.simulation import recorder
from blockflow.simulation.checkpoint import Checkpoint

NOISY = """
dt: 0.01
steps: 300
blocks:
  noise: {type: Noise, period: 0.03}
  late: {type: Delay, steps: 4}
  plant: {type: Duffing, changes: [{at: 0.1, k: 2}]}
  scope: {type: Scope}
  slow: {type: Scope, period: 0.07}
wires:
  - noise -> late -> plant -> scope.y, slow.y
"""


pytestmark = pytest.mark.usefixtures("no_pictures")


def interrupt(loop, out, after=20, **options):
    def press_ctrl_c(done, total):
        if done >= after:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        loop.run(out=out, progress=press_ctrl_c, **options)
    return bf.load_result(out)


def assert_same(folder, unbroken):
    resumed = bf.load_result(folder)
    assert (resumed.status, resumed.metrics) == ("done", unbroken.metrics)
    assert np.array_equal(resumed.t, unbroken.t)
    assert all(np.array_equal(resumed[name], values) for name, values in unbroken.signals.items())
    assert not (folder / recorder.CHECKPOINT).exists()


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_a_run_interrupted_twice_ends_as_an_unbroken_one(tmp_path, engine):
    loop = bf.load(write(tmp_path, NOISY))
    first = interrupt(loop, tmp_path / "out", engine=engine)
    second = interrupt(loop, tmp_path / "out", len(first.t) + 20, resume=True)
    assert (first.status, second.summary["engine"]) == ("interrupted", engine)
    assert 0 < len(first.t) < len(second.t) < 300
    loop.run(out=tmp_path / "out", resume=True)
    assert_same(tmp_path / "out", loop.run(engine=engine))


@pytest.mark.parametrize("variant", ["umppi", "qpmpc", "feedback", "feedback+qpmpc"])
def test_learners_samplers_and_warm_starts_resume_bit_for_bit(tmp_path, variant):
    loop = bf.load("duffing", variant=variant)
    loop.set({"steps": 120, "ctrl.u_max": 1, "ctrl.du_max": 0.5, "ctrl.y_max": 0.6, "ctrl.preview": True})
    assert len(interrupt(loop, tmp_path).t) < 120
    loop.run(out=tmp_path, resume=True)
    assert_same(tmp_path, loop.run())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and resource limits")
@pytest.mark.parametrize("mishap", ["kill", "full disk"])
def test_the_command_resumes_after_a_mishap(tmp_path, mishap):
    path, out = write(tmp_path, NOISY), tmp_path / "out"
    arguments = ["sim", path, "--steps", 40000, "--engine", "python", "--out", out]
    setup = "from blockflow.simulation import recorder; recorder.SECONDS_BETWEEN_CHECKPOINTS = 0"
    if mishap == "full disk":
        setup += "; import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))"
    line = [
        sys.executable,
        "-c",
        f"{setup}; from blockflow.cli.main import main; main()",
        *map(str, arguments),
    ]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        while mishap == "kill" and process.poll() is None:
            if (out / recorder.CHECKPOINT).exists() and Checkpoint.load(out / recorder.CHECKPOINT).tick:
                process.kill()
            time.sleep(0.005)
        message = process.communicate()[1]
    assert process.returncode == (-signal.SIGKILL if mishap == "kill" else 1)
    assert ("--resume" in message) == (mishap == "full disk")
    assert "Traceback" not in message
    assert command(*arguments, "--resume").returncode == 0
    assert_same(out, bf.load(path).run(steps=40000, engine="python"))


@pytest.mark.parametrize("change", [{"plant.m": 2}, {"seed": 1}, {"steps": 301}])
def test_another_diagrams_checkpoint_is_refused_and_kept(tmp_path, change):
    loop, out = bf.load(write(tmp_path, NOISY)), tmp_path / "out"
    interrupt(loop, out)
    other = loop.copy()
    other.set(change)
    with pytest.raises(bf.InputError, match="another diagram"):
        other.run(out=out, resume=True)
    assert loop.run(out=out, resume=True).status == "done"
    assert loop.run(out=out, resume=True).status == "done"
    assert not (out / "earlier").exists()


def test_a_damaged_checkpoint_is_refused(tmp_path):
    loop, out = bf.load(write(tmp_path, NOISY)), tmp_path / "out"
    interrupt(loop, out)
    (out / recorder.CHECKPOINT).write_bytes((out / recorder.CHECKPOINT).read_bytes()[:-40])
    with pytest.raises(bf.InputError, match="damaged"):
        loop.run(out=out, resume=True)


class Hoarder(bf.Block):
    def state(self, site):
        return {"seen": {}}


class Smuggler(bf.Block):
    def update(self, c, t):
        c.last = t


@pytest.mark.parametrize("kind", [Hoarder, Smuggler])
def test_blocks_that_cannot_be_checkpointed_are_named(tmp_path, kind):
    loop = diagram({"odd": {"type": kind}, "r": {"type": "Reference"}}, steps=1000)
    interrupt(loop, tmp_path)
    with pytest.raises(bf.InputError, match=rf"zip: odd \({kind.__name__}\) cannot be checkpointed"):
        loop.run(out=tmp_path, resume=True)


def test_memory_is_flat_in_the_number_of_steps(tmp_path, monkeypatch):
    monkeypatch.setattr("blockflow.simulation.pacing.VALUES_IN_A_CHUNK", 1000)
    monkeypatch.setattr("blockflow.data.recording._BYTES_WORTH_LOADING", 0)
    loop = diagram({"r": {"type": "Reference", "value": [1] * 8}, "s": {"type": "Scope"}}, "r -> s")

    def peak(steps):
        tracemalloc.start()
        loop.run(steps=steps, out=tmp_path / str(steps))
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(2000) + 200_000 > peak(20_000)  # keeping the signals would take 1.3 MB more
    assert bf.load_result(tmp_path / "20000")["s.r"].shape == (20_000, 8)
