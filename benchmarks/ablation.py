"""What each mechanism of the online learner is worth: the random plants again, with one of them turned off.

Prints the table of docs/learner_equations.md. Each row compiles the learner anew.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from plant_families import FAMILIES
from unknown_plants import LOST, Case, run

from blockflow.blocks.identification.online import constants

NEVER = 1e6  # as a penalty
WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the gentle start": {"FIRST_MOVE": 100.0, "SAFE_CHANGE": 100.0, "FIRST_FORESIGHT": 1000},
    "the stride": {"STRIDE": (100.0, 0.0)},
    "the floor on the noise": {"MISFIT": 0.0},
    "the longer search after a surprise": {"TRIES_ON_SURPRISE": 0},
    "the products": {"MOST_PRODUCTS": 0},
    "the shapes": {"GROUP_PENALTY": NEVER},
    "all but one noise model of each order": {"NOISE_MODELS": tuple((m, 0.4, 0.0) for m in range(5))},
    "the lesser weight of a sample at rest": {"QUIET": 1e-12},
    "the hypotheses about the start": {"START_PENALTY": NEVER},
    "the hypotheses of an integrator": {"INTEGRATION_PENALTY": NEVER},
}


def outcomes(model: str, changes: dict[str, Any], seeds: range) -> np.ndarray:
    """[without and with noise, plants, cost and farthest output]. It needs a process of its own."""
    vars(constants).update(changes)
    cases = [
        [Case(family, model, is_noisy=noisy, rounds=1) for family in FAMILIES] for noisy in (False, True)
    ]
    return np.array([[run(case, seed) for case in row for seed in seeds] for row in cases])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="plants of each family")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)

    os.environ["NUMBA_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(given.jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        known = pool.submit(outcomes, "true", {}, seeds)
        rows = {name: pool.submit(outcomes, "learned", changes, seeds) for name, changes in WITHOUT.items()}
        print("| without | cost | out of range | cost, noise | out of range, noise |\n|---|--:|--:|--:|--:|")
        for name, row in rows.items():
            ratios = np.minimum(row.result()[..., 0] / known.result()[0, :, 0], LOST)
            means, outside = np.exp(np.log(ratios).mean(axis=1)), (row.result()[..., 1] > 1).sum(axis=1)
            print(f"| {name} | {means[0]:.3f} | {outside[0]} | {means[1]:.3f} | {outside[1]} |", flush=True)


if __name__ == "__main__":
    main()
