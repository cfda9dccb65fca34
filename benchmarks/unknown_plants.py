"""The online learner on plants that it was not made for, beside adaptive linear MPC.

    python benchmarks/unknown_plants.py                  # families of random plants, one plant for each seed
    python benchmarks/unknown_plants.py --folder DIR     # the diagrams in a folder, such as plants from the literature

A diagram needs the blocks of plant_families.loop. It is run through its set points twice, and each round's cost is
divided by that of nonlinear MPC on the true model and state. Prints the tables of docs/learning.md.
"""

import argparse
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import plant_families
import yaml
from arx import ARX

import blockflow as bf

NOISE = 0.01  # the sensor's standard deviation, as a share of y_range
LOST = 20  # times the true model's cost in a round
QPMPC = {"ctrl.type": "QPMPC", "ctrl.linearize": "trajectory"}
# The baseline's settings are the best of a small grid on the families.
ARX_LAGS, ARX_P0 = {"output_lags": 2, "input_lags": 9}, 100.0
# What the plant gets in the second round, where `late` is the time in rounds. The seeds take the sizes in turn.
UPSETS = {
    "load": ("{u} + {size}*{half_range}*(abs({late} - 1.35) < 0.25)", (0.2, -0.2)),
    "change": ("{middle} + ({u} - {middle})*({size} if {late} > 1.1 else 1)", (0.6, 1.6)),
}


class Case(NamedTuple):
    """`plant` is a family's name or a diagram's path, `model` is learned, arx or true, and `upset` is in UPSETS."""

    plant: str
    model: str = "learned"
    controller: str = "QPMPC"
    is_noisy: bool = False
    rounds: int = 2
    upset: str = ""


Runs = Callable[
    [Case], np.ndarray
]  # for each seed: the cost of each round, then the farthest output in half ranges


def source(plant: str, seed: int) -> tuple[bf.Diagram, int, dict[str, Any]]:
    """The diagram, the samples in a round, and the learner's ranges."""
    if plant in plant_families.FAMILIES:
        return plant_families.loop(plant, seed)
    text = yaml.safe_load(Path(plant).read_text(encoding="utf-8"))
    return bf.load(plant), text["steps"], {key: text["blocks"]["esn"][key] for key in ("u_range", "y_range")}


def diagrams_in(folder: Path) -> list[str]:
    files = sorted(folder.glob("*.yaml"))
    return [str(file) for file in files if "ref" in yaml.safe_load(file.read_bytes())["blocks"]]


def add_upset(loop: bf.Diagram, upset: str, seed: int, samples: int, u_range: Any) -> None:
    form, sizes = UPSETS[upset]
    shared = {"size": sizes[seed % len(sizes)], "late": f"t/dt/{samples}"}
    entries = [
        form.format(u=f"u[{i}]", middle=(high + low) / 2, half_range=(high - low) / 2, **shared)
        for i, (low, high) in enumerate(np.reshape(u_range, (-1, 2)))
    ]
    loop.add("upset", "Expression", expression=entries)
    loop.set({"wires": ["ctrl.u -> upset -> plant.u"]})


def run(case: Case, seed: int) -> list[float]:
    loop, samples, ranges = source(case.plant, seed)
    low, high = np.reshape(ranges["y_range"], (-1, 2)).T
    loop.set(QPMPC if case.controller == "QPMPC" else {"ctrl.type": case.controller})
    loop.set({"sensor.sd": (case.is_noisy * NOISE * (high - low)).tolist()})
    loop.connect("cost -> scope.cost")
    if case.upset:
        add_upset(loop, case.upset, seed, samples, ranges["u_range"])
    if case.model != "learned":
        loop.remove("esn")
    if case.model == "true":
        loop.remove("rls")
        loop.connect("plant.model -> ctrl.model")
    if case.model == "arx":
        loop.add("arx", ARX, **ranges, **ARX_LAGS)
        loop.set({"rls.P0": ARX_P0, "ctrl.linearize": "point"})
        loop.connect("sensor -> arx.y", "ctrl.u -> arx.u", "arx.features -> rls.features")
    try:
        result = loop.run(seed=seed, steps=case.rounds * samples, engine="python")
    except bf.RunError:
        return [np.inf] * (case.rounds + 1)
    y = result["scope.y"].reshape(len(result.t), -1)
    costs = np.diff(result["scope.cost"][samples - 1 :: samples], prepend=0)
    return [*costs, np.abs((2 * y - low - high) / (high - low)).max()]


def ratios(runs: Runs, case: Case) -> np.ndarray:
    """[seeds, rounds], with a lost run at LOST."""
    return np.minimum(runs(case)[:, :-1] / runs(Case(case.plant, "true"))[:, : case.rounds], LOST)


def table(runs: Runs, plants: Sequence[str], columns: dict[str, dict[str, Any]]) -> Iterator[str]:
    """Geometric means over the seeds, round by round."""
    yield f"\n| plant | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}"
    means = np.empty((len(plants), len(columns)), object)
    for row, plant in enumerate(plants):
        cells = []
        for column, options in enumerate(columns.values()):
            case = Case(plant, **options)
            each, outside = ratios(runs, case), np.count_nonzero(runs(case)[:, -1] > 1)
            means[row, column], lost = np.log(each).mean(axis=0), np.count_nonzero(each.max(axis=1) == LOST)
            notes = [f"{outside} out"] * bool(outside) + [f"{lost} lost"] * bool(lost)
            cells.append(_rounds(means[row, column]) + f" ({', '.join(notes)})" * bool(notes))
        yield f"| {Path(plant).stem} | {' | '.join(cells)} |"
    yield f"| all | {' | '.join(map(_rounds, means.mean(axis=0)))} |"


def _rounds(logarithms: np.ndarray) -> str:
    return " / ".join(f"{ratio:.2f}" for ratio in np.exp(logarithms))


COLUMNS: dict[str, dict[str, Any]] = {
    "QPMPC": {},
    "MPPI": {"controller": "MPPI"},
    "ARX": {"model": "arx"},
    "QPMPC, noise": {"is_noisy": True, "rounds": 1},
    "ARX, noise": {"model": "arx", "is_noisy": True, "rounds": 1},
}


def runner(pool: ProcessPoolExecutor, seeds: range) -> Runs:
    @functools.cache
    def runs(case: Case) -> np.ndarray:
        is_random = case.model != "true" or case.plant in plant_families.FAMILIES
        return np.array(list(pool.map(functools.partial(run, case), seeds if is_random else seeds[:1])))

    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="its diagrams that have a block `ref`")
    parser.add_argument("--columns", nargs="+", choices=COLUMNS, default=list(COLUMNS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0, help="develop on 100 and above")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    plants = diagrams_in(given.folder) if given.folder else list(plant_families.FAMILIES)

    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        runs = runner(pool, range(given.first_seed, given.first_seed + given.seeds))
        for line in table(runs, plants, {name: COLUMNS[name] for name in given.columns}):
            print(line, flush=True)


if __name__ == "__main__":
    main()
