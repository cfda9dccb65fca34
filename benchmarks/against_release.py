"""Time today's code beside an earlier commit, by default the first release. It needs the git history.

Each runs in processes of its own, and the two take turns. Use a quiet machine.
"""

import argparse
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
# It prints the cost, the mean tick, and the controller's median and 99th percentile, with warm code. One run is
# too short to outlast a busy moment of a shared host, so each figure is the median of some seconds' runs.
RUN = """
import json, sys, time, blockflow as bf, numpy as np
diagram = bf.load(sys.argv[1], variant=sys.argv[2])
diagram.set(json.loads(sys.argv[3]))
diagram.run()
rows, end = [], time.perf_counter() + 3
while time.perf_counter() < end:
    summary = diagram.run().summary
    timing = summary["timing"]["ctrl"]
    tick = 1e3 * summary["run_s"] / summary["steps"]
    rows.append([summary["metrics"]["cost"], tick, timing["median_ms"], timing["p99_ms"]])
print(json.dumps(np.median(rows, axis=0).tolist()))
"""
# Each with the settings that only today's code knows.
LOOPS = [
    ("duffing", "feedback", {}),
    ("cart_pole", "qpmpc", {}),
    ("cart_pole", "qpmpc", {"ctrl.solver": "active_set"}),
]


def unpacked(commit: str, folder: Path) -> Path:
    """Laid out as it installs."""
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")  # noqa: SIM115
    for part in "blocks", "diagrams":
        (folder / part).rename(folder / "blockflow" / part)
    return folder


def python(code: Path | None, cache: Path, *arguments: str) -> str:
    settings = {**os.environ, "BLOCKFLOW_CACHE_DIR": str(cache), "PYTHONPATH": str(code or "")}
    line = [sys.executable, *arguments]
    return subprocess.run(
        line, env=settings, cwd=cache.parent, capture_output=True, text=True, check=True
    ).stdout


def first_run(code: Path | None, cache: Path) -> float:
    began = time.perf_counter()
    python(code, cache, "-m", "blockflow", "sim", "duffing", "--variant", "feedback", "--overwrite")
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commit", default="fe99ef1")
    parser.add_argument("--rounds", type=int, default=7, help="turns behind each median")
    parser.add_argument("--cold-rounds", type=int, default=3, help="the same for the first run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sides = {"then": unpacked(options.commit, folder / "code"), "now": None}
        waits = [
            [first_run(code, folder / f"{side}{turn}") for side, code in sides.items()]
            for turn in range(options.cold_rounds)
        ]
        then, now = map(statistics.median, zip(*waits, strict=True))
        print(
            f"The README's command with an empty cache: {then:.1f} s then, {now:.1f} s now, ratio {then / now:.2f}"
        )
        for diagram, variant, settings in LOOPS:
            turns = {side: list[list[float]]() for side in sides}
            for _ in range(options.rounds):
                for side, code in sides.items():
                    arguments = diagram, variant, json.dumps({} if code else settings)
                    turns[side].append(json.loads(python(code, folder / f"{side}0", "-c", RUN, *arguments)))
            figures = {
                side: [*map(statistics.median, zip(*rows, strict=True))] for side, rows in turns.items()
            }
            print(diagram, variant, settings or "")
            for side, (cost, tick, median, p99) in figures.items():
                print(
                    f"  {side:5} cost {cost:.6g}, tick {tick:.4f} ms, controller {median:.4f} ms (p99 {p99:.4f})"
                )
            tick, step = (figures["then"][column] / figures["now"][column] for column in (1, 2))
            print(f"  ratio of ticks {tick:.2f}, of controller steps {step:.2f}", flush=True)


if __name__ == "__main__":
    main()
