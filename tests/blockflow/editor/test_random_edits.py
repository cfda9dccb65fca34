"""Random edits in the editor give the diagram that the same changes give through the Python interface."""

import os
import random
import re

import pytest
from editing import Editor

import blockflow as bf
from blockflow.diagram import bundled_diagrams, document_of
from blockflow.editor.editing.sketch import Sketch
from blockflow.language.text.yaml_writer import format_yaml

AWKWARD = """\
---
# header
"dt": 0.1
steps:   20
params:
    Q: &weight 3    # anchored
    R: *weight
blocks:
    a: &lag
        type: LowPass
        # inside a
        cutoff: 1
    b: *lag
    c: {<<: *lag, cutoff: 'R'}
    source: {
        type: Step,   # in flow
        time: 1,
    }
    scope: {type: "Scope", labels: {y: "größe 温度 🌡"}}
wires: ["source → a → b -> c", 'c -> scope.y']    # in brackets
variants:
    blank:
    other: {b: {cutoff: 2}, unwire: [scope.y]}
# the end"""
BUNDLED = ["duffing", "cascade", "cruise", "thermostat", "wood_berry", "car"]
TEXTS = {name: bundled_diagrams()[name].read_text(encoding="utf-8") for name in BUNDLED}
TEXTS |= {"awkward": AWKWARD, "awkward again": AWKWARD}
VALUES = {"3": 3, "1e-3": 0.001, "-2.5": -2.5, "[1, 2]": [1, 2], "max(dt, 2)": "max(dt, 2)", "a: #b": "a: #b"}
PREDICTIVE = ["QPMPC", "MPPI", "UMPPI"]
ROUNDS = int(os.environ.get("BLOCKFLOW_EDIT_ROUNDS", "1"))


def meaning(diagram):
    sketch = Sketch(document_of(diagram), None)
    sketch.settings.pop("name")
    blocks = {
        name: {key: format_yaml(value) for key, value in own.items()} for name, own in sketch.blocks.items()
    }
    return sketch.settings, sketch.params, blocks, set(sketch.wires)


def edit_both(editor, twin, rng):
    scene = editor.view()["scene"]
    block = rng.choice(scene["blocks"])
    name, (text, value) = block["name"], rng.choice(list(VALUES.items()))
    ends = {"in": [], "out": []}
    for each in scene["blocks"]:
        for port in each["ports"]:
            ends[port["side"]].append((each["name"], port["name"]))
    match rng.choice(
        ["add", "remove", "connect", "connect", "unwire", "set", "set", "clear", "param", "other"]
    ):
        case "add":
            kind = rng.choice(["Gain", "Sum", "PID", "Constant"])
            twin.add(*editor.edit("add", type=kind, x=rng.randrange(99), y=-20)["selection"], kind)
        case "remove" if len(scene["blocks"]) > 2:
            editor.edit("remove", blocks=[name])
            twin.remove(name)
        case "connect" if ends["in"] and ends["out"]:
            source, target = rng.choice(ends["out"]), rng.choice(ends["in"])
            editor.edit("connect", source=source, target=target)
            twin.set({"wires": f"{'.'.join(source)} -> {'.'.join(target)}"})
        case "unwire" if scene["wires"]:
            target = rng.choice(scene["wires"])["target"]
            editor.edit("remove", wires=[target])
            twin.set({"unwire": str(target)})
        case "set":
            key = rng.choice([*block["values"], "period"])
            entries = list(block["values"].get(key, {}).get("entries") or ())
            path = ".".join([name, key, *rng.sample(entries, min(len(entries), 1))])
            if block["values"].get(key, {"text": "0"})["text"][0] not in "0123456789[{":
                text = value = f"{text} x".lstrip("[")  # A field that is declared as text takes no number.
            editor.set(f"blocks.{path}", text)
            twin.set({path: value})
        case "clear" if block["values"]:
            key = rng.choice(list(block["values"]))
            editor.set(f"blocks.{name}.{key}", "")
            twin.set({f"{name}.{key}": None})
        case "param" if scene["params"]:
            param = rng.choice(list(scene["params"]))
            editor.set(f"params.{param}", 7)
            twin.set({f"params.{param}": 7})
        case "other" if block["type"] in PREDICTIVE and not editor.view()["problems"]:
            editor.edit("swap", block=name, type=(kind := rng.choice(PREDICTIVE)))
            twin.set({f"{name}.type": kind})
        case "param":
            editor.set(key := rng.choice(["steps", "duration", "seed"]), 30)
            twin.set({key: 30})
        case _:
            editor.edit("move", blocks=[name], dx=rng.randrange(9), flip=rng.random() < 0.3)


@pytest.mark.parametrize("turn", range(ROUNDS))
@pytest.mark.parametrize("name", TEXTS)
def test_edits_agree_with_python_and_undo_restores_every_byte(name, turn, tmp_path):
    rng, path = random.Random(f"{name} {turn}"), tmp_path / "loop.yaml"
    original = TEXTS[name].replace("\n", rng.choice(["\n", "\r\n"])).encode(rng.choice(["utf-8", "utf-16"]))
    path.write_bytes(original)
    variant = rng.choice([None, rng.choice(bf.load(path).variants or [None])])
    others = [other for other in [None, *bf.load(path).variants] if variant and other != variant]
    before = [meaning(bf.load(path, variant=other)) for other in others]
    editor, twin = Editor(path, variant), bf.load(path, variant=variant)
    for _ in range(8):
        edit_both(editor, twin, rng)
        assert meaning(bf.load(editor.saved(), variant=variant)) == meaning(twin), editor.text
    assert [meaning(bf.load(path, variant=other)) for other in others] == before
    assert re.findall("(?m)^#.*", editor.text) == re.findall("(?m)^#.*", TEXTS[name])
    while editor.view()["canUndo"]:
        editor.workspace.undo()
    assert editor.saved().read_bytes() == original
