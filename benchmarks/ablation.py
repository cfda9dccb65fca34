"""What each mechanism of the online learner is worth: the random plants again, with one of them turned off.

    python benchmarks/ablation.py --folder DIR     # also the diagrams in a folder

The second round of each run has a load or a changed plant. Prints the table of docs/learner_equations.md.
Each row compiles the learner anew.
"""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from plant_families import FAMILIES
from unknown_plants import LOST, UPSETS, Case, diagrams_in, run

from blockflow.blocks.identification.online import constants

NEVER = 1e6  # as a penalty or a threshold
WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the gentle start": {"FIRST_MOVE": 100.0, "SAFE_CHANGE": 100.0, "FIRST_FORESIGHT": 1000},
    "the stride": {"ROOM": NEVER},
    "the limit on probing": {"PROBE_SHARE": NEVER},
    "the holding of an input": {"HOLD": 0.0},
    "the foresight": {"FIRST_FORESIGHT": 1000},
    "the leeway after an upset": {"LEEWAY": 0.0},
    "the return of probing": {"PINNED_RATE": 0.0},
    "the linear model for a stranded loop": {"FAR": NEVER},
    "the floor on the noise": {"MISFIT": 0.0},
    "the longer search after a surprise": {"TRIES_ON_SURPRISE": 0},
    "the nonlinear terms": {"MOST_PRODUCTS": 0, "GROUP_PENALTY": NEVER},
    "all but one noise model of each order": {"NOISE_MODELS": tuple((m, 0.4, 0.0) for m in range(5))},
    "the lesser weight of a sample at rest": {"QUIET": 1e-12},
    "the step in the load": {"STARTLING": math.inf},
    "the fading of a changed plant's data": {"FADING": 1.0},
    "the hypotheses about the start": {"START_PENALTY": NEVER},
}
CLEARLY = 1.5  # times the cost of the same run with nothing turned off


def upset_of(seed: int) -> str:
    return list(UPSETS)[seed // 2 % 2]


def outcomes(model: str, changes: dict[str, Any], plants: list[str], seeds: range) -> np.ndarray:
    """[without and with noise, plants, seeds, what `run` returns]. It needs a process of its own."""
    vars(constants).update(changes)

    def costs(plant: str, is_noisy: bool, seed: int) -> list[float]:
        upset = "" if model == "true" else upset_of(seed)
        return run(Case(plant, model, is_noisy=is_noisy, upset=upset), seed)

    noises = [False] if model == "true" else [False, True]
    return np.array([[[costs(plant, noisy, seed) for seed in seeds] for plant in plants] for noisy in noises])


def cell(ratios: np.ndarray, usual: np.ndarray) -> str:
    worse, better = np.count_nonzero(ratios > CLEARLY * usual), np.count_nonzero(usual > CLEARLY * ratios)
    return f"{np.exp(np.log(ratios).mean()):.2f}" + f" ({worse}, {better})" * (ratios is not usual)


def columns(learned: np.ndarray, known: np.ndarray, seeds: range) -> list[np.ndarray]:
    ratios = np.minimum(learned[..., :2] / known[..., :2], LOST)
    upsets = np.array([upset_of(seed) for seed in seeds])
    return [*ratios[..., 0], *(ratios[:, :, upsets == upset, 1] for upset in UPSETS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="its diagrams that have a block `ref`")
    parser.add_argument("--seeds", type=int, default=12, help="runs of each family or diagram")
    parser.add_argument("--first-seed", type=int, default=1000, help="beyond those used for tuning")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    plants = [*FAMILIES, *(diagrams_in(given.folder) if given.folder else [])]

    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(given.jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        known = pool.submit(outcomes, "true", {}, plants, seeds)
        rows = {name: pool.submit(outcomes, "learned", each, plants, seeds) for name, each in WITHOUT.items()}
        print(f"| without | first round | with noise | {' | '.join(UPSETS)} | out |\n|---|{'--:|' * 5}")
        found = {}
        for name, row in rows.items():
            found[name] = columns(row.result(), known.result(), seeds)
            cells, outside = map(cell, found[name], found["nothing"]), (row.result()[..., -1] > 1).sum()
            print(f"| {name} | {' | '.join(cells)} | {outside} |", flush=True)


if __name__ == "__main__":
    main()
