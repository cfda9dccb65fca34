import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import numpy as np
import pytest
from helpers import diagram, write

import blockflow as bf
import blockflow.blocks
from blockflow.data.output_folder import OutputFolder
from blockflow.studies import provenance
from blockflow.studies.run_files import read_run

pytestmark = pytest.mark.usefixtures("undrawn")


@pytest.fixture
def study(loop, tmp_path):
    def run(**arguments):
        return bf.compare(
            loop, **{"seeds": 2, "variants": ["soft"], "jobs": 1, "out": tmp_path / "out", **arguments}
        )

    return run


def replace(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_an_interrupted_study_continues_and_can_grow(study, trace, tmp_path):
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(seeds=4, progress=interrupt)
    assert trace.seeds() == [0, 1]
    first = study(seeds=4)
    assert trace.seeds() == [2, 3]
    kept = (tmp_path / "out/summary.json").read_bytes()
    second = study(seeds=5)
    assert trace.seeds() == [4]
    np.testing.assert_array_equal(second.metrics["cost"][:, :4], first.metrics["cost"])
    assert (tmp_path / "out/earlier/1/summary.json").read_bytes() == kept


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("loop.yaml", "Q: 2", "Q: 3"),
        ("loop.yaml", "steps: 20", "steps: 21"),
        ("code/tank.py", "0.1 *", "0.2 *"),
        ("code/leaks.py", "(1 - leak)", "(0.9 - leak)"),
        ("levels.csv", "10,2", "10,3"),
        ("parts/control.yaml", "gain: k", "gain: 2*k"),
        ("../elsewhere/bias.csv", "0.25", "0.35"),
    ],
)
def test_a_change_to_any_file_runs_again(study, loop, file, old, new):
    before = study().metrics["cost"][0, 0]
    replace(loop.parent / file, old, new)
    assert before != study().metrics["cost"][0, 0] == bf.load(loop).run().metrics["cost"]


def test_a_comment_or_another_variant_runs_nothing_again(study, loop, trace):
    study()
    trace.seeds()
    replace(loop, "k: 0.8}}", "k: 0.7}}  # gentler")
    study()
    assert trace.seeds() == []


def test_other_library_versions_run_again(study, trace, monkeypatch):
    study()
    upgraded = {**provenance.versions(), "numpy": "99.0"}
    monkeypatch.setattr(provenance, "versions", lambda: upgraded)
    study()
    assert trace.seeds() == [0, 0, 1, 1]


def test_a_package_that_the_code_imports_counts_as_code(study, loop, trace, tmp_path, monkeypatch):
    package = write(tmp_path, "SCALE = 1\n", "site/tank_constants/__init__.py")
    monkeypatch.syspath_prepend(tmp_path / "site")
    replace(loop.parent / "code/leaks.py", "def kept", "import tank_constants\ndef kept")
    study()
    replace(package, "1", "2")
    study()
    assert trace.seeds() == [0, 0, 1, 1]


def test_blockflows_own_source_counts_as_code(tmp_path):
    for module, place in ((bf, "blockflow"), (blockflow.blocks, "blockflow/blocks")):
        shutil.copytree(Path(module.__file__).parent, tmp_path / place, dirs_exist_ok=True)
    line = [sys.executable, "-c", "from blockflow.studies.provenance import software; print(software())"]
    assert subprocess.check_output(line, cwd=tmp_path, text=True).strip() == str(provenance.software())
    replace(tmp_path / "blockflow/blocks/sinks/cost.py", "class Cost", "class  Cost")
    assert subprocess.check_output(line, cwd=tmp_path, text=True).strip() != str(provenance.software())


def test_a_class_attribute_or_the_order_of_states_counts_too(tmp_path):
    def first_state(plant):
        blocks = {"u": {"type": "Reference"}, "plant": plant, "scope": {"type": "Scope"}}
        built = diagram(blocks, "u -> plant", "plant.x -> scope.x", steps=1)
        return bf.compare(built, seeds=1, out=tmp_path).signals("base", 0)["scope.x"].flat[0]

    def starting_at(level):
        class Still(bf.PlantBlock):
            states = {"x": level}
            next = staticmethod(lambda x, u, p: x)

        return {"type": Still}

    equations = {"type": "Plant", "inputs": ["u"], "next": {"a": "a", "b": "b"}, "outputs": ["a"]}
    plants = [
        starting_at(1),
        starting_at(2),
        *({**equations, "states": s} for s in ({"a": 3, "b": 4}, {"b": 4, "a": 3})),
    ]
    assert list(map(first_state, plants)) == [1, 2, 3, 4]


class Table:
    level = 1


class Reader(bf.Block):
    table: Table

    def metrics(self, c):
        return {"": self.table.level}


def test_an_object_from_python_counts_by_its_content(tmp_path):
    table = Table()
    built = diagram({"reader": {"type": Reader, "table": table}})
    for level in (1, 2):
        table.level = level
        assert bf.compare(built, seeds=1, out=tmp_path).metrics["reader"].item() == level


def test_an_edit_during_a_study_stops_it_before_anything_wrong_is_stored(study, loop, tmp_path):
    with pytest.raises(bf.RunError, match="changed during the study"):
        study(progress=lambda done, total: replace(loop.parent / "levels.csv", "10,2", "10,3"))
    assert len(list((tmp_path / "out/runs").iterdir())) == 1


@pytest.mark.parametrize("damage", [lambda data: data[:-40], lambda data: data[:-300] + b"?" + data[-299:]])
def test_a_damaged_run_is_done_again(study, trace, tmp_path, damage):
    before = study().signals("soft", 1)
    trace.seeds()
    (file,) = (tmp_path / "out/runs").glob("*-1.zip")
    file.write_bytes(damage(file.read_bytes()))
    np.testing.assert_equal(study().signals("soft", 1), before)
    assert trace.seeds() == [1]


def test_a_folder_in_use_or_with_the_users_files_is_left_alone(study, trace, tmp_path):
    mine = write(tmp_path, "mine", "out/runs.csv")
    with pytest.raises(bf.InputError, match="in the way"):
        study()
    with (
        filelock.FileLock(tmp_path / "out/.blockflow.lock"),
        pytest.raises(bf.InputError, match="Another run"),
    ):
        study(overwrite=True)
    assert (mine.read_text(), trace.seeds()) == ("mine", [])


@pytest.mark.parametrize("kind", ["compare", "sweep", "tune"])
def test_a_study_leaves_an_earlier_result_that_its_diagram_reads(tmp_path, kind):
    with OutputFolder(tmp_path, ["signals.csv"]) as earlier:
        log = earlier.write("signals.csv", "t,y\n0,1\n")
    built = diagram({"ref": {"type": "Reference", "shape": "file", "file": log}})
    over = () if kind == "compare" else ({"ref.every": "1..2"},)
    with pytest.raises(bf.InputError, match=r"signals\.csv: The diagram reads this file"):
        getattr(bf, kind)(built, *over, jobs=1, out=tmp_path, overwrite=True)
    assert log.exists()


def test_a_run_stored_in_format_1_opens():
    run = read_run(Path(__file__).parents[2] / "formats/study-run-1.zip")
    assert (run.seed, run.failed, run.metrics) == (7, False, {"cost": 7.5})
    np.testing.assert_equal(run.signals(), {"t": [0, 0.5, 1], "scope.y": [[1, 2]] * 3})
