import numpy as np
import pytest
from helpers import write

import blockflow as bf

LAG = """
params: {rate: 0.5}
inputs: [u]
outputs: [direct, stored]
blocks:
  gain: {type: Gain, gain: rate}
  store: {type: Delay}
wires:
  - in.u -> gain
  - gain -> store, out.direct
  - store -> out.stored
"""
LOOP = """
dt: 1
steps: 6
params: {k: 0.25}
blocks:
  one: {type: Reference, value: 1}
  sum: {type: Sum, signs: "+-"}
  lag: {type: Subsystem, file: parts/lag.yaml, params: {rate: 2*k}}
  scope: {type: Scope}
wires:
  - one -> sum.a
  - sum -> lag
  - lag.stored -> sum.b, scope.y
"""


@pytest.fixture
def loop(tmp_path):
    write(tmp_path, LAG, "parts/lag.yaml")
    return bf.load(write(tmp_path, LOOP))


def test_a_loop_through_the_state_output_is_not_algebraic(loop):
    np.testing.assert_allclose(loop.run()["scope.y"], (1 - (-0.5) ** np.arange(6)) / 3)


def test_a_loop_through_the_direct_output_is(loop):
    loop.set({"wires": "lag.direct -> sum.b"})
    with pytest.raises(bf.InputError, match=r"(?s)algebraic loop.*lag/gain.y -> sum.b.*sum.y -> lag/gain.u"):
        loop.check()


def test_params_and_period_reach_inside(loop):
    loop.set({"lag.params.rate": 1, "lag.period": 2})
    assert loop.run()["scope.y"].tolist() == [0, 0, 1, 1, 0, 0]


def test_subsystems_nest_and_pass_signals_straight_through(tmp_path):
    write(tmp_path, LAG, "parts/lag.yaml")
    outer = "inputs: [u]\noutputs: [y, same]\nblocks:\n  lag: {type: Subsystem, file: lag.yaml}\n"
    write(tmp_path, outer + "wires: [in -> lag, lag -> out.y, in.u -> out.same]", "parts/outer.yaml")
    diagram = bf.Diagram(dt=1, steps=1)
    diagram.add("r", "Reference", value=[2, 4])
    diagram.add("part", "Subsystem", file=tmp_path / "parts/outer.yaml")
    diagram.add("s", "Scope")
    diagram.connect("r -> part -> s.y", "part.same -> s.same")
    result = diagram.run()
    assert (result["s.y"].tolist(), result["s.same"].tolist()) == ([[1, 2]], [[2, 4]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lag.params.rat": 1}, "no param 'rat'. Did you mean 'rate'"),
        ({"wires": "lag.store -> scope.z"}, "Did you mean 'stored'"),
        ({"unwire": "lag.u"}, "loop.yaml:7: Subsystem lag has no wire to its input 'u'"),
        ({"lag.file": "nowhere.yaml"}, "no file .*nowhere.yaml"),
    ],
)
def test_faults(loop, settings, message):
    loop.set(settings)
    with pytest.raises(bf.InputError, match=message):
        loop.check()


def test_a_fault_inside_names_the_inner_file(loop, tmp_path):
    write(tmp_path, LAG.replace("gain: rate", "gian: rate"), "parts/lag.yaml")
    with pytest.raises(bf.InputError, match=r"lag.yaml:5: lag/gain \(Gain\) has no parameter 'gian'"):
        loop.check()


def test_a_block_with_its_own_period_still_takes_the_offset_and_out_is_reserved_only_inside(tmp_path):
    inner = "outputs: [y]\nblocks: {r: {type: Reference, value: 1, period: 2}}\nwires: [r -> out.y]"
    diagram = bf.Diagram(dt=1, steps=5)
    diagram.add("part", "Subsystem", file=write(tmp_path, inner), offset=3)
    diagram.add("out", "Scope")
    diagram.connect("part -> out.y")
    assert diagram.run()["out.y"].tolist() == [0, 0, 0, 1, 1]
    write(tmp_path, inner.replace("{r:", "{out:"))
    with pytest.raises(bf.InputError, match="'out' is a reserved word"):
        diagram.check()
