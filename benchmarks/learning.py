"""How close the online learner comes to knowing the plant, and when UMPPI is worth its time.

Prints the tables of docs/learning.md, in about ten minutes on two cores. Every cost is that of the true output.
"""

import argparse
import functools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

import blockflow as bf

FOLDER = Path(__file__).parent / "problems"
PAPERS = {"duffing": [-2, 2], "four_tank": [10, 14]}  # with the y_range of their variant `feedback`
PROBLEMS = [*PAPERS, *sorted(path.stem for path in FOLDER.glob("*.yaml"))]
BOUNDED_PROBLEMS = ["duffing", "heater", "inverted_pendulum", "two_masses"]
CONTROLLERS: dict[str, dict[str, Any]] = {
    "QPMPC": {"ctrl.type": "QPMPC"},
    "MPPI": {},
    "UMPPI": {"ctrl.type": "UMPPI"},
    "UMPPI, paper": {"ctrl.type": "UMPPI", "ctrl.weighting": "paper"},
    "UMPPI, cvar": {"ctrl.type": "UMPPI", "ctrl.weighting": "cvar"},
}
NOISE = 0.01  # the sensor's standard deviation, as a share of y_range
MARGIN = 0.02  # of output bounds beyond the set points and the start, in the same measure


class Case(NamedTuple):
    problem: str
    controller: str
    knows_plant: bool = False
    is_noisy: bool = False
    changes: bool = False
    is_bounded: bool = False


class Outcome(NamedTuple):
    """violations: samples beyond the bounds. excess: the farthest of them, as a share of y_range."""

    cost: float
    violations: float = 0.0
    excess: float = 0.0
    cpu_ms: float = 0.0


Runs = Callable[[Case], np.ndarray]  # a row for each field of Outcome, a column for each seed


def source(problem: str) -> dict[str, Any]:
    return yaml.safe_load((FOLDER / f"{problem}.yaml").read_text(encoding="utf-8"))


def span(problem: str) -> np.ndarray:
    y_range = PAPERS.get(problem) or source(problem)["blocks"]["esn"]["y_range"]
    return np.diff(y_range).squeeze()


@functools.cache
def bounds(problem: str) -> tuple[float, float]:
    result = build(Case(problem, "QPMPC", knows_plant=True)).run()
    wanted, margin = np.append(result["scope.ref"], result["scope.y"][0]), MARGIN * span(problem)
    return float(wanted.min() - margin), float(wanted.max() + margin)


def build(case: Case) -> bf.Diagram:
    is_papers = case.problem in PAPERS
    loop = (
        bf.load(case.problem, variant="feedback") if is_papers else bf.load(FOLDER / f"{case.problem}.yaml")
    )
    loop.set(CONTROLLERS[case.controller])
    if case.knows_plant:
        loop.remove("esn")
        loop.remove("rls")
        loop.connect("plant.model -> ctrl.model")
    if case.is_noisy:
        loop.add("sensor", "Noise", sd=(NOISE * span(case.problem)).tolist())
        loop.set({"wires": ["plant.y -> sensor.u", "sensor -> esn.y, rls.y"]})
    if case.changes:  # the run is twice as long, and counts from the second set point after the change
        steps = source(case.problem)["steps"]
        loop.set({"steps": 2 * steps, "change_at": f"{0.9 * steps}*dt", "cost.offset": f"{1.25 * steps}*dt"})
    if case.is_bounded:
        loop.set(dict(zip(("ctrl.y_min", "ctrl.y_max"), bounds(case.problem), strict=True)))
    return loop


def run(case: Case, seed: int) -> Outcome:
    loop, started = build(case), time.process_time()
    try:
        result = loop.run(seed=seed, engine="python")
    except bf.RunError:
        return Outcome(np.nan)
    cpu_ms = 1e3 * (time.process_time() - started) / len(result.t)
    if not case.is_bounded:
        return Outcome(result.metrics["cost"], cpu_ms=cpu_ms)
    (low, high), y = bounds(case.problem), result["scope.y"]
    excess = np.maximum(low - y, y - high).clip(0) / span(case.problem)
    return Outcome(result.metrics["cost"], np.count_nonzero(excess), excess.max(), cpu_ms)


def ratio(runs: Runs, case: Case) -> str:
    """The mean cost, and the worst, over the mean cost of the same controller on the true model and state."""
    known = Case(case.problem, case.controller.replace("UMPPI", "MPPI"), True, changes=case.changes)
    costs = runs(case)[0] / runs(known)[0].mean()
    failed = f", {np.isnan(costs).sum()} failed" * bool(np.isnan(costs).any())
    return f"{np.nanmean(costs):.2f} ({np.nanmax(costs):.2f}){failed}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    yield f"\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}"
    yield from (f"| {' | '.join(row)} |" for row in rows)


def papers(runs: Runs, problems: Sequence[str]) -> Iterator[str]:
    def row(problem: str) -> list[str]:
        cases = [Case(problem, name) for name in ("QPMPC", "MPPI", "UMPPI")] + [Case(problem, "MPPI", True)]
        return [problem, *(f"{runs(case)[0].mean():,.0f} ({runs(case)[0].max():,.0f})" for case in cases)]

    rows = (row(problem) for problem in problems if problem in PAPERS)
    return table(["cost", "QPMPC", "MPPI", "UMPPI", "MPPI, true model"], rows)


def suite(runs: Runs, problems: Sequence[str]) -> Iterator[str]:
    def row(problem: str) -> list[str]:
        cases = [Case(problem, name) for name in ("QPMPC", "MPPI", "UMPPI")]
        cases += [Case(problem, name, is_noisy=True) for name in ("QPMPC", "MPPI")]
        changed = "" if problem in PAPERS else ratio(runs, Case(problem, "QPMPC", changes=True))
        return [problem, *(ratio(runs, case) for case in cases), changed]

    header = ["problem", "QPMPC", "MPPI", "UMPPI", "QPMPC, noise", "MPPI, noise", "QPMPC, changed"]
    return table(header, map(row, problems))


def umppi(runs: Runs, problems: Sequence[str]) -> Iterator[str]:
    def row(problem: str, controller: str) -> list[str]:
        cost, violations, excess, cpu_ms = runs(Case(problem, controller, is_noisy=True, is_bounded=True))
        figures = (
            f"{cost.mean():,.0f}",
            f"{cost.max():,.0f}",
            f"{violations.mean():.1f}",
            f"{excess.mean():.1%}",
        )
        return [problem, controller, *figures, f"{np.median(cpu_ms):.2f}"]

    header = ["problem", "controller", "mean cost", "worst cost", "violations", "farthest", "CPU ms a tick"]
    chosen = [problem for problem in problems if problem in BOUNDED_PROBLEMS]
    return table(
        header, (row(problem, name) for problem in chosen for name in CONTROLLERS if name != "QPMPC")
    )


def endurance(ticks: int) -> Iterator[str]:
    """A noisy heater with lost samples, whose gain changes half way, learned with forgetting."""
    loop = build(Case("heater", "QPMPC", is_noisy=True))
    loop.add("line", "Dropout", probability=0.01)
    loop.set({"wires": ["sensor -> line", "line -> esn.y, rls.y"]})
    loop.set({"steps": ticks, "rls.forgetting": 0.995, "change_at": f"{ticks // 2}*dt"})
    result = loop.run(engine="python")
    tenths = np.array_split(result["scope.y"] - result["scope.ref"], 10)
    rms = [f"{np.sqrt(np.mean(errors**2)):.2f}" for errors in tenths]
    return table(["tenth of the run", *map(str, range(1, 11))], [["RMS error, K", *rms]])


TABLES = {function.__name__: function for function in (papers, suite, umppi)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0, help="develop on 100 and above")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--endurance", type=int, metavar="TICKS", help="one long run, instead of the tables")
    given = parser.parse_args()
    if given.endurance:
        print(*endurance(given.endurance), sep="\n")
        return

    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:

        @functools.cache
        def runs(case: Case) -> np.ndarray:
            count = 1 if case.knows_plant and case.controller == "QPMPC" else given.seeds  # nothing is random
            seeds = range(given.first_seed, given.first_seed + count)
            return np.array(list(pool.map(run, [case] * count, seeds))).T

        for name in given.tables:
            for line in TABLES[name](runs, given.problems):
                print(line, flush=True)


if __name__ == "__main__":
    main()
