"""Time MPPI for a differential drive on a cost map, with K = 1,024 and H = 100, beside the same step in JAX jit.

Both draw the noise, roll out by Euler's method, look the map up by bilinear interpolation, and average. JAX works in
float32. Each drives the same plant in closed loop, and is timed by the same clock.
"""

import argparse
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates
from linear_mpc import take_turns

import blockflow as bf

SAMPLES, HORIZON, DT, TEMPERATURE, WEIGHT = 1024, 100, 0.05, 1.0, 2.0
LIMITS, GOAL, AXIS = np.array([1.0, 2.0]), (9.0, 9.0), np.linspace(0, 10, 201)
OBSTACLES = (3, 3.4), (5, 6), (6.8, 6), (4.5, 2), (7.5, 8.6)
MAP = sum(100 * np.exp(-((AXIS[:, None] - x) ** 2 + (AXIS - y) ** 2) / 0.4) for x, y in OBSTACLES)
COST = {
    "cost": f"(y[0] - {GOAL[0]})^2 + (y[1] - {GOAL[1]})^2 + map(y[0], y[1])",
    "tables": {"map": {"x": AXIS, "y": AXIS, "z": MAP}},
    "R": WEIGHT,
}


@jax.jit
def mppi_step(key: Any, state: Any, plan: Any) -> tuple[Any, Any]:
    def cost(x: Any, y: Any) -> Any:
        cells = [x / AXIS[1], y / AXIS[1]]
        return (
            (x - GOAL[0]) ** 2 + (y - GOAL[1]) ** 2 + map_coordinates(jnp.asarray(MAP), cells, 1, "nearest")
        )

    def advance(carried: Any, u: Any) -> tuple[Any, None]:
        x, y, heading, total = carried
        return (
            x + DT * u[0] * jnp.cos(heading),
            y + DT * u[0] * jnp.sin(heading),
            heading + DT * u[1],
            total + cost(x, y),
        ), None

    key, own = jax.random.split(key)
    plan = jnp.concatenate([plan[1:], plan[-1:]])
    noise = (TEMPERATURE / WEIGHT) ** 0.5 * jax.random.normal(own, (HORIZON, 2, SAMPLES))
    inputs = jnp.clip(plan[..., None] + noise, -LIMITS[:, None], LIMITS[:, None])
    start = *(jnp.full(SAMPLES, entry) for entry in state), WEIGHT * jnp.einsum("hm,hmk->k", plan, noise)
    (x, y, _, total), _ = jax.lax.scan(advance, start, inputs)
    return key, jnp.clip(plan + noise @ jax.nn.softmax(-(total + cost(x, y)) / TEMPERATURE), -LIMITS, LIMITS)


class InJax(bf.Block):
    role = "controller"

    def ports(self) -> dict[str, bf.Port]:
        return {"x": bf.Input(3), "u": bf.Output(2)}

    def start(self, c: bf.Context) -> None:
        c.key, c.plan = jax.random.key(0), jnp.zeros((HORIZON, 2))

    def output(self, c: bf.Context, t: float) -> None:
        c.key, c.plan = mppi_step(c.key, c.x.astype(np.float32), c.plan)
        c.u[:] = np.asarray(c.plan)[0]


def drive(in_jax: bool) -> bf.Diagram:
    diagram = bf.Diagram(dt=DT, steps=300)
    rates = {"x": "speed*cos(heading)", "y": "speed*sin(heading)", "heading": "turn"}
    diagram.add(
        "plant",
        "Plant",
        states={"x": 1, "y": 1, "heading": 0},
        inputs=["speed", "turn"],
        derivatives=rates,
        method="euler",
    )
    diagram.add("cost", "Cost", **COST)
    if in_jax:
        diagram.add("ctrl", InJax)
    else:
        diagram.add(
            "ctrl",
            "MPPI",
            samples=SAMPLES,
            horizon=HORIZON,
            temperature=TEMPERATURE,
            u_min=-LIMITS,
            u_max=LIMITS,
            **COST,
        )
    diagram.connect(
        "plant.y -> ctrl.x" if in_jax else "plant.model -> ctrl.model",
        "ctrl -> plant, cost.u",
        "plant.y -> cost.y",
    )
    return diagram


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="turns behind each median")
    ours, theirs = take_turns({"MPPI": drive(False), "JAX": drive(True)}, parser.parse_args().rounds)
    print(f"  JAX / MPPI: {theirs / ours:.2f}")


if __name__ == "__main__":
    main()
