import numpy as np
import pytest
from helpers import diagram, playback

import blockflow as bf
from blockflow.language.documents import registry

U = [0, 1, 3, 2, 1.5, -1, -3, 0.5, 2]
PULSES = [0, 0, 1, 1, 0, 0, 1, 0, 0]


CASES = [
    ({"type": "Relay", "on_at": 2, "off_at": 0, "low": -5}, "", [-5, -5, 1, 1, 1, -5, -5, -5, 1]),
    ({"type": "Relay", "on_at": 1.5, "starts_on": True}, "", [1, 1, 1, 1, 1, 1, 0, 0, 1]),
    ({"type": "Backlash", "width": 2}, "", [0, 0, 2, 2, 2, 0, -2, -0.5, 1]),
    ({"type": "Derivative"}, "", [0, 1, 2, -1, -0.5, -2.5, -2, 3.5, 1.5]),
    ({"type": "SampleHold", "period": 3}, "", [0, 0, 0, 2, 2, 2, -3, -3, -3]),
    ({"type": "SampleHold", "x0": 7}, "trigger", [7, 7, 3, 3, 3, 3, -3, -3, -3]),
    ({"type": "Integrator", "x0": 1}, "reset", [1, 1, 1, 1, 3, 4.5, 1, -2, -1.5]),
    ({"type": "Integrator", "method": "backward"}, "reset", [0, 1, 0, 0, 1.5, 0.5, 0, 0.5, 2.5]),
    ({"type": "Integrator", "method": "trapezoid"}, "reset", [0, 0.5, 0, 0, 1.75, 2, 0, -1.25, 0]),
    ({"type": "Integrator"}, "reset reset_to", [0, 0, 1, 1, 3, 4.5, 1, -2, -1.5]),
]


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_each_block_gives_what_its_equation_says(engine):
    blocks = {"u": playback(U), "pulses": playback(PULSES), "s": {"type": "Scope"}}
    wires = []
    for index, (block, ports, _) in enumerate(CASES):
        blocks[f"b{index}"] = block
        wires += [f"u -> b{index} -> s.y{index}", *(f"pulses -> b{index}.{port}" for port in ports.split())]
    result = diagram(blocks, *wires, steps=len(U)).run(engine=engine)
    assert [result[f"s.y{index}"].tolist() for index in range(len(CASES))] == [right for *_, right in CASES]


@pytest.mark.parametrize(("outputs", "parts"), [(2, [[1, 2], [3, 4]]), ([3, 1], [[1, 2, 3], 4])])
def test_demux_undoes_mux(outputs, parts):
    blocks = {"v": {"type": "Constant", "value": [1, 2, 3, 4]}, "d": {"type": "Demux", "outputs": outputs}}
    blocks |= {"m": {"type": "Mux"}, "s": {"type": "Scope"}}
    result = diagram(blocks, "v -> d", "d.a -> s.a, m.a", "d.b -> s.b, m.b", "m -> s.v", steps=1).run()
    assert [result[f"s.{port}"][0].tolist() for port in "abv"] == [*parts, [1, 2, 3, 4]]


def test_a_single_pulse_can_be_previewed():
    blocks = {
        "r": {"type": "Pulse", "start_time": 3, "width": 2, "amplitude": 4},
        "p": {"type": "StateSpace", "A": 0, "B": 1},
    }
    blocks |= {"c": {"type": "QPMPC", "R": 0, "preview": True, "horizon": 2}, "s": {"type": "Scope"}}
    result = diagram(blocks, "r -> c.ref", "p.model -> c.model", "c -> p -> s.y", steps=7).run()
    assert result["s.y"] == pytest.approx(np.array([0, 0, 0, 4, 4, 0, 0]), abs=1e-4)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ({"type": "Relay", "on_at": 1, "off_at": 2}, "swap `high` and `low`"),
        ({"type": "Demux", "outputs": 2}, "must divide the width"),
        ({"type": "LowPass", "cutoff": 0.5}, "below half the sampling rate"),
        ({"type": "Backlash", "width": -1}, "must not be negative"),
    ],
)
def test_a_faulty_parameter_is_explained(block, message):
    with pytest.raises(bf.InputError, match=message):
        diagram({"u": {"type": "Constant", "value": [1, 2, 3]}, "b": block}, "u -> b").check()


def test_a_plug_in_keeps_a_name_that_the_library_took_later(monkeypatch):
    class Relay(bf.Block):
        coil: float = bf.parameter(1.0)

    ours = list(registry._installed())
    monkeypatch.setattr(
        "blockflow.language.documents.registry._installed", lambda: [*ours, {"Relay": lambda: Relay}]
    )
    assert diagram({"r": {"type": "Relay", "coil": 2}}).run().status == "done"
