import numpy as np
import pytest
from helpers import write

import blockflow as bf
from blockflow.diagram import graph_of

LOOP = """
dt: 1/10
duration: 0.5
params: {double: 2*single, single: 1.5, pair: [1, 2]}
blocks:
  a: {type: Reference, value: double}
  b: {type: Reference, shape: steps, levels: [single, 7], every: 2*dt}
  gain: {type: Gain, gain: 10}
  scope: {type: Scope}
wires:
  - a -> gain -> scope.y
  - b -> scope.b
variants:
  other_source: {wires: [b -> gain.u]}
  weaker: {params: {single: 1}, steps: 2}
  clipped:
    limit: {type: Saturation, high: 4}
    wires: [gain -> limit, limit -> scope.y]
  without_b: {b: null}
  unwatched: {unwire: [scope.b]}
"""


@pytest.fixture
def loop(tmp_path):
    return bf.load(write(tmp_path, LOOP))


def test_a_variant_frees_the_main_input_of_a_faulty_block(tmp_path):
    text = """
        dt: 1
        steps: 2
        blocks:
          a: {type: Clock}
          b: {type: Clock}
          tank: {type: Plant, states: {x: 0}, inputs: [u], derivatives: {x: typo}}
        wires: [a -> tank]
        variants:
          other: {wires: [b -> tank.u]}
    """
    with pytest.raises(bf.InputError, match="typo") as raised:
        bf.load(write(tmp_path, text), variant="other").check()
    assert [problem.where.line for problem in raised.value.problems] == [6]


def test_params_come_in_any_order_and_dt_is_among_them(loop):
    result = loop.run()
    assert result["scope.y"].tolist() == [30] * 5
    assert result["scope.b"].tolist() == [1.5, 1.5, 7, 7, 1.5]


@pytest.mark.parametrize(
    ("variant", "y", "signals"),
    [
        ("other_source", [15, 15, 70, 70, 15], 2),
        ("weaker", [20, 20], 2),
        ("clipped", [4] * 5, 2),
        ("without_b", [30] * 5, 1),
        ("unwatched", [30] * 5, 1),
        ("weaker+other_source", [10, 10], 2),
    ],
)
def test_variants_change_add_remove_and_rewire(loop, variant, y, signals):
    result = loop.variant(variant).run()
    assert (result["scope.y"].tolist(), len(result.signals)) == (y, signals)
    assert loop.run()["scope.y"].tolist() == [30] * 5


@pytest.mark.parametrize(
    ("settings", "first"),
    [
        ({"single": 2}, 40),
        ({"params.single": "pi/pi"}, 20),
        ({"gain.gain": "pair[1]"}, 6),
        ({"gain.gain": None}, 3),
        ({"wires": "b -> gain", "b.levels[0]": 5}, 50),
        ({"gain.type": "Saturation", "gain.high": 1}, 1),
        ({"a.value": np.float64(4)}, 40),
    ],
)
def test_settings(loop, settings, first):
    loop.set(settings)
    assert loop.run()["scope.y"][0] == first


def test_a_change_of_type_keeps_what_both_take_and_drops_the_rest():
    diagram = bf.load("duffing")
    diagram.set({"ctrl.type": "QPMPC"})
    controller = graph_of(diagram).nodes["ctrl"].block
    assert (type(controller).__name__, controller.Q, controller.u_max) == ("QPMPC", 100, 10)
    diagram.set({"ctrl.samples": 10})
    with pytest.raises(bf.InputError, match="no parameter 'samples'"):
        diagram.check()


def test_a_change_to_an_alias_leaves_its_twin_alone(tmp_path):
    text = """
        dt: 1
        steps: 1
        blocks: {a: &twin {type: Reference, value: [1, 2]}, b: *twin, s: {type: Scope}}
        wires: [a -> s, b -> s]
    """
    diagram = bf.load(write(tmp_path, text))
    diagram.set({"a.value.0": 5})
    result = diagram.run()
    assert (result["s.a"].tolist(), result["s.b"].tolist()) == ([[5, 2]], [[1, 2]])


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("gian.gain", "Did you mean 'gain'"),
        ("singel", "Did you mean 'single'"),
        ("params.z", "no param 'z'"),
        ("b.levels.9", "no entry"),
    ],
)
def test_a_setting_that_leads_nowhere_is_refused(loop, path, message):
    with pytest.raises(bf.InputError, match=message):
        loop.set({path: 1})


def test_a_saved_diagram_finds_its_files_from_its_new_place(tmp_path):
    write(tmp_path, "t,y\n0,4\n1,5", "here/log.csv")
    text = """
        dt: 1
        steps: 2
        blocks: {r: {type: Reference, shape: file, file: log.csv}, s: {type: Scope}}
        wires: [r -> s]
    """
    (tmp_path / "there").mkdir()
    bf.load(write(tmp_path, text, "here/loop.yaml")).save(tmp_path / "there/copy.yaml")
    assert "../here/log.csv" in (tmp_path / "there/copy.yaml").read_text()
    assert bf.load(tmp_path / "there/copy.yaml").run()["s.r"].tolist() == [4, 5]


def test_a_variant_may_name_a_param_directly_and_bring_params_of_its_own(tmp_path):
    extra = "  direct: {single: 1}\n  own: {params: {k: 2}, gain: {gain: k}}\n"
    loop = bf.load(write(tmp_path, LOOP + extra))
    assert [loop.variant(name).run()["scope.y"][0] for name in ("direct", "own")] == [20, 6]


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ("{params: {singel: 1}}", "no param 'singel'. Did you mean 'single'"),
        ("{gain.gain: 1}", r"write this as gain: \{gain: "),
        ("{blocks: {gain: {gain: 1}}}", "Remove the level `blocks:`"),
        ("3", "must map blocks to their changes"),
    ],
)
def test_a_faulty_variant_is_explained_and_harms_no_other_run(tmp_path, overlay, message):
    path = write(tmp_path, f"{LOOP}  faulty: {overlay}\n")
    bf.load(path).save(tmp_path / "copy.yaml")
    with pytest.raises(bf.InputError, match=f"loop.yaml:20: .*{message}"):
        bf.load(path, variant="faulty").check()


def test_a_change_to_one_constant_keeps_the_others(loop):
    equations = {"states": {"x": 0}, "constants": {"a": 1, "e": 2}, "next": {"x": "a + e"}}
    loop.add("plant", "Plant", **equations)
    loop.connect("plant -> scope.x")
    loop.set({"plant": {"constants": {"a": 5}}})
    assert loop.run()["scope.x"][-1] == 7


def test_the_seed_and_steps_of_a_run_leave_params_of_those_names_alone(loop):
    loop.set({"params": {"seed": 1, "steps": 2}, "a.value": "seed + steps"})
    result = loop.run(seed=9, steps=3)
    assert (result.summary["seed"], result["scope.y"].tolist()) == (9, [30] * 3)


def test_only_the_chosen_branch_of_a_param_is_worked_out(loop):
    loop.set({"single": 0, "double": "1/single if single != 0 else 7"})
    assert loop.run()["scope.y"][0] == 70
