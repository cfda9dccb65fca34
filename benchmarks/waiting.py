"""How long a user waits: for help, for a check, and for the first tick with a cold and a warm cache.

Each figure is from the start of a new process. "First tick" stops the clock when that tick has run, and
"whole command" when `blockflow sim --steps 1` has also drawn its plot and written its report.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from engine import chain

BLOCKFLOW = [sys.executable, "-m", "blockflow"]

# The real command, which leaves at its first report of progress.
UNTIL_THE_FIRST_TICK = """
import contextlib, os
from blockflow.cli import main
from blockflow.cli import sim_command

bar = sim_command.progress_bar

@contextlib.contextmanager
def leaving(name):
    with bar(name):
        yield lambda done, total: os._exit(77)

sim_command.progress_bar = leaving
main.main()
"""


def seconds(command: list[str], cache: Path, status: int = 0) -> float:
    environment = {**os.environ, "BLOCKFLOW_CACHE_DIR": str(cache)}
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    took = time.perf_counter() - began
    if done.returncode != status:
        sys.exit(f"{' '.join(command)} ended with status {done.returncode}:\n{done.stderr}")
    return took


def cases(folder: Path) -> dict[str, list[str]]:
    chain(1).save(folder / "pi.yaml")
    chain(22).save(folder / "chain.yaml")
    compiled = ["--engine", "compiled", "--steps", "1000000"]
    return {
        "duffing": ["duffing"],
        "duffing feedback": ["duffing", "--variant", "feedback"],
        "duffing qpmpc": ["duffing", "--variant", "qpmpc"],
        "four_tank": ["four_tank"],
        "cart_pole": ["cart_pole"],
        "PI loop, compiled": [str(folder / "pi.yaml"), *compiled],
        "200 blocks, compiled": [str(folder / "chain.yaml"), *compiled],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rounds", type=int, default=3, help="runs behind each median; a cold run is done once"
    )
    parser.add_argument("--only", default="", metavar="TEXT", help="take the cases with this in their name")
    arguments = parser.parse_args()

    def median(command: list[str], cache: Path, status: int = 0) -> float:
        return statistics.median(seconds(command, cache, status) for _ in range(arguments.rounds))

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for line in (["--help"], ["check", "duffing"], ["check", "four_tank"]):
            print(f"blockflow {' '.join(line):18}{median([*BLOCKFLOW, *line], folder):6.2f} s")
        print(f"\n{'seconds':24}{'first tick, cold':>18}{'first tick, warm':>18}{'whole command':>16}")
        for number, (case, line) in enumerate(cases(folder).items()):
            if arguments.only in case:
                cache, sim = folder / f"cache{number}", ["sim", *line, "--out", f"{name}/out", "--overwrite"]
                first_tick = [sys.executable, "-c", UNTIL_THE_FIRST_TICK, *sim]
                cold, warm = seconds(first_tick, cache, 77), median(first_tick, cache, 77)
                whole = median([*BLOCKFLOW, *sim, "--steps", "1"], cache)
                print(f"{case:24}{cold:18.2f}{warm:18.2f}{whole:16.2f}", flush=True)


if __name__ == "__main__":
    main()
