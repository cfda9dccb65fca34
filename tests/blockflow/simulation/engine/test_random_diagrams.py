"""Both engines, and both forms of the compiled loop, give the same signals on random diagrams.

Most wires have width 2, so that the diagrams share their compiled blocks and the tests stay quick.
"""

import itertools
import logging

import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf
from blockflow.simulation.engine import loop_builder

DT, STEPS, DIAGRAMS = 0.1, 60, 4
SYSTEM = {"A": [[0.6, 0.3], [-0.2, 0.7]], "B": [[1, 0.2], [0, 0.5]], "C": [[1, 0], [0.3, 1]]}

# A block's entry, and the ports that take random signals. A loop may close through those of the first list.
WITHOUT_FEEDTHROUGH = [
    ({"type": "Delay", "x0": [0.1, -0.2]}, "u"),
    ({"type": "Delay", "steps": 3}, "u"),
    ({"type": "Integrator", "low": -1, "high": 1}, "u"),
    ({"type": "StateSpace", **SYSTEM, "x0": 1}, "u"),
]
WITH_FEEDTHROUGH = [
    ({"type": "Gain", "gain": [0.5, -0.7]}, "u"),
    ({"type": "Gain", "gain": [[0.5, 0.1], [-0.3, 0.2]]}, "u"),
    ({"type": "Sum", "signs": "+-"}, "a b"),
    ({"type": "Product"}, "a b"),
    ({"type": "Saturation", "low": -0.3, "high": 0.4}, "u"),
    ({"type": "DeadZone", "low": -0.1, "high": 0.2}, "u"),
    ({"type": "Quantizer", "step": 0.0731}, "u"),
    ({"type": "RateLimiter", "rate": 1}, "u"),
    ({"type": "Integrator", "method": "trapezoid", "low": -1, "high": 1}, "u"),
    ({"type": "TransferFunction", "num": [0.3, 1, 1], "den": [1, 2, 3], "continuous": True}, "u"),
    ({"type": "StateSpace", **SYSTEM, "D": 0.2}, "u"),
    ({"type": "Lookup", "points": [-1, 0, 0.5], "values": [1, -0.5, 0.3]}, "u"),
    ({"type": "Expression", "inputs": ["y", "dt"], "expression": ["sin(y[0] + t)", "tanh(dt[1])"]}, "y dt"),
    ({"type": "Noise", "sd": 0.1}, "u"),
    ({"type": "Dropout", "probability": 0.3, "hold": True}, "u"),
    ({"type": "PID", "kp": 0.5, "ki": 1, "kd": 0.1, "u_min": -1, "u_max": 1}, "ref y"),
    ({"type": "KalmanFilter", **SYSTEM, "Q": 0.1, "R": 0.2}, "y u"),
]
METRICS = ["IAE", "RMSE", "Overshoot", "SettlingTime"]

SUBSYSTEM = """
inputs: [u]
outputs: [y]
params: {level: 0}
blocks:
  late:   {type: Delay}
  both:   {type: Mux}
  first:  {type: Select, indices: 0}
  middle: {type: Select, indices: [2, 1]}
  choice: {type: Switch, threshold: level}
wires:
  - in.u -> late, both.a, first, choice.a
  - late -> both.b
  - both -> middle
  - middle -> choice.b
  - first -> choice.control
  - choice -> out.y
"""


class InPython(bf.Block):
    def ports(self):
        return {"u": bf.Input(2), "y": bf.Output(2)}

    def state(self, site):
        return {"last": np.zeros(2)}

    def output(self, c, t):
        c.y[:] = np.tanh(sorted(c.u + c.last))

    def update(self, c, t):
        c.last[:] = c.u


def random_diagram(seed, folder, with_python=False):
    """The diagram's blocks and wires. Every kind of block is in one of any `DIAGRAMS` seeds in a row."""
    rng, share = np.random.default_rng(seed), slice(seed % DIAGRAMS, None, DIAGRAMS)
    subsystem = {
        "type": "Subsystem",
        "file": write(folder, SUBSYSTEM),
        "params": {"level": 0.1 * rng.normal()},
    }
    direct = [*WITH_FEEDTHROUGH[share], WITH_FEEDTHROUGH[0], WITH_FEEDTHROUGH[2], (subsystem, "u")]
    direct = [direct[index] for index in rng.permutation(len(direct))]
    if with_python:
        direct.insert(3, ({"type": InPython}, "u"))
    lagging = [*WITHOUT_FEEDTHROUGH[share], WITHOUT_FEEDTHROUGH[2]]
    names = ["wave", *(f"b{index}" for index in rng.permutation(len(lagging) + len(direct)))]
    blocks = {"wave": {"type": "Reference", "shape": "sine", "frequency": rng.uniform(0.1, 1, 2), "phase": 1}}
    wires = []
    for place, (entry, ports) in enumerate([*lagging, *direct], 1):
        timing = {"period": DT * rng.choice([1, 1, 2, 3]), "offset": DT * rng.choice([0, 0, 1, 4])}
        blocks[names[place]] = {**entry, **timing}
        sources = rng.permutation(names if place <= len(lagging) else names[:place])
        if place == len(lagging) + 1:
            sources = ["wave", *sources[sources != "wave"]]
        wires += [
            f"{source} -> {names[place]}.{port}" for source, port in zip(sources, ports.split(), strict=False)
        ]
    blocks |= {"metric": {"type": METRICS[share][0]}, "scope": {"type": "Scope"}}
    wires += [
        f"{names[-1]} -> metric.y",
        "wave -> metric.ref",
        *(f"{name} -> scope.{name}" for name in names),
    ]
    return blocks, wires


def run(blocks, wires, engine):
    result = diagram(blocks, *wires, dt=DT, steps=STEPS).run(engine=engine)
    assert result.summary["engine"] == engine
    return np.append(list(result.signals.values()), result.metrics["metric"])


@pytest.mark.parametrize(
    ("seed", "form"),
    [
        *itertools.product(range(DIAGRAMS), ["written_out", "table_driven"]),
        (5, "around Python"),
        (6, "around Python"),
    ],
)
def test_the_engines_agree(seed, form, tmp_path, monkeypatch, caplog):
    blocks, wires = random_diagram(seed, tmp_path, with_python=form == "around Python")
    if form != "around Python":
        for name in ("written_out", "table_driven"):
            monkeypatch.setattr(loop_builder, name, getattr(loop_builder, form))
    expected = run(blocks, wires, "python")
    assert len(np.unique(expected)) > 3 * STEPS, "the diagram should be lively"
    np.testing.assert_allclose(run(blocks, wires, "compiled"), expected, rtol=1e-11, atol=1e-12)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("seed", range(3 * DIAGRAMS))
def test_the_order_of_the_blocks_changes_nothing(seed, tmp_path):
    blocks, wires = random_diagram(seed, tmp_path, with_python=True)
    shuffled = {str(name): blocks[name] for name in np.random.default_rng(seed).permutation(list(blocks))}
    assert (run(shuffled, wires, "python") == run(blocks, wires, "python")).all()
