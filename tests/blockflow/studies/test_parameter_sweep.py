import json

import numpy as np
import pytest
from helpers import command
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import blockflow as bf
from blockflow.jit import dispatcher
from blockflow.studies.parameter_space import read_axis


def single(loop, settings, seed=0, variant=None):
    diagram = bf.load(loop, variant=variant)
    diagram.set(settings)
    return diagram.run(seed=seed).metrics["cost"]


def test_a_grid_holds_the_runs_of_sim_and_maps_them_the_right_way_round(loop):
    found = bf.sweep(loop, {"k": np.array([0.1, 0.4]), "plant.leak": "0.2..0.8:3"}, seeds=2, jobs=1)
    expected = np.array(
        [
            [
                [single(loop, {"k": k, "plant.leak": leak}, seed) for seed in (0, 1)]
                for leak in (0.2, 0.5, 0.8)
            ]
            for k in (0.1, 0.4)
        ]
    )
    np.testing.assert_array_equal(found.metrics["cost"].reshape(*found.shape, 2), expected)
    assert found.parameters["plant.leak"].tolist() == [0.2, 0.5, 0.8] * 2
    figures = found.figures()
    np.testing.assert_allclose(figures["heatmap"].axes[0].images[0].get_array(), expected.mean(axis=2).T)
    np.testing.assert_allclose(
        [line.get_ydata() for line in figures["lines"].axes[0].lines], expected.mean(2).T
    )


def test_the_command_sweeps_variants_and_shows_failures(loop, tmp_path):
    arguments = ["--over", "k=0.1,1/5", "--variant", "soft", "--variant", "frail", "--seeds", 2, "--jobs", 1]
    done = command("sweep", loop, *arguments, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    last = json.loads(done.stdout)["points"][-1]
    assert (last["parameters"], last["failed"]) == ({"k": "1/5", "variant": "frail"}, 1)
    assert last["metrics"]["cost"]["values"] == [single(loop, {"k": 0.2}), None]
    assert "k=1/5, variant=frail: 1 of 2 runs failed" in done.stderr
    assert {"lines.png", "heatmap.png", "report.html"} <= {file.name for file in tmp_path.glob("results/*/*")}


def test_more_draws_begin_with_the_same_ones(loop, trace, tmp_path, undrawn):
    over = {"k": "0.01..1:log", "plant.lags": "1..3"}
    few = bf.sweep(loop, over, draws=4, jobs=1, out=tmp_path / "out")
    more = bf.sweep(loop, over, draws=6, jobs=1, out=tmp_path / "out")
    assert len(trace.seeds()) == 6
    np.testing.assert_array_equal(more.parameters["k"][:4], few.parameters["k"])
    assert more.metrics["cost"][5, 0] == single(loop, {name: at[5] for name, at in more.parameters.items()})


def test_a_range_is_whole_only_where_the_parameter_is(loop):
    found = bf.sweep(loop, {"plant.lags": "1..2:3", "k": "0..1:3", "steps": "3..4:3"}, jobs=1)
    assert [sorted(set(values.tolist())) for values in found.parameters.values()] == [
        [1, 2],
        [0, 0.5, 1],
        [3, 4],
    ]


def test_draws_follow_their_distribution():
    random = np.random.default_rng(0)
    for text, law in (("2..5", stats.uniform(2, 3)), ("1e-3..10:log", stats.loguniform(1e-3, 10))):
        assert stats.kstest([read_axis("k", text).draw(random) for _ in range(1000)], law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("5, 10,1e3", [5, 10, 1000.0]),
        ("tanh,relu", ["tanh", "relu"]),
        ("[1, 2],[3, 4]", [[1, 2], [3, 4]]),
        ("../a.csv,../b.csv", ["../a.csv", "../b.csv"]),
        ("-1 .. 1", [-1, -0.5, 0, 0.5, 1]),
        ("0..0.3:4", [0, 0.1, 0.2, 0.3]),
        ("1e-2..1:3:log", [0.01, 0.1, 1]),
    ],
)
def test_values_as_written(text, values):
    assert read_axis("k", text).grid() == values


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*"019.,:-e[]{}'= ", "..", "log", "1e999", "٣"]), max_size=8).map("".join))
def test_any_text_gives_values_or_a_clear_error(text):
    try:
        assert read_axis("k", text).extremes()
    except bf.InputError as error:
        assert str(error).startswith("--over k=")


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "Name a parameter"),
        ({"plant.leek": [0.5]}, "Did you mean 'leak'"),
        ({"plnt.leak": [0.5]}, "Did you mean 'plant'"),
        ({"plant.leak": "0.5,2"}, r"less than or equal to 1.*At plant.leak=2"),
        ({"k": "0:0.1:1"}, "not a range"),
        ({"k": "1...2"}, "not a range"),
        ({"k": "2..1"}, "lower number to a higher"),
        ({"k": "0..1:log"}, "above zero"),
        ({"k": "0..1:2000", "plant.leak": "0.1..1:2000"}, "past the limit"),
        ({"seed": "1,2"}, "Use --seeds"),
    ],
)
def test_a_bad_space_is_refused_before_any_run(loop, trace, over, message):
    with pytest.raises(bf.InputError, match=message):
        bf.sweep(loop, over, jobs=1)
    assert not trace.starts()


def test_a_misspelt_metric_stops_at_the_first_run(loop, trace):
    with pytest.raises(bf.InputError, match="Did you mean 'cost'"):
        bf.sweep(loop, {"k": "0..1"}, metric="cots", jobs=1)
    assert trace.seeds() == [0]


def test_an_unstable_point_does_not_flatten_the_figures(loop):
    found = bf.sweep(loop, {"k": [0.2, 0.4, 0.6, 20], "plant.leak": [0.3, 0.5]}, jobs=1)
    stable, figures = found.metrics["cost"][:6], found.figures()
    assert found.metrics["cost"][6:].min() > 1e40
    assert figures["heatmap"].axes[0].images[0].get_clim() == (stable.min(), stable.max())
    assert figures["lines"].axes[0].get_ylim()[1] < 2 * stable.max()


def test_sweeping_numbers_compiles_nothing_anew():
    small = {"esn.size": 32, "ctrl.samples": 64, "steps": 2}
    bf.compare("duffing", seeds=1, variants=["umppi"], settings=small)
    kernels = {key: len(kernel.signatures) for key, kernel in dispatcher._entry_points.items()}
    over = {"Q": "1..100", "plant.k": "0.5..2", "esn.leak": "0.1..1", "ctrl.temperature": "0.5..5"}
    assert not bf.sweep("duffing", over, draws=5, settings=small, jobs=1).failed.any()
    assert {key: len(kernel.signatures) for key, kernel in dispatcher._entry_points.items()} == kernels != {}
