"""How close QPMPC and MPPI come to exact MPC on the true model, and how often MPPI swings the pendulum up."""

import argparse

import numpy as np

import blockflow as bf

# Closed-loop costs of exact nonlinear MPC, from an independent solver.
EXACT = {("duffing", 10): 2085, ("duffing", 30): 1969, ("four_tank", 10): 1125, ("four_tank", 30): 972}


def mean_cost(name: str, settings: dict[str, object], seeds: int) -> float:
    diagram = bf.load(name, variant="true_model")
    diagram.set(settings)
    return float(np.mean([diagram.run(seed=seed).metrics["cost"] for seed in range(seeds)]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = parser.parse_args().seeds
    print("| on the true model | exact MPC | QPMPC, trajectory | MPPI, auto |\n|---|---|---|---|")
    for (name, horizon), exact in EXACT.items():
        qpmpc = mean_cost(
            name, {"ctrl.horizon": horizon, "ctrl.type": "QPMPC", "ctrl.linearize": "trajectory"}, 1
        )
        mppi = mean_cost(name, {"ctrl.horizon": horizon}, seeds)
        costs = " | ".join(f"{cost:,.0f} ({cost / exact - 1:+.1%})" for cost in (qpmpc, mppi))
        print(f"| {name}, H = {horizon} | {exact:,} | {costs} |")
    angles = [bf.load("pendulum").run(seed=seed)["scope.y"][-40:, 0] for seed in range(seeds)]
    upright = sum(np.cos(last).max() < -0.98 for last in angles)
    print(f"\npendulum: upright, within 0.2 rad for the last two seconds, on {upright} of {seeds} seeds")


if __name__ == "__main__":
    main()
