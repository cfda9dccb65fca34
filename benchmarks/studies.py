"""Two jobs against one, and how often a long sweep compiles.

Both time whole commands, start-up and figures included. Run it on a quiet machine with two cores or more.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

OSCILLATOR = """
dt: 0.01
steps: 1000
params: {kp: 5}
blocks:
  ref:  {type: Reference, value: 1}
  ctrl: {type: PID, kp: kp, ki: 1}
  plant:
    type: Plant
    states: {x: 0, v: 0}
    inputs: [u]
    constants: {damping: 1}
    derivatives: {x: v, v: u - damping*v - x**3}
    outputs: [x]
  cost: {type: Cost}
wires:
  - ref -> ctrl.ref, cost.ref
  - plant.y -> ctrl.y, cost.y
  - ctrl.u -> plant.u, cost.u
"""


class Timed(NamedTuple):
    seconds: float
    summary: dict[str, Any]
    messages: str


def timed(*arguments: object, **environment: str) -> Timed:
    """A command on one thread a process, into an empty folder so that it finds no stored run."""
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "blockflow", *map(str, arguments), "--json", "--out", out]
        variables = {**os.environ, "NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **environment}
        began = time.perf_counter()
        done = subprocess.run(line, env=variables, capture_output=True, text=True, check=False)
        if done.returncode:
            sys.exit(done.stderr)
        return Timed(time.perf_counter() - began, json.loads(done.stdout), done.stderr)


def spinning(processes: int, turns: int = 100_000_000) -> float:
    """Seconds for plain loops that share nothing, which show what the machine itself gains from a second process."""
    line, began = [sys.executable, "-c", f"for _ in range({turns // processes}): pass"], time.perf_counter()
    for process in [subprocess.Popen(line) for _ in range(processes)]:
        process.wait()
    return time.perf_counter() - began


def two_jobs(seeds: int, repeats: int) -> None:
    study = ("compare", "duffing", "--variant", "mppi", "--variant", "umppi")
    timed(*study, "--seeds", 1, "--steps", 2, "--jobs", 1)  # fills the compile cache
    ratios = []
    for _ in range(repeats):
        one, two = (timed(*study, "--seeds", seeds, "--jobs", jobs) for jobs in (1, 2))
        costs = [
            [entry["metrics"]["cost"]["values"] for entry in run.summary["variants"].values()]
            for run in (one, two)
        ]
        if costs[0] != costs[1]:
            sys.exit("One job and two gave different costs.")
        ratios.append(one.seconds / two.seconds)
        print(f"{2 * seeds} runs: {one.seconds:.1f} s with one job, {two.seconds:.1f} s with two")
    print(f"Two jobs are {statistics.median(ratios):.2f} times as fast as one (median of {repeats}).")
    print(f"Two plain loops are {spinning(1) / spinning(2):.2f} times as fast as one.")


def compilations(runs: int) -> None:
    """From a cold cache each time. numba writes one .nbc file for each thing that it compiles."""
    for draws, jobs in ((1, 1), (runs, 2)):
        with tempfile.TemporaryDirectory() as folder:
            diagram, cache = Path(folder, "oscillator.yaml"), Path(folder, "cache")
            diagram.write_text(OSCILLATOR)
            space = (
                "--over",
                "kp=0.5..20:log",
                "--over",
                "plant.constants.damping=0.5..5",
                "--over",
                "cost.Q=1..10",
            )
            options = ("--draws", draws, "--jobs", jobs, "--engine", "compiled")
            sweep = timed("sweep", diagram, *space, *options, BLOCKFLOW_CACHE_DIR=str(cache))
            print(
                f"A sweep of {draws:,} on {jobs} job(s): {sweep.seconds:.1f} s, "
                f"{sweep.messages.count('Compiling the diagram')} compilation(s) of the diagram, "
                f"{len(list(cache.rglob('*.nbc')))} compiled function(s) in the cache"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["jobs", "compile"])
    parser.add_argument("--seeds", type=int, default=20, help="for each of two variants")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--runs", type=int, default=1000, help="in the sweep")
    given = parser.parse_args()
    if given.only != "compile":
        two_jobs(given.seeds, given.repeats)
    if given.only != "jobs":
        compilations(given.runs)


if __name__ == "__main__":
    main()
