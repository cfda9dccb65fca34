import re

import pytest
from helpers import write
from hypothesis import given, settings
from hypothesis import strategies as st

import blockflow as bf
from blockflow.diagram import graph_of

LOOP = """\
dt: 0.1
steps: 10
params: {Q: 100}
blocks:
  ref: {type: Reference, shape: steps, levels: [1, -1], every: 2}
  plant: {type: Duffing}
  ctrl: {type: MPPI, horizon: 10, Q: Q, R: 1, u_min: -10, u_max: 10}
  scope: {type: Scope}
wires:
  - ref -> ctrl.ref, scope.ref
  - plant.model -> ctrl.model
  - ctrl.u -> plant.u, scope.u
"""


def problems(folder, *edits):
    text = LOOP
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    with pytest.raises(bf.InputError) as caught:
        bf.load(write(folder, text)).check()
    return [f"{where.line}: {message}" for message, where in caught.value.problems]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("horizon", "horizen", r"7: ctrl \(MPPI\) has no parameter 'horizen'. Did you mean 'horizon'\?"),
        ("MPPI", "mppi", "7: There is no block type 'mppi'. Did you mean 'MPPI'"),
        ("params:", "Params:", "3: A diagram has no key 'Params'. Did you mean 'params'"),
        ("Q: Q", "Q: q", "7: .*unknown name 'q'. Did you mean 'Q'"),
        ("horizon: 10", "horizon: 2.5", "7: .*horizon must be an integer, not 2.5"),
        ("horizon: 10", "horizon: true", "7: .*horizon must be a number, not true"),
        ("horizon: 10", "horizon: 0", "7: .*horizon must be greater than or equal to 1, not 0"),
        ("R: 1", "R: ", "7: .*R has no value"),
        ("R: 1", "R: -1", "7: .*R must be positive semidefinite"),
        ("R: 1", "R: 0,5", "7: .*(positive definite|decimals with a point)"),
        (
            "Q: Q",
            "Q: [[1, 2], [2, 1]]",
            "7: .*Q must be positive semidefinite, but its smallest eigenvalue is -1",
        ),
        ("Q: Q", "Q: [1, 2]", "7: .*Q has size 2, but plant.model sets that width to 1"),
        ("Q: Q", "temperature: -1", "7: .*temperature must be greater than 0"),
        ("Q: Q", "temperature: Auto", "7: .*temperature.*Did you mean 'auto'"),
        ("u_min: -10", "u_min: 11", r"7: .*u_min \(11\) is above u_max \(10\)"),
        ("shape: steps", "shape: Steps", "5: .*Did you mean 'steps'"),
        ("[1, -1]", "[[1, 1], [2, 2]]", "1[01]: .* width 2.* 1|1[01]: .* width 1.* 2"),
        (
            "type: Duffing",
            "type: Duffing, period: 0.25",
            "6: .*0.25 is not a whole number of ticks of 0.1. Use 0.2 or 0.3",
        ),
        (
            "type: Duffing",
            "type: Duffing, period: 0.2",
            r"7: .*period \(0.1 s\) must be a whole multiple of its model's",
        ),
        ("type: Duffing", "type: Duffing, changes: [{at: 1, kk: 2}]", "6: .*Did you mean 'k'"),
        ("{type: Scope}", "{}", "8: scope needs a type"),
        ("ctrl.ref, ", "", r"7: ctrl \(MPPI\) has no wire to its input 'ref'"),
        ("scope.u", "ctrl.ref", "12: ctrl.ref is wired twice: to ctrl.u here, and to ref.y on line 10"),
        ("plant.model", "plnt.model", "11: There is no block 'plnt'. Did you mean 'plant'"),
        ("ctrl.model", "ctrl.modle", "11: .*no input 'modle'. Did you mean 'model'"),
        (
            "plant.model",
            "plant.y",
            "11: plant.y carries a vector, but ctrl.model takes a model.*Did you mean plant.model",
        ),
        ("scope.u", "plant.y", "12: plant.y is not an input"),
        ("dt: 0.1", "dt: 0", "1: dt must be a positive number"),
        ("steps: 10", "steps: 10\nduration: 1", "3: Give steps or duration, not both"),
        ("{Q: 100}", "{Q: 2*Q}", "3: These params depend on themselves: Q -> Q"),
        ("dt: 0.1", "format: 2\ndt: 0.1", "1: This Blockflow reads format 1, not 2"),
        ("scope: {", "scope: {type: Scope}\n  =cmd: {", "9: '=cmd' cannot name a block"),
    ],
)
def test_each_fault_names_its_line_cause_and_remedy(tmp_path, old, new, expected):
    found = problems(tmp_path, (old, new))
    assert any(re.match(expected, problem) for problem in found), found
    assert len(found) == 1 or new in ("Params:", "R: 0,5"), found


def test_all_faults_are_reported_together_in_order(tmp_path):
    edits = [
        ("steps: 10", "steps: ten"),
        ("every: 2", "every: 2, every: 3"),
        ("Duffing", "Duffing, mass: 2"),
        ("u_min: -10", "u_min: 11"),
        ("R: 1", "R: -1"),
        ("scope.ref", "scop.ref"),
        ("plant.u, ", ""),
    ]
    assert [int(problem.partition(":")[0]) for problem in problems(tmp_path, *edits)] == [
        2,
        5,
        6,
        6,
        7,
        7,
        10,
    ]


def test_an_algebraic_loop_is_listed_hop_by_hop(tmp_path):
    blocks = "  a: {type: Gain}\n  b: {type: Gain}\n  c: {type: Gain}\nwires:\n  - a -> b\n  - b -> c\n  - c -> a\n"
    (found,) = problems(tmp_path, ("wires:\n", blocks))
    assert re.findall(r"(\w.y -> \w.u) .*:(\d+)", found) == [
        ("a.y -> b.u", "13"),
        ("b.y -> c.u", "14"),
        ("c.y -> a.u", "15"),
    ]
    assert "Put a Delay" in found


def test_preview_needs_a_reference_whose_future_is_known(tmp_path):
    (found,) = problems(tmp_path, ("R: 1", "preview: true"), ("ref -> ctrl.ref, ", "plant.y -> ctrl.ref, "))
    assert re.match(r"10: .*the future of plant \(Duffing\) is unknown", found)


def check_or_explain(diagram):
    try:
        diagram.check()
    except bf.InputError as error:
        assert all(message for message, _ in error.problems)


@given(
    st.lists(
        st.sampled_from(
            ["ref", "plant", "scope", "in", "out", "->", "-", ".", ",", " ", "u", "y", "[0]", "/", "é"]
        )
    ).map("".join)
)
@settings(max_examples=300, deadline=None, derandomize=True)
def test_any_wire_is_accepted_or_explained(wire):
    diagram = bf.load("duffing", variant="true_model")
    diagram.set({"wires": [wire]})
    check_or_explain(diagram)


atoms = (
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-3, 10**20)
    | st.sampled_from(["", "Q", "y[9]", "auto", "a -> b", "Gain"])
)
values = st.recursive(
    atoms,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["at", "m", "type"]), inner),
    max_leaves=5,
)


@given(st.data())
@settings(max_examples=500, deadline=None, derandomize=True)
def test_any_value_anywhere_is_accepted_or_explained(data):
    diagram = bf.load("duffing")
    paths = [
        f"{name}.{key}"
        for name, node in graph_of(diagram).nodes.items()
        for key in ("type", *type(node.block).model_fields)
    ]
    path = data.draw(
        st.sampled_from(
            [
                *paths,
                *["dt", "steps", "duration", "seed", "name", "Q", "wires", "unwire", "params", "esn"] * 3,
            ]
        )
    )
    try:
        diagram.set({path: data.draw(values)})
    except bf.InputError:
        return
    check_or_explain(diagram)


@pytest.mark.parametrize(
    "settings", [{"plant.type": "Nope"}, {"esn.u_range": [1, 1]}, {"unwire": "rls.features"}]
)
def test_one_fault_brings_no_false_ones_after_it(settings):
    for variant in ("pid", "mppi") if "plant.type" in settings else ("mppi",):
        diagram = bf.load("van_der_pol", variant=variant)
        diagram.set(settings)
        with pytest.raises(bf.InputError) as caught:
            diagram.check()
        assert len(caught.value.problems) == 1, caught.value
