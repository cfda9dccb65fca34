"""What each mechanism of the online learner is worth: the random plants again, with one of them turned off.

    python benchmarks/ablation.py --folder DIR     # also the diagrams in a folder

Prints the table of docs/learner_equations.md. Each row compiles the learner anew.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from plant_families import FAMILIES
from unknown_plants import LOST, Case, diagrams_in, run

from blockflow.blocks.identification.online import constants

NEVER = 1e6  # as a penalty or a threshold
WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the gentle start": {"FIRST_MOVE": 100.0, "SAFE_CHANGE": 100.0, "FIRST_FORESIGHT": 1000},
    "the stride": {"ROOM": NEVER},
    "the limit on probing": {"PROBE_SHARE": NEVER},
    "the holding of an input": {"HOLD": 0.0},
    "the foresight": {"FIRST_FORESIGHT": 1000},
    "the linear model for a stranded loop": {"FAR": NEVER},
    "the floor on the noise": {"MISFIT": 0.0},
    "the longer search after a surprise": {"TRIES_ON_SURPRISE": 0},
    "the products": {"MOST_PRODUCTS": 0},
    "the shapes": {"GROUP_PENALTY": NEVER},
    "all but one noise model of each order": {"NOISE_MODELS": tuple((m, 0.4, 0.0) for m in range(5))},
    "the lesser weight of a sample at rest": {"QUIET": 1e-12},
    "the hypotheses about the start": {"START_PENALTY": NEVER},
}


def outcomes(model: str, changes: dict[str, Any], plants: list[str], seeds: range) -> np.ndarray:
    """[without and with noise, plants, seeds, cost and farthest output]. It needs a process of its own."""
    vars(constants).update(changes)
    noises = [False] if model == "true" else [False, True]
    cases = [[Case(plant, model, is_noisy=noisy, rounds=1) for plant in plants] for noisy in noises]
    return np.array([[[run(case, seed) for seed in seeds] for case in row] for row in cases])


def cell(learned: np.ndarray, known: np.ndarray) -> str:
    ratios = np.minimum(learned[..., 0] / known[..., 0], LOST)
    return f"{np.exp(np.log(ratios).mean()):.2f} ({np.count_nonzero(learned[..., 1] > 1)})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--folder", type=Path, help="its diagrams that have a block `ref`")
    parser.add_argument("--seeds", type=int, default=10, help="runs of each family or diagram")
    parser.add_argument("--first-seed", type=int, default=1000, help="beyond those used for tuning")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    plants, groups = list(FAMILIES), {"families": slice(len(FAMILIES))}
    if given.folder:
        plants, groups["folder"] = plants + diagrams_in(given.folder), slice(len(FAMILIES), None)

    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(given.jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        known = pool.submit(outcomes, "true", {}, plants, seeds)
        rows = {name: pool.submit(outcomes, "learned", each, plants, seeds) for name, each in WITHOUT.items()}
        print(f"| without | {' | '.join(f'{name} | with noise' for name in groups)} |")
        print(f"|---|{'--:|--:|' * len(groups)}")
        for name, row in rows.items():
            cells = [
                cell(runs[part], known.result()[0, part]) for part in groups.values() for runs in row.result()
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
