import json

import pytest
from helpers import command, diagram, write

import blockflow as bf


def checked(source=None, **parameters):
    blocks = {"u": source or {"type": "Clock"}, "a": {"type": "Assert", **parameters}, "s": {"type": "Scope"}}
    return diagram(blocks, "u -> a, s.y", dt=0.1, steps=10)


@pytest.mark.parametrize("engine", ["python", "compiled"])
@pytest.mark.parametrize("limit", [0.3, 0.9])
def test_it_fails_the_run_at_the_first_bad_sample_which_is_recorded(engine, limit):
    with pytest.raises(
        bf.RunError, match=rf"a \(Assert\) failed at t = {limit} s.*`u < top` is false, with u = {limit}"
    ) as caught:
        checked(condition="u < top", constants={"top": limit}).run(engine=engine)
    assert caught.value.result["s.y"][-1] == limit


def test_it_checks_its_window_with_both_ends():
    assert (
        checked(condition="u >= 0.3 and u <= 0.7", start_time=0.3, end_time=0.7).run().summary["warnings"]
        == []
    )
    for condition in ("u > 0.3", "u < 0.7", "sqrt(-u)"):
        with pytest.raises(bf.RunError):
            checked(condition=condition, start_time=0.3, end_time=0.7).run()
    assert "checked nothing" in checked(condition="u < 0", start_time=5).run().summary["warnings"][0]


def test_without_stop_it_counts_and_warns():
    result = checked(condition="u < 0.6", stop=False).run()
    assert result.metrics == {"a.failures": 4}
    assert "first at t = 0.6" in result.summary["warnings"][0]


def test_a_study_counts_the_runs_that_fail_it():
    noisy = checked({"type": "Noise"}, condition="u < 1.5")
    noisy.remove("a")
    failing = sum(noisy.run(seed=seed)["s.y"].max() >= 1.5 for seed in range(12))
    assert 0 < failing < 12
    study = bf.compare(checked({"type": "Noise"}, condition="u < 1.5"), seeds=12, jobs=1)
    assert sum(len(entry["failures"]) for entry in study.summary["variants"].values()) == failing


def test_the_command_exits_with_status_1(tmp_path):
    write(tmp_path, "dt: 1\nsteps: 5\nblocks: {a: {type: Assert, inputs: [], condition: t < 2}}")
    done = command("sim", "loop.yaml", "--json", cwd=tmp_path)
    assert (done.returncode, json.loads(done.stdout)["status"]) == (1, "failed")
    assert "failed at t = 2 s" in done.stderr
