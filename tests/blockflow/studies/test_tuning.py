import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import command, diagram

import blockflow as bf

pytest.importorskip("optuna")


class Bowl(bf.Block):
    """Lowest at x = 0.3. Past the cliff it looks better still, but fails on odd seeds."""

    x: float = 0.9
    cliff: float = 2.0
    sign: float = 1.0

    def setup(self, site):
        return {"seed": site.seed}

    def update(self, c, t):
        if c.x > c.cliff and c.seed % 2:
            raise ValueError("over the cliff")

    def metrics(self, c):
        return {"": c.sign * (-1 if c.x > c.cliff else (c.x - 0.3) ** 2 + 0.001 * c.seed)}


def bowl(**parameters):
    return diagram({"bowl": {"type": Bowl, **parameters}}, steps=1)


@pytest.mark.parametrize("maximize", [False, True])
def test_tpe_closes_in_on_the_optimum_and_checks_it_on_fresh_seeds(maximize):
    sign = -1 if maximize else 1
    found = bf.tune(bowl(sign=sign), {"bowl.x": "0..1"}, seeds=2, check_seeds=3, maximize=maximize, jobs=1)
    misses = np.abs(found.parameters["bowl.x"] - 0.3)
    assert abs(found.best["bowl.x"] - 0.3) == misses.min() < 0.03
    assert np.median(misses[20:]) < 0.7 * np.median(misses[:10])
    assert found.check.seeds.tolist() == [2, 3, 4]
    expected = np.array([[0.36], [misses.min() ** 2]]) + 0.001 * found.check.seeds
    np.testing.assert_allclose(found.check.metrics["bowl"], sign * expected)


def test_a_trial_with_a_failed_run_is_the_worst():
    found = bf.tune(bowl(cliff=0.6, x=0), {"bowl.x": "0..1"}, sampler="random", trials=12, seeds=2, jobs=1)
    np.testing.assert_array_equal(np.isnan(found.values), found.parameters["bowl.x"] > 0.6)
    assert found.best["bowl.x"] < 0.6
    assert f"{np.isnan(found.values).sum()} failed" in repr(found)
    assert np.isnan(found.values).any()


def test_a_search_in_which_all_fail_says_why():
    with pytest.raises(bf.RunError, match=r"No trial gave a value.*over the cliff"):
        bf.tune(bowl(cliff=-1), {"bowl.x": "0..1"}, trials=2, jobs=1)


def test_a_combination_that_the_diagram_refuses_is_a_failed_trial():
    blocks = {
        "a": {"type": "Reference"},
        "clip": {"type": "Saturation", "low": -2, "high": 2},
        "bowl": {"type": Bowl},
    }
    over = {"clip.low": "-1..1", "clip.high": "-1..1"}
    found = bf.tune(diagram(blocks, "a -> clip", steps=1), over, trials=8, seeds=1, check_seeds=1, jobs=1)
    refused = found.parameters["clip.low"] > found.parameters["clip.high"]
    assert refused.any()
    np.testing.assert_array_equal(np.isnan(found.values), refused)


def test_a_search_resumes_and_grows_without_repeating_a_run(loop, trace, tmp_path, undrawn):
    def search(trials, **options):
        over = {"k": "0.05..1:log", "plant.lags": "1..4"}
        return bf.tune(loop, over, trials=trials, seeds=1, check_seeds=1, jobs=1, **options)

    search(14, out=tmp_path / "out")
    trace.seeds()
    grown = search(18, out=tmp_path / "out")
    assert trace.seeds().count(0) == 4
    np.testing.assert_array_equal(grown.values, search(18).values)


def test_the_command_writes_a_diagram_that_reruns_to_the_checked_cost(loop, tmp_path):
    over = ["--over", "k=0.05..1", "--over", "plant.leak=0.1,0.3"]
    sizes = ["--trials", 4, "--seeds", 1, "--check-seeds", 2, "--jobs", 1]
    done = command("tune", loop, "--variant", "firm", *over, *sizes, "--json", "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["best"]["value"] == min(trial["value"] for trial in summary["trials"])
    tuned = bf.load(tmp_path / "out/tuned.yaml")
    assert tuned.run(seed=0).metrics["cost"] == summary["best"]["value"]
    checked = summary["check"]["variants"]["tuned"]["metrics"]["cost"]["values"]
    assert [tuned.run(seed=seed).metrics["cost"] for seed in (1, 2)] == checked
    assert {"history.png", "scatter.png", "report.html"} <= {
        file.name for file in (tmp_path / "out").iterdir()
    }


@pytest.mark.parametrize(
    ("over", "message"),
    [({"plant.leek": "0..1"}, "Did you mean 'leak'"), ({"plant.leak": "0..2"}, "leak must")],
)
def test_a_bad_range_is_refused_before_any_run(loop, trace, over, message):
    with pytest.raises(bf.InputError, match=message):
        bf.tune(loop, {"k": "0..1", **over}, jobs=1)
    assert not trace.starts()


def test_the_papers_protocol_tunes_on_one_plant_and_evaluates_on_another(tmp_path, undrawn):
    example = runpy.run_path(str(Path(__file__).parents[3] / "examples/tuning_protocol.py"))
    sizes = [
        "--trials",
        "3",
        "--seeds",
        "2",
        "--size",
        "32",
        "--samples",
        "64",
        "--steps",
        "15",
        "--jobs",
        "1",
    ]
    evaluation = example["main"]([*sizes, "--out", str(tmp_path)])
    reservoir, temperature = (
        json.loads((tmp_path / stage / "summary.json").read_text()) for stage in ("reservoir", "temperature")
    )
    diagram = bf.load("duffing", variant="mppi")
    diagram.set({"esn.size": 32, "ctrl.samples": 64, "steps": 15})
    diagram.set(reservoir["best"]["parameters"] | temperature["best"]["parameters"])
    seed = int(evaluation.seeds[0])
    assert seed > max(temperature["check"]["seeds"])
    assert (
        evaluation.metrics["cost"][evaluation.variants.index("mppi"), 0]
        == diagram.run(seed=seed).metrics["cost"]
    )
    diagram.set({f"plant.{name}": 1 for name in ("m", "k", "k_nl", "c")})
    costs = [diagram.run(seed=seed).metrics["cost"] for seed in temperature["seeds"]]
    assert temperature["best"]["value"] == np.mean(costs)
