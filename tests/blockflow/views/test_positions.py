"""The key `layout` moves blocks in drawings, and changes nothing else."""

from xml.etree import ElementTree

import pytest
from editing import LOOP, Editor
from helpers import write

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.language.graph.identity import identity
from blockflow.studies.provenance import files_digest

INNER = "inputs: [u]\noutputs: [y]\nblocks:\n  k: {type: Gain}\nwires: [in.u -> k -> out.y]\n"


def test_a_drawing_has_its_blocks_where_the_layout_says(tmp_path):
    path = write(tmp_path, f"{LOOP}layout: {{ref: [60, 0], cost: [0, 30], scope: [0, 50, flipped]}}\n")
    bf.load(path).draw(tmp_path / "loop.svg")
    texts = ElementTree.parse(tmp_path / "loop.svg").iterfind(".//{*}text[@font-weight='bold']")
    at = {text.text: (float(text.get("x")), float(text.get("y"))) for text in texts}
    assert at.keys() == {"ref", "ctrl", "plant", "cost", "scope"}
    assert (at["cost"][1] - at["ref"][1], at["scope"][1] - at["ref"][1]) == pytest.approx((300, 500))
    assert at["ref"][0] - at["cost"][0] == pytest.approx(600, abs=15)


def test_checkpoints_and_studies_know_a_diagram_whatever_its_layout(tmp_path):
    outer = LOOP.replace("\nwires:", "  part: {type: Subsystem, file: inner.yaml}\nwires:\n  - ref -> part")

    def known_as(layout, inner=INNER):
        part = write(tmp_path, inner + layout, "inner.yaml")
        return identity(graph_of(bf.load(write(tmp_path, outer + layout)))), files_digest([part])

    assert known_as("") == known_as("layout:\n  k: [1, 2]\n") == known_as("layout: {ref: [5, 5, flipped]}\n")
    assert set(known_as("")).isdisjoint(known_as("", INNER.replace("Gain", "Gain, gain: 2")))


@pytest.mark.parametrize("text", [INNER, INNER.rstrip(), f"{LOOP}\n# the end\n"])
def test_moving_a_block_in_the_editor_leaves_the_files_digest(tmp_path, text):
    editor = Editor(write(tmp_path, text))
    before = files_digest([editor.path])
    editor.edit("move", blocks=[editor.view()["scene"]["blocks"][0]["name"]], dx=3)
    assert "layout" in editor.saved().read_text()
    assert files_digest([editor.path]) == before


def test_a_faulty_position_names_its_line(tmp_path):
    with pytest.raises(bf.InputError, match=r"loop.yaml:19.*must be \[x, y\]"):
        bf.load(write(tmp_path, f"{LOOP}layout:\n  ref: [1]\n")).check()
