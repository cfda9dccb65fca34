"""How far the outputs pass their bounds while MPPI and UMPPI learn random plants from scratch.

The bounds lie 5% of the range beyond the extremes of the set points. Prints a table of docs/learning.md.
"""

import argparse
import functools
import itertools
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import plant_families
from unknown_plants import NOISE

MARGIN = 0.05  # this and all distances are shares of y_range
HARMFUL = 0.02
STABLE = ["linear", "multivariable", "curved", "mechanical", "coupled", "sensitive", "steep"]


def run(controller: str, is_noisy: bool, knows_rest: bool, case: tuple[str, int]) -> tuple[float, float]:
    """The cost of a round, and the farthest that an output went beyond its bounds."""
    loop, _, ranges = plant_families.loop(*case)
    levels, span = plant_families.problem(*case)[0].levels, np.diff(ranges["y_range"]).ravel()
    low, high = levels.min(axis=0) - MARGIN * span, levels.max(axis=0) + MARGIN * span
    loop.set({"ctrl.type": controller, "ctrl.y_min": low.tolist(), "ctrl.y_max": high.tolist()})
    loop.set({"sensor.sd": (is_noisy * NOISE * span).tolist()})
    if knows_rest:
        loop.set({"ctrl.u0": 0})
    result = loop.run(seed=case[1], engine="python")
    y = result["scope.y"].reshape(len(result.t), -1)
    return result.metrics["cost"], (np.maximum(low - y, y - high) / span).max(initial=0.0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="plants of each family")
    parser.add_argument("--first-seed", type=int, default=0, help="develop on 100 and above")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    cases = [(family, given.first_seed + seed) for family in STABLE for seed in range(given.seeds)]

    os.environ["NUMBA_NUM_THREADS"] = "1"
    print(
        f"| `u0` | sensor | controller | runs beyond by {HARMFUL:.0%} | mean largest violation | cost ÷ MPPI's |"
    )
    print("|---|---|---|--:|--:|--:|")
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for knows_rest, is_noisy in itertools.product((True, False), (False, True)):
            start, sensor = "at rest" if knows_rest else "mid-range", "noisy" if is_noisy else "exact"
            runs = {
                name: np.array(list(pool.map(functools.partial(run, name, is_noisy, knows_rest), cases))).T
                for name in ("MPPI", "UMPPI")
            }
            for name, (costs, excess) in runs.items():
                ratio, count = np.exp(np.log(costs / runs["MPPI"][0]).mean()), (excess > HARMFUL).sum()
                figures = f"{count} of {len(cases)} | {excess.mean():.1%} | {ratio:.2f}"
                print(f"| {start} | {sensor} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
