import pytest
from helpers import diagram

import blockflow as bf
from blockflow.data.output_folder import OutputFolder, atomically

pytestmark = pytest.mark.usefixtures("no_pictures")


def constant(value):
    return diagram({"r": {"type": "Reference", "value": value}, "s": {"type": "Scope"}}, "r -> s", steps=2)


def test_an_earlier_result_moves_aside_whole_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for value in 1, 2:
        constant(value).run(out=tmp_path)
    assert [bf.load_result(folder)["s.r"][0] for folder in (tmp_path / "earlier/1", tmp_path)] == [1, 2]
    constant(3).run(out=tmp_path, overwrite=True)
    assert [path.name for path in (tmp_path / "earlier").iterdir()] == ["1"]
    assert ((tmp_path / "notes.txt").read_text(), bf.load_result(tmp_path)["s.r"][0]) == ("mine", 3)


def test_a_users_file_of_the_same_name_is_never_replaced_unasked(tmp_path):
    (tmp_path / "diagram.yaml").write_text("mine")
    with pytest.raises(bf.InputError, match=r"diagram\.yaml: This file is in the way.*--overwrite"):
        constant(1).run(out=tmp_path)
    assert (tmp_path / "diagram.yaml").read_text() == "mine"


def test_a_second_writer_is_turned_away(tmp_path):
    with OutputFolder(tmp_path, []), pytest.raises(bf.InputError, match="Another run is writing"):
        constant(1).run(out=tmp_path)


def test_a_write_that_fails_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), atomically(tmp_path / "a") as draft:
        draft.write_text("half")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["../a", "/tmp/a", "..", "a\\b"])
def test_no_name_leads_out_of_the_folder(tmp_path, name):
    with OutputFolder(tmp_path / "out", []) as output, pytest.raises(bf.InputError, match="plain name"):
        output.write(name, "")


def test_a_manifest_cannot_point_outside_either(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "keep").touch()
    (tmp_path / "out/.blockflow.json").write_text('{"format": 1, "files": ["../keep"]}')
    with OutputFolder(tmp_path / "out", [], overwrite=True):
        assert (tmp_path / "keep").exists()
