"""Several logs, the choice of horizon, and the linear model beside the networks."""

import json

import numpy as np
import pytest
from helpers import command
from scipy.signal import lfilter

import blockflow as bf

QUICK = {"effort": 0.01, "dt": 1}


def lag(u, start=0.0, shape=lambda u: u):
    return {"u": u, "y": lfilter([0, 0.1], [1, -0.9], shape(u)) + start * 0.9 ** np.arange(len(u))}


def valve(u):
    return np.where(u > 0, u, u / 5)


def steps(seed, rows=200, low=-1, high=1):
    return np.random.default_rng(seed).uniform(low, high, rows // 10).repeat(10)


def test_the_jump_from_one_log_to_the_next_is_not_learned():
    logs = [lag(steps(seed), start) for seed, start in enumerate((5, -5, 3))]
    fitted = bf.fit(logs, "u", "y", test_data=lag(steps(9)), **QUICK)
    assert max(run.rmse[0] for run in [*fitted.experiments, *fitted.tests]) < 1e-3
    assert fitted.summary["held_back"]["rmse"][0] < 1e-3
    assert fitted.model.residual_sd[0] < 1e-3


def test_each_log_adds_what_only_it_shows():
    low, high = (lag(steps(1, 300, *ends), shape=valve) for ends in ((-1, 0), (0, 1)))
    test = lag(steps(2, 300, -1, 0), shape=valve)
    alone, both = (
        bf.fit(logs, "u", "y", test_data=test, **QUICK).tests[0].rmse[0] for logs in ([high], [high, low])
    )
    assert both < alone / 4


def test_the_command_takes_several_files_and_ranges(tmp_path):
    for seed, name in enumerate(("a.csv", "b.csv")):
        log = lag(steps(seed, 400))
        log["y"][150:200] = 99
        np.savetxt(tmp_path / name, np.c_[log["u"], log["y"]], delimiter=",", header="u,y", comments="")
    words = "fit a.csv b.csv --inputs u --outputs y --rows 0:150 --rows 200: --dt 1 --effort 0.01 --out out"
    assert "b.csv, training rows 200:400" in command(*words.split(), cwd=tmp_path).stdout
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [run["rows"] for run in summary["experiments"]] == [[0, 150], [200, 400]] * 2
    assert max(run["rmse"][0] for run in summary["experiments"]) < 1e-3
    assert len((tmp_path / "out" / "prediction.csv").read_text().splitlines()) == 1 + 700


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ([], {}, "list of logs is empty"),
        (lag(steps(0)), {"rows": ["0:120", "100:"]}, "rows 100:120 are in two experiments"),
        ([lag(steps(0)), lag(steps(1, 50))], {}, "50 rows are too few"),
        ([lag(steps(0)), {"u": np.c_[steps(1), steps(2)], "y": steps(3)}], {}, "differ in their numbers"),
    ],
)
def test_experiments_that_do_not_fit_together_are_refused(data, options, words):
    with pytest.raises(bf.InputError, match=words):
        bf.fit(data, "u", "y", **options, **QUICK)


@pytest.mark.parametrize("seed", range(4))
def test_the_model_never_lost_to_the_linear_one(seed):
    log = lag(steps(seed), shape=(lambda u: u, lambda u: u**3)[seed % 2])
    log["y"] += 0.01 * np.random.default_rng(seed).normal(size=200)
    fitted = bf.fit(log, "u", "y", **QUICK)
    (ours,), (linear,) = (fitted.summary["held_back"][key] for key in ("rmse", "linear_rmse"))
    assert ours < linear / 2 if seed % 2 else ours <= linear < 0.015
    assert (ours == linear) == (fitted.model.network.size == 0)


def axis(seed, rows=4000, steepness=5, force_limit=10):
    """A mass with dry friction, sampled finely and held on course by feedback."""
    rng, x, v, log = np.random.default_rng(seed), 0.0, 0.0, []
    for target in rng.uniform(-1, 1, rows // 200).repeat(200):
        force = np.clip(40 * (target - x) - 8 * v, -force_limit, force_limit)
        log.append((force, x + 1e-5 * rng.normal()))
        x, v = x + 0.005 * v, v + 0.005 * (force - 2 * v - np.tanh(steepness * v))
    return dict(zip("uy", np.transpose(log), strict=True))


def test_a_plant_that_integrates_gets_a_long_horizon_and_an_honest_error():
    chosen, short = (
        bf.fit(axis(0), "u", "y", test_data=axis(1), horizon=horizon, effort=0.05, dt=0.005)
        for horizon in (None, 200)
    )
    assert chosen.summary["horizon"] == 4000
    assert (
        chosen.tests[0].rmse[0]
        < min(short.tests[0].rmse[0], chosen.summary["tests"][0]["linear_rmse"][0]) / 2
    )
    for fitted in chosen, short:
        assert fitted.summary["held_back"]["rmse"][0] > fitted.tests[0].rmse[0] / 4


def test_dry_friction_is_modelled_beyond_the_inputs_of_the_log():
    log, test = axis(0, steepness=300, force_limit=5), axis(1, steepness=300)
    fitted = bf.fit(log, "u", "y", test_data=test, horizon=4000, effort=0.02, dt=0.005)
    assert "switching" in json.dumps(fitted.summary)
    assert fitted.tests[0].rmse[0] < fitted.summary["tests"][0]["linear_rmse"][0] / 10
