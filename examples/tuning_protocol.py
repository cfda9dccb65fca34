"""The tuning protocol of arXiv 2509.03839, on the Duffing oscillator.

1. On the nominal plant under random input, search for the reservoir that predicts best.
2. On the nominal plant with that reservoir, search for the temperature that controls best.
3. On the changed plant and on fresh seeds, compare the controllers with those settings.

The paper gives neither its ranges nor its numbers of trials, so those are ours.
"""

import argparse
from pathlib import Path

import blockflow as bf

NOMINAL = {"plant.m": 1, "plant.k": 1, "plant.k_nl": 1, "plant.c": 1}
RESERVOIRS = {
    "esn.density": "0.05..1",
    "esn.spectral_radius": "0.1..1",
    "esn.leak": "0.01..1:log",
    "esn.input_scale": "0.01..3:log",
}


def identification() -> bf.Diagram:
    """Random input takes the controller's place, and the score is the error of each prediction."""
    diagram = bf.load("duffing")
    for name in ("ctrl", "ref", "cost"):
        diagram.remove(name)
    diagram.add("force", "Noise", distribution="uniform", low=-10, high=10)
    diagram.add("error", "RMSE")
    diagram.connect(
        "force -> plant.u, esn.u, scope.u", "plant.y -> error.ref", "rls.y_hat -> error.y, scope.y_hat"
    )
    return diagram


def main(arguments: list[str] | None = None) -> bf.Comparison:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=60, help="of the first search; the second has a third")
    parser.add_argument("--seeds", type=int, default=20, help="of the evaluation; searches use a fifth")
    parser.add_argument("--size", type=int, default=400, help="units in the reservoir")
    parser.add_argument("--samples", type=int, default=1000, help="rollouts in a control step")
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/protocol"))
    given = parser.parse_args(arguments)
    few = max(1, given.seeds // 5)
    run = {"steps": given.steps, "jobs": given.jobs}
    search = {"sampler": "random", "seeds": few, "check_seeds": few, **run}

    settings = {"esn.size": given.size}
    reservoir = bf.tune(
        identification(),
        RESERVOIRS,
        metric="error",
        trials=given.trials,
        settings=NOMINAL | settings,
        out=given.out / "reservoir",
        **search,
    )
    print(reservoir, end="\n\n")

    settings |= {**reservoir.best, "ctrl.samples": given.samples}
    temperature = bf.tune(
        "duffing",
        {"ctrl.temperature": "0.1..100:log"},
        variant="mppi",
        trials=max(2, given.trials // 3),
        settings=NOMINAL | settings,
        out=given.out / "temperature",
        **search,
    )
    print(temperature, end="\n\n")

    evaluation = bf.compare(
        "duffing",
        variants=["qpmpc", "mppi", "umppi"],
        seeds=range(2 * few, 2 * few + given.seeds),
        settings=settings | temperature.best,
        out=given.out / "evaluation",
        **run,
    )
    print(evaluation)
    return evaluation


if __name__ == "__main__":
    main()
