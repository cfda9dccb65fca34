"""Families of random plants, on which the online learner is developed. Each seed gives one plant and its set points.

Time is counted in samples. The plants are written for inputs and outputs of about ±1, and half of them are reverse
acting.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import blockflow as bf

LEVELS, HOLD = 4, 60  # set points in a round, and samples at each


class Problem(NamedTuple):
    plant: dict[str, Any]
    levels: np.ndarray  # [LEVELS, outputs]
    horizon: int
    inputs: int | None = None  # if fewer than the outputs
    ranges: np.ndarray | None = None  # of u and y, if not about the rest. u_ref is then the rest
    begins_lowest: bool = False


def _between(rng: np.random.Generator, low: float, high: float, size: Any = None) -> Any:
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _levels(rng: np.random.Generator, outputs: int) -> np.ndarray:
    """On alternate sides of zero, so that each is a real step."""
    sides = np.outer((-1) ** np.arange(LEVELS), rng.choice([-1, 1], outputs))
    return sides * rng.uniform(0.1, 0.6, (LEVELS, outputs))


def _equations(constants: dict[str, Any], **plant: Any) -> dict[str, Any]:
    return {"type": "Plant", "constants": {name: float(c) for name, c in constants.items()}, **plant}


def linear(rng: np.random.Generator) -> Problem:
    """Order one to three, perhaps oscillating, with dead time or an inverse response."""
    lag, damping = _between(rng, 2, 20), rng.uniform(0.2, 2)
    den = [lag, 1] if rng.random() < 0.3 else [(lag / 2) ** 2, damping * lag, 1]
    if rng.random() < 0.3:
        den = np.polymul(den, [lag * rng.uniform(0.1, 0.5), 1]).tolist()
    zero = [lag * rng.uniform(-0.3, 0.3)] * (len(den) > 2 and rng.random() < 0.3)
    num = rng.choice([-1, 1]) * _between(rng, 1.5, 6) * np.array([*zero, 1])
    delay = int(rng.integers(1, 9)) * (rng.random() < 0.5)
    plant = {"type": "TransferFunction", "continuous": True, "num": num.tolist(), "den": den, "delay": delay}
    return Problem(plant, _levels(rng, 1), 15 + delay)


def multivariable(rng: np.random.Generator, gain: float = 1.5) -> Problem:
    """Two or three inputs and outputs, in any pairing. Each path is a lag with a dead time of its own."""
    size = int(rng.choice([2, 2, 3]))
    while np.linalg.cond(gains := rng.normal(0, gain, (size, size))) > 12:
        pass
    lags = _between(rng, 4, 15) * _between(rng, 0.6, 1.6, gains.shape)
    delay = rng.integers(0, rng.choice([1, 4, 8]), gains.shape)
    plant = {
        "type": "TransferFunction",
        "continuous": True,
        "num": gains[..., None].tolist(),
        "den": np.stack([lags, np.ones_like(lags)], axis=-1).tolist(),
        "delay": delay.tolist(),
    }
    levels = _levels(rng, size) @ gains.T
    return Problem(plant, levels * min(1, 0.6 / np.abs(levels).max()), 15 + int(delay.max()))


def curved(rng: np.random.Generator) -> Problem:
    """A nonlinear valve, two lags, and a sensor whose gain may vary tenfold."""
    lag = _between(rng, 0.5, 15)
    constants = {
        "gain": rng.choice([-1, 1]) * _between(rng, 1.2, 3),
        "cubic": rng.uniform(0, 1) * (rng.random() < 0.6),
        "square": rng.uniform(-0.3, 0.3),
        "steep": _between(rng, 0.5, 10),
        "middle": rng.uniform(-0.3, 0.3),
        "first": 1 - np.exp(-1 / lag),
        "second": 1 - np.exp(-1 / (lag * rng.uniform(0.05, 0.5))),
    }
    plant = _equations(
        constants,
        states={"x": 0, "y": 0},
        inputs=["u"],
        terms={
            "flow": "gain*((1 - cubic)*(u + square*u^2) + cubic*u^3)",
            "later": "x + first*(flow - x)",
            "z": "steep*(later - middle)",
            "read": "log(z + sqrt(z^2 + 1))/log(steep + sqrt(steep^2 + 1))",
        },
        next={"x": "later", "y": "y + second*(read - y)"},
        outputs=["y"],
    )
    return Problem(plant, _levels(rng, 1), 10)


def mechanical(rng: np.random.Generator) -> Problem:
    """A mass on a nonlinear spring that may push it away, with damping and gain that vary with the position."""
    constants = {
        "rate": _between(rng, 0.06, 0.3),
        "spring": rng.uniform(-1, 1),
        "cubic": rng.uniform(0, 1),
        "damping": rng.uniform(0, 1),
        "drag": rng.uniform(0, 1),
        "gain": rng.choice([-1, 1]) * _between(rng, 2.5, 6),
        "slope": rng.uniform(-0.6, 0.6),
        "load": rng.uniform(-0.3, 0.3),
    }
    force = "gain*exp(slope*tanh(x))*u + load - spring*x - cubic*x^3 - (damping + drag*x^2)*v"
    plant = _equations(
        constants,
        states={"x": 0, "v": 0},
        inputs=["u"],
        derivatives={"x": "rate*v", "v": f"rate*({force})"},
        substeps=2,
        outputs=["x"],
    )
    return Problem(plant, _levels(rng, 1), 15)


def coupled(rng: np.random.Generator) -> Problem:
    """Two outputs that multiply each other and the inputs."""
    turn = rng.uniform(0, 2 * np.pi)
    gain, lag = _between(rng, 2, 4), _between(rng, 4, 20)
    constants = {"c": gain * np.cos(turn), "s": gain * np.sin(turn), "lag": lag}
    constants |= dict(zip(("p", "q", "r", "w"), rng.uniform(-0.7, 0.7, 4), strict=True))
    plant = _equations(
        constants,
        states={"a": 0, "b": 0},
        inputs=["u", "v"],
        derivatives={
            "a": "(-a + p*b*tanh(2*a) + (c*u - s*v)*(1 + r*tanh(b)))/lag",
            "b": "(-b + q*sin(2*a*b) + (s*u + c*v)*(1 + w*tanh(a)))/lag",
        },
        outputs=["a", "b"],
    )
    return Problem(plant, _levels(rng, 2), 10)


def sensitive(rng: np.random.Generator) -> Problem:
    """The same as `multivariable`, but a small part of the inputs' range can take the outputs out of theirs."""
    return multivariable(rng, 4.0)


def unstable(rng: np.random.Generator) -> Problem:
    """A mass that is pushed away from its rest, and held by a force that varies with the position."""
    constants = {
        "rate": _between(rng, 0.05, 0.2),
        "gain": rng.choice([-1, 1]) * _between(rng, 1.8, 3.5),
        "square": rng.uniform(-0.4, 0.4),
        "slope": rng.uniform(-0.6, 0.6),
    }
    plant = _equations(
        constants,
        states={"x": 0, "v": 0},
        inputs=["u"],
        derivatives={"x": "rate*v", "v": "rate*(tanh(x) + gain*exp(slope*tanh(x))*(u + square*u^2))"},
        substeps=2,
        outputs=["x"],
    )
    return Problem(plant, 0.7 * _levels(rng, 1), 15)


def balancing(rng: np.random.Generator) -> Problem:
    """One input must move a vehicle and keep it upright."""
    constants = {
        "rate": _between(rng, 0.12, 0.25),
        "gain": rng.choice([-1, 1]) * _between(rng, 1.5, 4),
        "travel": rng.choice([-1, 1]) * _between(rng, 0.15, 0.5),
        "tilt": rng.uniform(0.2, 0.6),
    }
    plant = _equations(
        constants,
        states={"x": 0, "v": 0, "a": rng.uniform(-0.1, 0.1), "w": 0},
        inputs=["u"],
        derivatives={
            "x": "rate*v",
            "v": "rate*travel*gain*u",
            "a": "rate*w",
            "w": "rate*(sin(tilt*a)/tilt - gain*cos(tilt*a)*u)",
        },
        substeps=2,
        outputs=["x", "a"],
    )
    return Problem(plant, _levels(rng, 2) * [0.7, 0], 30, inputs=1)


def steep(rng: np.random.Generator) -> Problem:
    """A plant that settles within a sample or two, and whose gain grows from almost nothing with the input."""
    constants = {
        "gain": rng.choice([-1, 1]) * _between(rng, 1.1, 1.8),
        "power": rng.uniform(1.8, 3.5),
        "least": rng.uniform(0, 0.15),
        "memory": rng.uniform(0, 0.9),
        "bend": _between(rng, 1, 30),
    }
    plant = _equations(
        constants,
        states={"y": 0},
        inputs=["u"],
        next={"y": "memory*y/(1 + bend*y^2) + gain*(least*u + sign(u)*abs(u)^power)"},
        outputs=["y"],
    )
    return Problem(plant, _levels(rng, 1), 5)


def _ordinary(rng: np.random.Generator) -> Problem:
    return (linear, mechanical, coupled)[rng.integers(3)](rng)


def off_centre(rng: np.random.Generator) -> Problem:
    """The ranges reach up to four times as far on one side of the plant's rest."""
    drawn = _ordinary(rng)
    shape = 2, drawn.levels.shape[1]
    ends = rng.choice([-1, 1], (*shape, 1)) * rng.uniform([-1, 1], [-0.75, 4], (*shape, 2))
    return drawn._replace(ranges=np.sort(ends))


def cold(rng: np.random.Generator) -> Problem:
    """A linear plant that is switched off, with its input at the end of the range."""
    drawn = linear(rng)
    sign = np.sign(drawn.plant["num"][-1])
    ends = [[[0, rng.uniform(1, 2)]], [[-sign * rng.uniform(0, 0.4), sign]]]
    return drawn._replace(levels=1.3 * sign * np.abs(drawn.levels), ranges=np.sort(ends))


def cut_off(rng: np.random.Generator) -> Problem:
    """The plant is at an operating point, but the controller's first input is the lowest."""
    return _ordinary(rng)._replace(begins_lowest=True)


FAMILIES: dict[str, Callable[[np.random.Generator], Problem]] = {
    family.__name__: family
    for family in (
        *(linear, multivariable, curved, mechanical, coupled, sensitive, unstable, balancing, steep),
        *(off_centre, cold, cut_off),
    )
}


def problem(family: str, seed: int) -> tuple[Problem, np.random.Generator]:
    """With the generator that drew it."""
    rng = np.random.default_rng([list(FAMILIES).index(family), seed])
    return FAMILIES[family](rng), rng


def loop(family: str, seed: int) -> tuple[bf.Diagram, int, dict[str, Any]]:
    """A learning loop, the samples in a round of its set points, and the ranges that the learner is told."""
    drawn, rng = problem(family, seed)
    size = drawn.levels.shape[1]
    # The plant seldom rests at the middle of its ranges.
    usual = rng.uniform(-0.2, 0.2, (2, size, 1)) + np.array([-1, 1])
    u_range, y_range = usual if drawn.ranges is None else drawn.ranges
    u_range = u_range[: drawn.inputs]
    u_ref = u_range.mean(axis=1) if drawn.ranges is None else np.zeros(size)
    weights = {"Q": 1.0, "R": float(_between(rng, 1e-3, 3e-2)), "u_ref": u_ref.tolist()}
    bounds = {"u_min": u_range[:, 0].tolist(), "u_max": u_range[:, 1].tolist()}
    diagram = bf.Diagram(dt=1, steps=LEVELS * HOLD, name=f"{family} {seed}")
    diagram.add("plant", drawn.plant["type"], **{k: v for k, v in drawn.plant.items() if k != "type"})
    diagram.add("ref", "Reference", shape="steps", levels=drawn.levels.tolist(), every=HOLD)
    diagram.add("sensor", "Noise", sd=[0.0] * size)
    ranges = {"u_range": u_range.tolist(), "y_range": y_range.tolist()}
    diagram.add("esn", "FeedbackESN", **ranges)
    diagram.add("rls", "RLS")
    diagram.add("ctrl", "MPPI", horizon=drawn.horizon, **weights, **bounds)
    if drawn.begins_lowest:
        diagram.set({"ctrl.u0": bounds["u_min"]})
    diagram.add("cost", "Cost", **weights)
    diagram.add("scope", "Scope")
    diagram.connect(
        "ref -> ctrl.ref, cost.ref, scope.ref",
        "plant.y -> sensor.u, cost.y, scope.y",
        "sensor -> esn.y, rls.y",
        "esn.features -> rls.features",
        "rls.model -> ctrl.model",
        "ctrl.u -> plant.u, esn.u, cost.u, scope.u",
    )
    return diagram, LEVELS * HOLD, ranges
