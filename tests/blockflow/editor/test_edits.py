"""What each edit does to the text, and what the page is shown of it."""

import difflib
import itertools
import json
import random

import numpy as np
import pytest
from editing import LOOP, Editor
from helpers import write

import blockflow as bf
from blockflow.core.errors import InputError
from blockflow.diagram import bundled_diagrams


def changed_lines(editor, before=LOOP):
    """Without the layout, which comes last."""
    old, new = (text.partition("\nlayout:")[0].splitlines() for text in (before, editor.text))
    return [line for line in difflib.ndiff(old, new) if line[0] in "+-"]


def cost(path, **options):
    return bf.load(path, **options).run().metrics["cost"]


@pytest.mark.parametrize(
    ("op", "values", "lines"),
    [
        (
            "set",
            {"path": ["blocks", "ctrl", "ki"], "text": "max(gain, 1e-3)"},
            [
                "-   ctrl:  {type: PID, kp: gain, ki: 1}    # tuned by hand",
                '+   ctrl:  {type: PID, kp: gain, ki: "max(gain, 1e-3)"}    # tuned by hand',
            ],
        ),
        ("set", {"path": ["dt"], "text": "0.05"}, ["- dt: 0.1    # seconds", "+ dt: 0.05    # seconds"]),
        ("set", {"path": ["duration"], "text": "5"}, ["- steps: 50", "+ duration: 5"]),
        ("add", {"type": "Gain", "x": 0, "y": 40}, ["+   gain2: {type: Gain}"]),
        (
            "connect",
            {"source": ["ref", "y"], "target": ["scope", ""]},
            ["-   - ref -> ctrl.ref, cost.ref", "+   - ref -> ctrl.ref, cost.ref, scope.ref"],
        ),
        (
            "remove",
            {"blocks": ["scope"]},
            [
                "-   scope: {type: Scope}",
                "-   - plant.y -> ctrl.y, cost.y, scope.y",
                "+   - plant.y -> ctrl.y, cost.y",
            ],
        ),
        (
            "add",
            {"type": "Delay", "x": 0, "y": 40, "into": ["plant", "u"]},
            [
                "+   delay: {type: Delay}",
                "-   - ctrl -> plant.u, cost.u",
                "+   - ctrl -> cost.u, delay",
                "+   - delay -> plant",
            ],
        ),
        ("move", {"blocks": ["ctrl"], "dx": 3, "flip": True}, []),
    ],
)
def test_an_edit_touches_only_its_own_text(editor, op, values, lines):
    editor.edit(op, **values)
    assert changed_lines(editor) == lines


def test_a_block_that_is_spliced_into_a_short_wire_pushes_its_neighbours_apart(editor):
    [wire] = [wire for wire in editor.view()["scene"]["wires"] if wire["target"] == ("plant", "u")]
    x, y = map(round, np.mean(wire["points"], axis=0))
    blocks = editor.edit("add", type="RateLimiter", x=x, y=y, into=["plant", "u"])["scene"]["blocks"]
    spans = {block["name"]: [block["x"] + side for side in block["bounds"][::2]] for block in blocks}
    edges = [*spans["ctrl"], *spans["rate_limiter"], *spans["plant"]]
    assert min(np.diff(edges)) > 3


def test_a_change_to_an_alias_or_its_anchor_leaves_the_other_alone(tmp_path):
    text = "dt: 1\nsteps: 2\nblocks:\n  a: &both {type: Constant, value: 1}\n  b: *both\n  c: *both\n"
    editor = Editor(write(tmp_path, text))
    editor.set("blocks.b.value", 2)
    assert changed_lines(editor, text) == ["-   b: *both", "+   b: {<<: *both, value: 2}"]
    blocks = editor.edit("remove", blocks=["a"])["scene"]["blocks"]
    assert {block["name"]: block["values"]["value"]["text"] for block in blocks} == {"b": "2", "c": "1"}


def test_renaming_reaches_every_variant(tmp_path):
    path = write(tmp_path, bundled_diagrams()["cascade"].read_text().replace("700", "450"))
    before, editor = bf.load(path, variant="single").run().metrics, Editor(path)
    editor.edit("rename", block="outer", name="level")
    editor.edit("rename", block="inner", name="flow")
    assert bf.load(editor.saved(), variant="single").run().metrics == before
    with pytest.raises(InputError, match="taken"):
        editor.edit("rename", block="flow", name="tank")


def test_a_predictive_controller_that_replaces_a_pid_is_given_the_plants_model(editor):
    assert editor.edit("swap", block="ctrl", type="QPMPC")["problems"] == []
    assert changed_lines(editor) == [
        "-   ctrl:  {type: PID, kp: gain, ki: 1}    # tuned by hand",
        "+   ctrl:  {type: QPMPC}    # tuned by hand",
        "-   - plant.y -> ctrl.y, cost.y, scope.y",
        "+   - plant.y -> cost.y, scope.y",
        "+   - plant.model -> ctrl.model",
    ]


def test_a_variant_holds_only_what_differs(editor):
    editor.edit("add_variant", name="stiff")
    editor.at.variant = "stiff"
    editor.set("blocks.ctrl.ki", 3)
    editor.set("params.gain", 5)
    twin = bf.load(editor.path)
    twin.set({"ctrl.ki": 3, "gain": 5})
    assert editor.text.startswith(LOOP)
    assert cost(editor.saved(), variant="stiff") == twin.run().metrics["cost"] != cost(editor.path)
    assert editor.edit("remove_variant")["scene"]["variant"] is None
    assert editor.text == LOOP


def test_a_subsystem_of_a_selection_gives_the_same_result_and_opens(editor):
    before = cost(editor.path)
    assert editor.edit("group", blocks=["ctrl", "plant"], name="loop2")["problems"] == []
    assert cost(editor.saved()) == before
    assert "# tuned by hand" in editor.path.with_name("loop2.yaml").read_text()
    editor.at.file = "loop2.yaml"
    view = editor.set("blocks.ctrl.ki", "oops")
    assert [(each["file"], each["field"]) for each in view["problems"]] == [
        ("loop2.yaml", ("blocks", "ctrl", "ki"))
    ]


def test_copied_blocks_take_their_wires_and_params_to_another_diagram(editor, tmp_path):
    text = editor.session.copy(editor.at, ["ref", "ctrl", "plant", "scope"])["text"]
    other = Editor(write(tmp_path, "dt: 0.1\nsteps: 50\n", "other.yaml"))
    other.edit("paste", text=text)
    assert other.edit("paste", text=text)["selection"] == ["ref2", "ctrl2", "plant2", "scope2"]
    original, copy = bf.load(editor.path).run(), bf.load(other.saved()).run()
    np.testing.assert_array_equal(copy.signals["scope2.y"], original.signals["scope.y"])


def test_problems_are_put_on_their_field_block_or_wire(tmp_path):
    faulty = LOOP.replace("ki: 1", "ki: gian").replace("type: Step", "type: Stpe")
    view = Editor(write(tmp_path, faulty)).view()
    assert {tuple(problem["field"][:3]) for problem in view["problems"]} == {
        ("blocks", "ref", "type"),
        ("blocks", "ctrl", "ki"),
    }
    assert (len(view["scene"]["blocks"]), len(view["scene"]["wires"])) == (5, 7)
    view = Editor(write(tmp_path, LOOP.replace("ctrl.y, cost.y", "ctrl.y, cost.z"))).view()
    assert [("cost", "z")] in [problem["wires"] for problem in view["problems"]]


def test_what_is_missing_is_asked_for_on_its_field_or_as_a_wire_to_draw(tmp_path):
    view = Editor(
        write(tmp_path, LOOP.replace("Duffing, method: euler", "TransferFunction, num: [1]"))
    ).view()
    assert [problem["field"] for problem in view["problems"]] == [("blocks", "plant", "den")]
    view = Editor(write(tmp_path, LOOP.replace("ctrl.ref, ", ""))).view()
    assert view["problems"][0]["message"].endswith("Drag a wire to `ctrl.ref`.")


@pytest.mark.parametrize("scope", ["[71, 11]", "[65, 11]"])
def test_no_wire_or_tag_crosses_a_block_where_they_stand_close(tmp_path, scope):
    text = (
        "blocks: {step: {type: Step}, ctrl: {type: PID}, tf: {type: TransferFunction}, scope: {type: Scope}}\n"
        "wires: ['step -> ctrl.ref, scope.step', ctrl -> tf, 'tf.y -> ctrl.y, scope.y']\n"
        f"layout: {{step: [6, 11], ctrl: [27, 11], tf: [49, 11], scope: {scope}}}\n"
    )
    scene = Editor(write(tmp_path, text)).view()["scene"]
    for block, wire in itertools.product(scene["blocks"], scene["wires"]):
        low, high = np.reshape(block["bounds"], (2, 2)) + np.array([block["x"], block["y"]])
        for stretch in itertools.pairwise(wire["points"]):
            crosses = (np.max(stretch, axis=0) > low) & (np.min(stretch, axis=0) < high)
            assert not crosses.all(), (block["name"], wire["target"])


def test_any_text_gets_a_view(editor):
    """As a text passes through while it is typed."""
    rng = random.Random(0)
    whole = f"{LOOP}inputs: [u]\nvariants:\n  v: {{ctrl: {{ki: 2}}, wires: [ref -> scope]}}\nlayout:\n  ref: [1, 2]\n"
    pieces, drawn = ["", "", "null", "[]", "{}", "3", "[1]", "{a: b}", "x", ".nan", '""', "ctrl", "in"], 0
    for _ in range(120):
        words = whole.replace(",", " ,").replace("}", " }").split(" ")
        for index in rng.sample([index for index, word in enumerate(words) if word[:1].isalnum()], 2):
            words[index] = rng.choice(pieces) + "".join(end for end in ":\n" if end in words[index])
        editor.at.variant = rng.choice([None, "v"])
        editor.workspace.root.text = " ".join(words)
        view = json.loads(json.dumps(editor.view(), allow_nan=False))
        assert view["scene"] or view["problems"]
        drawn += bool(view["scene"])
    assert drawn > 30
