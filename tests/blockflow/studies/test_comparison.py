import csv
import json
import tracemalloc

import numpy as np
import pytest
from helpers import command, diagram, write
from scipy import stats

import blockflow as bf


def test_runs_are_those_of_sim(loop, same_as_single_runs):
    same_as_single_runs(bf.compare(loop, seeds=3, variants=["soft", "firm", "firm+soft"], jobs=1), loop)


def test_the_command_prints_and_writes_everything(loop, tmp_path):
    done = command("compare", loop, "--seeds", 4, "--jobs", 1, "--baseline", "firm", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    folder, variants = tmp_path / "results/loop-compare", json.loads(done.stdout)["variants"]
    assert (folder / "summary.json").read_text() == done.stdout
    counts = {name: (entry["runs"], entry["failed"]) for name, entry in variants.items()}
    assert counts == {"soft": (4, 0), "firm": (4, 0), "frail": (4, 1)}
    soft, firm, frail = (entry["metrics"]["cost"] for entry in variants.values())
    assert frail["values"] == [soft["values"][0], None, *soft["values"][2:]]
    finished = [value for value in frail["values"] if value is not None]
    expected = [np.mean(finished), np.median(finished), stats.tstd(finished)]
    assert [frail["mean"], frail["median"], frail["sd"]] == pytest.approx(expected)
    assert soft["difference"]["p"] == pytest.approx(stats.ttest_rel(soft["values"], firm["values"]).pvalue)
    assert firm["difference"] is None
    for text in (done.stderr, (folder / "report.html").read_text()):
        assert "frail: 1 of 4 runs failed. Seed 1: plant (Tank) diverged" in text
    rows = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    assert [float(row["cost"]) for row in rows[:4]] == soft["values"]
    assert [(row["variant"], row["seed"]) for row in rows if row["status"] == "failed"] == [("frail", "1")]
    assert {file.name for file in folder.glob("*.p*")} == {
        f"{name}.{kind}" for name in ("responses", "raincloud") for kind in ("png", "pdf")
    }


def test_responses_are_over_the_runs_that_finished(loop):
    comparison = bf.compare(loop, seeds=4, variants=["frail"], jobs=1)
    singles = [bf.load(loop).run(seed=seed)["scope.y"] for seed in (0, 2, 3)]
    t, mean, sd = comparison.response("frail")["scope.y"]
    np.testing.assert_array_equal(t, np.arange(20))
    np.testing.assert_allclose([mean, sd], [np.mean(singles, 0), np.std(singles, 0, ddof=1)], atol=1e-14)
    assert len(comparison.signals("frail", 1)["t"]) == 5
    drawn = comparison.figures()["responses"].axes[0].lines[0]
    np.testing.assert_array_equal(drawn.get_ydata(), mean)


def test_a_diagram_without_variants_is_a_study_of_one():
    lone = diagram(
        {"noise": {"type": "Reference", "shape": "prbs"}, "scope": {"type": "Scope"}}, "noise -> scope.y"
    )
    comparison = bf.compare(lone, seeds=2, jobs=1)
    assert (comparison.variants, comparison.metrics) == (["base"], {})
    assert list(comparison.figures()) == ["responses"]


def test_a_variant_that_always_fails_keeps_its_row(loop):
    comparison = bf.compare(loop, seeds=[1], variants=["frail"], jobs=1)
    assert comparison.failed.all()
    assert np.isnan(comparison.summary["variants"]["frail"]["metrics"]["cost"]["values"]).all()
    assert "1 of 1 run failed" in repr(comparison)


def test_a_setting_goes_to_the_variants_that_have_it(loop):
    loop.write_text(loop.read_text() + "  direct: {plant: {type: Delay}}\n")
    comparison = bf.compare(loop, seeds=1, variants=["soft", "direct"], settings={"plant.leak": 0.9}, jobs=1)
    soft = bf.load(loop)
    soft.set({"plant.leak": 0.9})
    singles = [each.run().metrics["cost"] for each in (soft, bf.load(loop, variant="direct"))]
    assert comparison.metrics["cost"][:, 0].tolist() == singles


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variants": ["soft", "frim"]}, "Did you mean 'firm'"),
        ({"variants": ["soft", "broken"]}, r"loop.yaml:\d+: in variant broken: plant \(Tank\): leak must"),
        ({"variants": ["soft"], "baseline": "firm"}, "not among those compared"),
        ({"settings": {"plant.leek": 1}}, "Did you mean 'leak'"),
        ({"settings": {"seed": 3}}, "Use --seeds"),
        ({"seeds": 0}, "1 or more"),
        ({"seeds": [1, 1]}, "none given twice"),
        ({"seeds": 10**9}, "past the limit"),
        ({"variants": ["soft"], "jobs": 0}, "1 or more"),
        ({"variants": ["soft"], "engine": "pyton"}, "Did you mean 'python'"),
    ],
)
def test_bad_input_is_refused_before_any_run(loop, trace, tmp_path, arguments, message):
    loop.write_text(loop.read_text() + "  broken: {plant: {leak: 2}}\n")
    with pytest.raises(bf.InputError, match=message):
        bf.compare(loop, **{"jobs": 1, "out": tmp_path / "out", **arguments})
    assert not trace.starts()
    assert not (tmp_path / "out").exists()


def test_names_stay_text_in_tables_and_pages(loop, tmp_path):
    names = ["=1+1", "../<b>$x_$", "_a;@b"]
    loop.write_text(loop.read_text() + "".join(f"  '{name}': {{}}\n" for name in names))
    before = set(tmp_path.iterdir())
    comparison = bf.compare(loop, seeds=1, variants=names, jobs=1, out=tmp_path / "out")
    assert set(tmp_path.iterdir()) - before == {tmp_path / "out"}
    for file in ("runs.csv", "summary.csv"):
        rows = list(csv.reader((tmp_path / "out" / file).read_text().splitlines()))
        assert [row[0] for row in rows[1:]] == ["'=1+1", "../<b>$x_$", "_a;'@b"]
    for page in ((tmp_path / "out/report.html").read_text(), comparison._repr_html_()):
        assert "<b>$x_$" not in page
        assert "&lt;b&gt;$x_$" in page


def test_pandas_has_a_row_for_each_run(loop):
    comparison = bf.compare(loop, seeds=2, jobs=1)
    table = comparison.to_pandas().pivot(index="variant", columns="seed", values="cost")
    np.testing.assert_array_equal(table.loc[comparison.variants], comparison.metrics["cost"])


def test_memory_does_not_grow_with_finished_runs(tmp_path):
    text = (
        "{dt: 1, steps: 100, blocks: {a: {type: Reference, value: %s}, s: {type: Scope}}, wires: [a -> s.y]}"
    )
    wide, bytes_in_a_run = write(tmp_path, text % list(range(300))), 100 * 300 * 8

    def peak(seeds):
        tracemalloc.start()
        try:
            bf.compare(wide, seeds=seeds, jobs=1).response("base")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    bf.compare(wide, seeds=1)
    assert peak(16) - peak(4) < 4 * bytes_in_a_run
