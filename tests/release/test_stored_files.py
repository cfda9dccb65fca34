"""Programs written against a release still run, and what it stored still opens."""

import json

import numpy as np
import pytest
import release
from helpers import command

import blockflow as bf
from blockflow.studies.run_files import read_run

LOOPS = list(release.loops(release.PROGRAMS))
# Rounding soon leads a sampler or a learner along another path, on another processor too.
SENSITIVE = ("mppi", "learner", "warm_start", "paper")

pytestmark = pytest.mark.usefixtures("no_pictures")


def assert_alike(name, result, then):
    assert result.status == "done"
    assert result.signals.keys() == then.signals.keys()
    assert result.metrics.keys() >= then.metrics.keys()
    assert result.health.keys() >= then.health.keys()
    if any(word in name for word in SENSITIVE):
        assert result.metrics["cost"] < 1.05 * then.metrics["cost"]
        return
    for signal, values in then.signals.items():
        assert result[signal] == pytest.approx(values, rel=1e-4, abs=1e-4), signal
    assert {key: result.metrics[key] for key in then.metrics} == pytest.approx(
        then.metrics, rel=1e-4, abs=1e-6
    )


@pytest.mark.parametrize("name", LOOPS)
def test_a_program_gives_what_it_gave(stored, name):
    assert_alike(name, release.loops(stored)[name]().run(), bf.load_result(stored / "done" / name))


@pytest.mark.parametrize("name", LOOPS)
def test_a_checkpoint_resumes(stored, name):
    folder, ticks = stored / "interrupted" / name, []
    before = bf.load_result(folder)
    result = release.loops(stored)[name]().run(
        out=folder, resume=True, progress=lambda at, _: ticks.append(at)
    )
    assert ticks[0] == len(before.t) + 1 == 51
    for kept, whole in ((before.signals, result.signals), (before.health, result.health)):
        assert all(np.array_equal(whole[key][:50], values, equal_nan=True) for key, values in kept.items())
    assert_alike(name, result, bf.load_result(stored / "done" / name))


@pytest.mark.parametrize("name", ["loops-qpmpc", "own-plant", "classes"])
def test_a_finished_run_is_not_done_again(stored, name):
    signals = stored / "done" / name / "signals.csv"
    written = signals.stat().st_mtime_ns
    assert release.loops(stored)[name]().run(out=signals.parent, resume=True).status == "done"
    assert signals.stat().st_mtime_ns == written


def test_the_diagrams_saved_with_results_load(stored):
    for file in [*stored.glob("done/[!c]*/diagram.yaml"), stored / "tune" / "tuned.yaml"]:
        bf.load(file).check()


def test_models_predict_what_they_did(stored):
    responses = json.loads((stored / "step_responses.json").read_text())
    assert {"fit/model.json", "done/loops-learner/rls.model.json"} <= responses.keys()
    for file, response in responses.items():
        assert release.step_response(bf.load_model(stored / file)) == pytest.approx(response, rel=1e-9), file


@pytest.mark.parametrize("learner", ["learner", "learner_mppi"])
@pytest.mark.parametrize("variant", ["warm_start", "fitted"])
def test_a_learned_model_controls_again(stored, learner, variant):
    then = stored / "done" / f"loops-{learner}"
    (then / "rls.model.json").replace(stored / "model.json")
    loop = bf.load(stored / "loops.yaml", variant=variant)
    loop.set({"plant.type": "Duffing"})
    assert loop.run().metrics["cost"] < 1.2 * bf.load_result(then).metrics["cost"]


def test_a_studys_runs_open_and_its_folder_takes_a_rerun(stored):
    summary = json.loads((stored / "compare" / "summary.json").read_text())
    costs = [cost for entry in summary["variants"].values() for cost in entry["metrics"]["cost"]["values"]]
    files = list((stored / "compare" / "runs").iterdir())
    assert sorted(read_run(file).metrics["cost"] for file in files) == sorted(costs)
    assert all(read_run(file).signals()["scope.y"].shape == (40,) for file in files)

    again = command(*release.COMMANDS["compare"].split(), "--out", "compare", "--json", cwd=stored)
    now = json.loads(again.stdout)["variants"].values()
    assert [cost for entry in now for cost in entry["metrics"]["cost"]["values"]] == pytest.approx(
        costs, rel=1e-4
    )
    assert json.loads((stored / "compare" / "earlier" / "1" / "summary.json").read_text()) == summary
    assert all(file.exists() for file in files)
