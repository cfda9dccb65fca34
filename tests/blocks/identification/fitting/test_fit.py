import json

import numpy as np
import pytest
from helpers import command, diagram, playback
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import blockflow as bf
from blockflow.data.output_folder import OutputFolder

QUICK = {"effort": 0.01}


def experiment(rows, seed=0):
    """A valve that flattens out, ahead of a resonance, far from unit scale."""
    u = np.random.default_rng(seed).uniform(-1, 1, rows // 5).repeat(5)
    return {"u": 50 + 40 * u, "y": 3e5 + 1e3 * lfilter([0, 0.2], [1, -1.5, 0.7], np.tanh(2 * u))}


def saved(path, log, period=0.5, header="time,u,y"):
    rows = np.column_stack([period * np.arange(len(log["u"])), log["u"], log["y"]])
    np.savetxt(path, rows, delimiter=",", header=header, comments="", encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def fitted():
    return bf.fit(experiment(300), "u", "y", test_data=experiment(300, seed=1), **QUICK)


def test_a_nonlinear_plant_is_learned(fitted):
    fresh = experiment(300, seed=1)
    error = (fitted.model.simulate(fresh["u"], fresh["y"][:50])[:, 0] - fresh["y"])[50:]
    assert np.sqrt(np.mean(error**2)) == pytest.approx(fitted.summary["tests"][0]["rmse"][0])
    assert np.abs(error).max() < 0.05 * fresh["y"].std()


def test_the_model_depends_on_the_seed_and_not_on_the_test(fitted):
    again = bf.fit(experiment(300), "u", "y", test_data=experiment(100, seed=2), **QUICK)
    assert again.model.text() == fitted.model.text()
    assert bf.fit(experiment(300), "u", "y", seed=1, **QUICK).model.text() != fitted.model.text()


def test_a_test_is_scored_without_its_outputs_after_the_warm_up(fitted):
    blanked = experiment(300, seed=1)
    blanked["y"][50:] = 0
    result = bf.fit(experiment(300), "u", "y", test_data=blanked, **QUICK)
    assert_array_equal(result.tests[0].predicted, fitted.tests[0].predicted)


def test_several_inputs_and_outputs():
    u = np.random.default_rng(0).uniform(-1, 1, (100, 2)).repeat(3, axis=0)
    y = lfilter([0, 0.2], [1, -0.8], u @ [[1, 1e-3], [-0.5, 2e-3]], axis=0)
    result = bf.fit({"u": u, "a": y[:, 0], "b": y[:, 1]}, "u", ["a", "b"], test_rows="200:", **QUICK)
    assert result.summary["training"]["rows"] == [0, 200]
    assert result.model.input_names == ("u[0]", "u[1]")
    assert np.all(result.tests[0].rmse < 0.01 * y.std(axis=0))


def test_an_output_that_the_input_does_not_explain_is_called_out():
    u, y = np.random.default_rng(0).normal(size=(2, 100))
    assert "standard deviation" in bf.fit({"u": u, "y": y}, "u", "y", **QUICK).summary["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rows": ":40"}, "too few"),
        ({"rows": "5"}, "START:STOP"),
        ({"rows": (0, 200)}, "START:STOP"),
        ({"test_rows": (200, 300)}, "START:STOP"),
        ({"rows": ":900"}, "300 rows"),
        ({"rows": ":200", "test_rows": "150:"}, "150:200 are in both"),
        ({"test_rows": "270:"}, "first 50 rows"),
        ({"test_rows": ":"}, "none to train on"),
        ({"test_inputs": ["u", "time"], "test_rows": "200:"}, "as many inputs"),
        ({"outputs": "U"}, "named twice"),
        ({"outputs": []}, "No outputs"),
        ({"dt": float("nan")}, "dt must"),
        ({"horizon": 0}, "horizon must"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, changes, message):
    file = saved(tmp_path / "log.csv", experiment(300))
    with pytest.raises(bf.InputError, match=message):
        bf.fit(file, **{"inputs": "u", "outputs": "y", "out": tmp_path / "out", **changes})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.ones(100), "in every training row"),
        (np.arange(99), "equally long"),
        ([1, np.nan], "not finite in row 1"),
    ],
)
def test_bad_arrays_are_refused(y, message):
    with pytest.raises(bf.InputError, match=message):
        bf.fit({"u": np.arange(100), "y": y}, "u", "y")


def test_the_training_file_under_another_name_is_no_test(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bf.InputError, match="0:100 are in both"):
        bf.fit(saved(tmp_path / "log.csv", experiment(100)), "u", "y", test_data="log.csv", **QUICK)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_fit_into_the_folder_of_its_log_leaves_the_log(tmp_path, overwrite):
    log = tmp_path / "signals.csv"
    with OutputFolder(tmp_path, [log.name]):  # as a run leaves it
        saved(log, experiment(100))
    with pytest.raises(bf.InputError, match=r"signals\.csv: The fit reads this file"):
        bf.fit(log, "u", "y", out=tmp_path, overwrite=overwrite, **QUICK)
    assert log.exists()


def test_a_test_file_at_another_rate_is_resampled(tmp_path):
    log = experiment(150)
    faster = {name: signal.repeat(2) for name, signal in log.items()}
    files = saved(tmp_path / "a.csv", log), saved(tmp_path / "b.csv", faster, period=0.25)
    result = bf.fit(files[0], "u", "y", test_data=files[1], **QUICK)
    assert_allclose(result.tests[0].log.y, result.training.log.y)


def test_the_command_writes_what_it_reports(tmp_path):
    log = experiment(300)
    file = saved(tmp_path / "log.csv", log, header="time,=u (%),<b>y $x^$")
    options = ["--inputs", "u", "--outputs", "2", "--test-rows", "200:", "--effort", "0.01", "--json"]
    done = command("fit", file, *options, cwd=tmp_path)
    out = tmp_path / "results" / "log-fit"
    summary = json.loads(done.stdout)
    assert summary == json.loads((out / "summary.json").read_text())
    assert summary["dt"] == 0.5
    predicted = bf.load_model(out / "model.json").simulate(log["u"][200:], log["y"][200:250])[:, 0]
    table = np.genfromtxt(out / "prediction.csv", delimiter=",", names=True)
    assert_array_equal(table["y_hat"][table["test"] == 1], predicted)
    assert summary["tests"][0]["rmse"] == [
        pytest.approx(np.sqrt(np.mean((predicted - log["y"][200:])[50:] ** 2)))
    ]
    assert (out / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "&lt;b&gt;y" in (out / "report.html").read_text(encoding="utf-8")


def test_the_command_explains_a_gap(tmp_path):
    (tmp_path / "log.csv").write_text("u;y\n1,5;2\n;3\n")
    done = command("fit", "log.csv", "--inputs", "u", "--outputs", "y", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("log.csv:3: row 1, column 'u': the value is missing.")


def test_a_fitted_model_warm_starts_the_learner(fitted, tmp_path):
    fitted.model.save(tmp_path / "model.json")
    log = experiment(60, seed=3)

    def early_error(**esn):
        blocks = {"u": playback(log["u"]), "y": playback(log["y"]), "esn": {"type": "FeedbackESN", **esn}}
        blocks["rls"] = {"type": "RLS"}
        run = diagram(blocks, "u -> esn.u", "y -> esn.y, rls.y", "esn -> rls.features", steps=30).run()
        return np.abs(run.health["rls.error"][5:]).mean()

    cold = early_error(u_range=[10, 90], y_range=[3e5 - 1500, 3e5 + 1500])
    assert early_error(from_file=tmp_path / "model.json") < cold / 3


def test_an_unstable_plant_is_learned_from_a_closed_loop_with_a_short_horizon():
    disturbance = np.random.default_rng(0).uniform(-1, 1, 50).repeat(6)
    y = lfilter([0, 0.1], [1, -0.7], disturbance)  # y[k+1] = 1.1 y + 0.1 u, under u = disturbance - 4 y
    model = bf.fit({"u": disturbance - 4 * y, "y": y}, "u", "y", horizon=10, **QUICK).model
    step = model.simulate(np.repeat([0, 0.2], [50, 8]), np.zeros(50))[50:, 0]
    assert_allclose(step, 0.2 * (1.1 ** np.arange(8) - 1), atol=1e-3)


def test_a_loggers_mark_for_a_failed_reading_is_pointed_out():
    u = np.random.default_rng(0).normal(size=200)
    y = np.convolve(u, [0, 1, 0.5])[:200]
    y[120] = -999
    warnings = bf.fit({"u": u, "y": y}, inputs="u", outputs="y", effort=0.01).summary["warnings"]
    assert "'y' is -999 near row 120" in warnings[0]
