"""Opening, saving, other programs' edits, recovery, and what a diagram may read and run."""

import codecs
import json
import os

import pytest
from editing import LOOP, Editor
from helpers import write

from blockflow.core.errors import InputError

ACCENTED = LOOP.replace("A PI loop", "Température")
PLUGIN = '''\
from pathlib import Path
import blockflow as bf

Path(__file__).with_name("ran").touch()


class Heater(bf.Block):
    """Warms things."""

    watts: float = bf.parameter(40.0, "Its power.")

    def ports(self):
        return {"y": bf.Output()}

    def output(self, c, t):
        c.y[0] = c.watts
'''


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: text.encode(),
        lambda text: text.rstrip().encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r\n", 5).encode(),
        lambda text: codecs.BOM_UTF16_BE + text.replace("\n", "\r").encode("utf-16-be"),
    ],
)
def test_a_file_keeps_its_encoding_and_line_ends(tmp_path, encode):
    path = tmp_path / "loop.yaml"
    path.write_bytes(encode(ACCENTED))
    editor = Editor(path)
    assert editor.saved().read_bytes() == encode(ACCENTED)
    editor.set("steps", 60)
    assert editor.saved().read_bytes() == encode(ACCENTED.replace("50", "60"))
    assert os.listdir(tmp_path) == ["loop.yaml"]  # noqa: PTH208


def test_another_programs_edit_appears_and_can_be_undone(editor):
    editor.path.write_text(LOOP.replace("50", "70"))
    view = editor.view()
    assert (view["scene"]["settings"]["steps"]["text"], view["isUnsaved"]) == ("70", False)
    editor.workspace.undo()
    assert editor.text == LOOP


@pytest.mark.parametrize(("keeps_mine", "kept", "other"), [(True, "60", "70"), (False, "70", "60")])
def test_where_both_changed_nothing_is_saved_until_one_is_chosen(editor, keeps_mine, kept, other):
    editor.set("steps", 60)
    editor.path.write_text(theirs := LOOP.replace("50", "70"))
    with pytest.raises(InputError, match="Another program"):
        editor.saved()
    assert editor.path.read_text() == theirs
    assert {"-steps: 70", "+steps: 60"} <= set(editor.view()["conflict"]["diff"])
    editor.session.resolve(editor.at, "loop.yaml", keeps_mine)
    assert f"steps: {kept}" in editor.saved().read_text()
    editor.workspace.undo()
    assert f"steps: {other}" in editor.text


def test_typing_over_a_change_that_was_never_shown_is_a_conflict(editor):
    editor.path.write_text(LOOP.replace("50", "70"))
    editor.view()
    editor.session.write(editor.at, f"{LOOP}# mine", replaces=LOOP)
    assert editor.view()["conflict"]


def test_recovered_edits_do_not_overwrite_what_was_written_since(editor):
    editor.set("steps", 60)
    editor.path.write_text(LOOP.replace("50", "70"))
    later = Editor(editor.path)
    assert "steps: 60" in later.text
    assert later.view()["conflict"]


def test_edits_in_a_later_format_are_left_alone(editor):
    editor.set("steps", 60)
    [record] = editor.path.parent.glob(".*.unsaved")
    record.write_text(json.dumps(json.loads(record.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="later Blockflow"):
        Editor(editor.path)
    assert record.exists()


def test_imports_run_only_once_trusted_and_then_give_forms(tmp_path):
    write(tmp_path, PLUGIN, "own.py")
    text = "dt: 1\nsteps: 2\nimport: [own.py]\nblocks:\n  h: {type: Heater}\n  s: {type: Scope}\nwires: [h.y -> s.y]\n"
    editor = Editor(write(tmp_path, text))
    view = editor.set("blocks.h.watts", 60)
    editor.session.catalogue(editor.at)
    assert (view["untrusted"], len(view["scene"]["wires"])) == (["own.py"], 1)
    assert not (tmp_path / "ran").exists()
    editor.session.trust(editor.at, ["own.py"])
    [heater] = [kind for kind in editor.session.catalogue(editor.at)["types"] if kind["name"] == "Heater"]
    assert (heater["summary"], heater["fields"][0]["help"]) == ("Warms things.", "Its power.")
    assert editor.view()["problems"] == []


def test_an_fmu_is_not_opened_until_trusted(tmp_path):
    (tmp_path / "rig.fmu").write_bytes(b"no archive")
    view = Editor(write(tmp_path, "dt: 1\nsteps: 2\nblocks:\n  rig: {type: FMU, file: rig.fmu}\n")).view()
    assert view["untrusted"] == ["rig.fmu"]
    assert ["trust" in problem["message"] for problem in view["problems"]] == [True]


@pytest.mark.parametrize(
    "entry",
    [
        "{type: Reference, shape: file, file: ../outer.csv}",
        "{type: Subsystem, file: ../outer.csv}",
        "{type: Plant, states: {x: 0}, tables: {f: {file: ../outer.csv}}, derivatives: {x: f(x)}}",
    ],
)
def test_no_file_outside_the_folder_is_read(tmp_path, entry):
    write(tmp_path, "t,y\n0,1\n1,2\n", "outer.csv")
    editor = Editor(write(tmp_path / "inner", f"dt: 1\nsteps: 2\nblocks:\n  a: {entry}\n"))
    assert "outside the diagram's folder" in editor.view()["problems"][0]["message"]
    editor.at.file = "../outer.csv"
    with pytest.raises(InputError, match="outside"):
        editor.view()
