"""Swing-ups learned from scratch, episode by episode: Gymnasium's Pendulum-v1, and a cart-pole.

Prints the table of docs/learning.md. Needs `pip install gymnasium`.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import blockflow as bf

STEPS, DT = 200, 0.05


class CartPole:
    """Gymnasium's cart and pole, from hanging down, with a continuous force. It is seen as position, velocity, the
    angle's cosine and sine, and its rate.
    """

    def reset(self, seed: int) -> tuple[np.ndarray, None]:
        self._state = np.random.default_rng(seed).normal([0, 0, np.pi, 0], 0.05)
        return self._seen(), None

    def step(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        y = self._seen()
        reward = -(1 - y[2] + 0.1 * y[0] ** 2 + 0.01 * y[1] ** 2 + 0.005 * y[4] ** 2 + 0.0005 * u[0] ** 2)
        for _ in range(2):
            self._state += DT / 2 * self._slope(self._state + DT / 4 * self._slope(self._state, u[0]), u[0])
        return self._seen(), reward

    def _seen(self) -> np.ndarray:
        x, v, a, w = self._state
        return np.array([x, v, np.cos(a), np.sin(a), w])

    @staticmethod
    def _slope(state: np.ndarray, force: float) -> np.ndarray:
        _, v, a, w = state
        push = (force + 0.05 * w**2 * np.sin(a)) / 1.1
        turn = (9.8 * np.sin(a) - np.cos(a) * push) / (0.5 * (4 / 3 - 0.1 * np.cos(a) ** 2 / 1.1))
        return np.array([v, push - 0.05 * turn * np.cos(a) / 1.1, w, turn])


class Task(NamedTuple):
    """`equations` are for the controller that knows the plant, whose state is the angle in place of cos and sin."""

    y_range: list[list[float]]
    u_max: float
    cost: str
    R: float
    equations: dict[str, Any]


TASKS = {
    "Pendulum-v1": Task(
        [[-1, 1], [-1, 1], [-8, 8]],
        2,
        "atan2(y[1], y[0])^2 + 0.1*y[2]^2",
        0.002,
        {
            "states": {"a": 0, "w": 0},
            "terms": {"later": "clip(w + (15*sin(a) + 3*u)*0.05, -8, 8)"},
            "next": {"a": "a + 0.05*later", "w": "later"},
            "outputs": ["cos(a)", "sin(a)", "w"],
        },
    ),
    "cart-pole": Task(
        [[-3, 3], [-5, 5], [-1, 1], [-1, 1], [-10, 10]],
        10,
        "1 - y[2] + 0.1*y[0]^2 + 0.01*y[1]^2 + 0.005*y[4]^2",
        0.001,
        {
            "states": {"x": 0, "v": 0, "a": 0, "w": 0},
            "terms": {
                "push": "(u + 0.05*w^2*sin(a))/1.1",
                "turn": "(9.8*sin(a) - cos(a)*push)/(0.5*(4/3 - 0.1*cos(a)^2/1.1))",
            },
            "derivatives": {"x": "v", "v": "push - 0.05*turn*cos(a)/1.1", "a": "w", "w": "turn"},
            "outputs": ["x", "v", "cos(a)", "sin(a)", "w"],
        },
    ),
}


def loop(task: Task) -> bf.Diagram:
    diagram = bf.Diagram(dt=DT, steps=STEPS)
    diagram.add("ctrl", "MPPI", horizon=25, cost=task.cost, R=task.R, u_min=-task.u_max, u_max=task.u_max)
    return diagram


def with_true_model(task: Task, y: np.ndarray, seed: int) -> float:
    """The return of an episode from the observation y."""
    diagram = loop(task)
    diagram.add("plant", "Plant", inputs=["u"], **task.equations)
    diagram.set({"plant.x0": [*y[:-3].tolist(), float(np.arctan2(y[-2], y[-3])), float(y[-1])]})
    diagram.add("cost", "Cost", cost=task.cost, R=task.R)
    diagram.connect("plant.model -> ctrl.model", "plant.y -> cost.y", "ctrl.u -> plant.u, cost.u")
    return -diagram.run(seed=seed).metrics["cost"]


def returns(name: str, model: str, seed: int, episodes: int, announces: bool = True) -> list[float]:
    task, starts = TASKS[name], range(1000 * seed, 1000 * seed + episodes)
    env: Any = CartPole() if name == "cart-pole" else gymnasium.make(name)
    if model == "true":
        return [with_true_model(task, env.reset(seed=start)[0], seed) for start in starts]
    diagram = loop(task)
    diagram.add("rig", "External", outputs=len(task.y_range))
    diagram.add("esn", "FeedbackESN", u_range=[-task.u_max, task.u_max], y_range=task.y_range)
    diagram.add("rls", "RLS")
    diagram.connect(
        "rig.y -> esn.y, rls.y",
        "esn.features -> rls.features",
        "rls.model -> ctrl.model",
        "ctrl.u -> rig.u, esn.u",
    )
    totals = []
    with diagram.start(seed=seed) as session:
        for start in starts:
            y, total = env.reset(seed=start)[0], 0.0
            if announces:
                session.new_episode()
            for _ in range(STEPS):
                y, reward, *_ = env.step(session.step(y))
                total += reward
            totals.append(total)
    return totals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0, help="develop on 100 and above")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    seeds, episodes = range(given.first_seed, given.first_seed + given.seeds), given.episodes
    rows = {
        "learned": ("learned", True),
        "learned, resets not announced": ("learned", False),
        "true": ("true", True),
    }

    os.environ["NUMBA_NUM_THREADS"] = "1"
    print(
        f"| task | model | {' | '.join(f'episode {n + 1}' for n in range(episodes))} |\n|---|---|{'--:|' * episodes}"
    )
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for task in TASKS:
            for label, (model, announces) in rows.items():
                jobs = [pool.submit(returns, task, model, seed, episodes, announces) for seed in seeds]
                totals = np.array([job.result() for job in jobs])
                cells = (f"{column.mean():.1f} ({column.min():.0f})" for column in totals.T)
                print(f"| {task} | {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
