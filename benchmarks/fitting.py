"""Free-run test error of `blockflow fit` at its defaults, on the official splits of three public benchmarks.

The folder holds the files as published. docs/data.md says where they come from.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# The arguments of each fit, the factor to its usual unit, and the names of its tests.
BENCHMARKS = {
    "cascaded_tanks": (
        "cascaded_tanks.csv --inputs uEst --outputs yEst --test-inputs uVal --test-outputs yVal",
        1,
        ["test (V)"],
    ),
    "silverbox": (
        "silverbox.csv --inputs V1 --outputs V2 --dt 0.0016384 --rows 40650:105712"
        " --test-rows 105712:127400 --test-rows 100:40575",
        1000,
        ["multisine (mV)", "arrow (mV)"],
    ),
    "emps": (
        "DATA_EMPS.mat --inputs vir --outputs qm --test-data DATA_EMPS_PULSES.mat",
        1000,
        ["test (mm)"],
    ),
}


def measure(folder: Path, options: str, factor: float, seed: int) -> list[float]:
    """Each test's RMSE, then the whole command's wall and processor seconds and its peak megabytes."""
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "blockflow", "fit", *options.split(), f"--seed={seed}"]
        started = time.perf_counter()
        process = subprocess.Popen([*line, "--out", out], cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            sys.exit(f"`blockflow fit {options}` failed.")
        tests = json.loads(Path(out, "summary.json").read_text())["tests"]
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [
        *(factor * test["rmse"][0] for test in tests),
        seconds,
        usage.ru_utime + usage.ru_stime,
        megabytes,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=5, help="fit with seeds 0 to this less one")
    parser.add_argument("--only", choices=BENCHMARKS)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else BENCHMARKS:
        options, factor, tests = BENCHMARKS[name]
        print(
            f"{name:<16}", *(f"{title:>15}" for title in [*tests, "wall (s)", "processor (s)", "memory (MB)"])
        )
        rows = []
        for seed in range(arguments.seeds):
            rows.append(measure(arguments.folder, options, factor, seed))
            print(f"  seed {seed:<9}", *(f"{figure:>15.3g}" for figure in rows[-1]), flush=True)
        print(f"  {'median':<14}", *(f"{figure:>15.3g}" for figure in np.median(rows, axis=0)))


if __name__ == "__main__":
    main()
