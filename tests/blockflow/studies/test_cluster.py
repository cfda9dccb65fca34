import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import write

import blockflow as bf
from blockflow.studies import provenance
from blockflow.studies.cases import Case
from blockflow.studies.execution import cluster, file_transfer
from blockflow.studies.execution.task import WORKER_DIED, Reply

distributed = pytest.importorskip("distributed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
KILLER = """
    import os
    import blockflow as bf
    from lib import gains

    class B(bf.Block):
        dies: bool = False

        def update(self, c, t):
            if self.dies:
                os._exit(gains.K)
"""


@pytest.fixture
def scheduler(tmp_path, trace):
    """The address of a real scheduler with two workers, all in a folder far from the diagram."""
    home, processes = tmp_path / "cluster", []
    home.mkdir()
    worker = ["worker", "--no-nanny", "--nthreads", "2", "--local-directory", home]
    try:
        for arguments in (["scheduler", "--port", "0"], worker, worker):
            line = [sys.executable, "-m", "dask", *arguments, *LOOPBACK, "--scheduler-file", home / "address"]
            processes.append(subprocess.Popen(line, cwd=home, stderr=subprocess.DEVNULL))
        with distributed.Client(scheduler_file=str(home / "address"), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads((home / "address").read_text())["address"]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gets_the_files_survives_a_crash_and_refuses_other_software(
    loop, scheduler, trace, same_as_single_runs, monkeypatch, tmp_path
):
    (trace.folder / "die-2").touch()
    comparison = bf.compare(loop, seeds=4, variants=["soft", "firm"], scheduler=scheduler)
    assert not (trace.folder / "die-2").exists()
    for _, process, _, code in trace.starts():
        assert int(process) != os.getpid()
        assert Path(code).is_relative_to(trace.folder / "cluster")
    same_as_single_runs(comparison, loop)

    write(tmp_path, "K = 1", "lethal/lib/gains.py")
    write(tmp_path, KILLER, "lethal/mine.py")
    text = "import: [mine.py]\ndt: 1\nsteps: 1\nblocks: {b: {type: B}}\nvariants: {fine: {}, lethal: {b: {dies: true}}}"
    outcome = bf.compare(write(tmp_path, text, "lethal/loop.yaml"), seeds=1, scheduler=scheduler).summary[
        "variants"
    ]
    assert [len(outcome[name]["failures"]) for name in ("fine", "lethal")] == [0, 1]

    upgraded = {**provenance.versions(), "numba": "99.0"}
    monkeypatch.setattr(provenance, "versions", lambda: upgraded)
    with pytest.raises(bf.InputError, match=r"The worker .* numba is \S+ there and 99.0 here"):
        bf.compare(loop, seeds=1, scheduler=scheduler)


def test_a_run_that_only_waited_at_a_worker_that_died_is_not_failed():
    class OneWorker(cluster.Cluster):
        """Dask gives up on every task that was at the worker, whether it had begun or not."""

        def __init__(self):
            pass

        def _side_by_side(self, tasks):
            return ((task, WORKER_DIED if "killer" in tasks else Reply(b"done")) for task in tasks)

    replies = list(OneWorker().perform(["killer", "bystander"]))
    assert replies == [("killer", WORKER_DIED), ("bystander", Reply(b"done"))]


def test_a_parcel_runs_where_the_original_files_are_gone(loop, tmp_path):
    expected = bf.load(loop).run().metrics
    case = Case.of(bf.load(loop), provenance.Provenance())
    diagram, content = file_transfer.portable(case), file_transfer.pack_files(case)
    for folder in ("project", "elsewhere"):
        shutil.rmtree(tmp_path / folder)
    file_transfer.deliver(diagram, file_transfer.archive_name(case), content, tmp_path)
    assert diagram.run().metrics == expected


@pytest.mark.parametrize("scheme", ["tcp", "tpc"])
def test_an_address_where_no_scheduler_listens(loop, tmp_path, monkeypatch, scheme):
    monkeypatch.setattr(cluster, "SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(bf.InputError, match=r"No Dask scheduler answers.*`dask scheduler`"):
            bf.compare(
                loop, scheduler=f"{scheme}://127.0.0.1:{silent.getsockname()[1]}", out=tmp_path / "out"
            )
    assert not (tmp_path / "out").exists()


def test_a_missing_extra_gives_the_command_that_installs_it(loop, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(bf.InputError, match=r"pip install .*dask"):
        bf.compare(loop, scheduler="inproc://nowhere")
