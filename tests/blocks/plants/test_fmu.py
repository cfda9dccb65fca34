import gc
import platform
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import fmpy
import fmus
import numpy as np
import pytest
from helpers import command, diagram, playback, write
from scipy.signal import lfilter

import blockflow as bf

pytestmark = pytest.mark.skipif(
    sys.platform == "darwin" or platform.machine() not in ("x86_64", "AMD64"),
    reason="pythonfmu has binaries for Linux and Windows on x86-64 only",
)

INPUTS = np.random.default_rng(0).normal(size=(50, 2))


@pytest.fixture(scope="module")
def spring(tmp_path_factory):
    return fmus.build(tmp_path_factory.mktemp("fmi2"), "Spring", fmus.SPRING, "pythonfmu")


@pytest.fixture(scope="module")
def lags(tmp_path_factory):
    return fmus.build(tmp_path_factory.mktemp("fmi3"), "Lags", fmus.LAGS, "pythonfmu3")


@pytest.fixture(autouse=True)
def _leaves_nothing_behind(tmp_path_factory, monkeypatch):
    unpacked, here = tmp_path_factory.mktemp("unpacked"), Path.cwd()
    monkeypatch.setattr(tempfile, "tempdir", str(unpacked))
    yield
    assert (list(unpacked.iterdir()), Path.cwd()) == ([], here)


def driven(values, type="FMU", **parameters):
    blocks = {"u": playback(values, 0.1), "plant": {"type": type, **parameters}, "scope": {"type": "Scope"}}
    return diagram(blocks, "u -> plant -> scope.y", dt=0.1, steps=len(values))


def altered(fmu, path, change):
    """A copy in which `change(name, content)` gives each member's new name and content."""
    with zipfile.ZipFile(fmu) as old, zipfile.ZipFile(path, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            new.writestr(*change(name, old.read(name)))
    return path


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_it_follows_the_same_equations_as_a_library_plant(spring, engine):
    values = {"mass": "3/2", "x0": 0.5, "substeps": 4}
    ours = driven(INPUTS, file=spring, start_values=values, start_texts={"material": "rubber"}).run(
        engine=engine
    )
    twin = driven(INPUTS.sum(axis=1), "Duffing", m=1.5, k=0.25, x0=[0.5, 0], method="euler", substeps=4)
    twin.set({"wires": "plant.x -> scope.y"})
    np.testing.assert_allclose(ours["scope.y"], twin.run()["scope.y"], atol=1e-12)


def test_variables_are_chosen_by_name_and_the_fmu_keeps_the_blocks_time(spring):
    names = {"inputs": ["load"], "outputs": ["clock", "position"], "start_values": {"clamped": True, "x0": 2}}
    y = driven(INPUTS[:8, 0], file=spring, period=0.2, offset=0.1, **names).run()["scope.y"]
    np.testing.assert_allclose(y[1:].T, [[0, 0, 0.3, 0.3, 0.5, 0.5, 0.7], [2] * 7])


def test_fmi3_arrays_integers_and_booleans(lags):
    on = np.arange(50) % 3 > 0
    y = driven(np.column_stack([INPUTS, on]), file=lags, start_values={"pole": [0.9, -0.3]}).run()["scope.y"]
    expected = [lfilter([0, 1], [1, -pole], u * on) for pole, u in zip([0.9, -0.3], INPUTS.T, strict=True)]
    np.testing.assert_allclose(y.T, [*expected, np.arange(50)], atol=1e-12)


def test_the_learner_and_mppi_control_it_as_they_do_the_plant_it_copies(spring):
    loop = bf.load("duffing", variant="feedback")
    loop.set({"plant.m": 1, "plant.k": 1, "plant.k_nl": 1, "plant.c": 1})
    native = loop.run()
    loop.set({"plant": {"type": "FMU", "file": spring, "inputs": ["force"], "outputs": ["position"]}})
    result = loop.run()
    assert result.metrics["cost"] == pytest.approx(native.metrics["cost"], rel=0.05)
    assert np.abs(result["scope.y"] - result["scope.ref"])[300:].mean() < 0.05


def test_two_copies_run_apart_and_a_rerun_is_identical(spring):
    loop = driven(INPUTS, file=spring)
    alone = loop.run()["scope.y"]
    loop.add("other", "FMU", file=spring, inputs=[], start_values={"x0": 1})
    np.testing.assert_array_equal(loop.run()["scope.y"], alone)


def test_a_failed_step_quotes_the_fmu_and_keeps_the_signals(spring):
    with pytest.raises(bf.RunError, match=r"(?s)plant \(FMU\) failed at t = 1 s.*gave up.*snapped") as caught:
        driven(INPUTS, file=spring, start_values={"breaks_at": 0.95}).run()
    assert len(caught.value.result.t) == 10


def test_an_fmu_that_asks_to_stop_ends_the_run_as_done(lags, spring):
    result = driven(INPUTS, file=lags, inputs=["u"], start_values={"last_step": 5}).run()
    assert (result.status, result["scope.y"][-1, 2]) == ("done", len(result.t) - 1)
    assert len(result.t) in (5, 6)
    assert "Lags.fmu asked to stop" in result.summary["warnings"][0]
    assert len(driven(INPUTS, file=spring, start_values={"ends_at": 0.95}).run().t) == 11


def test_it_is_initialised_with_its_input_as_by_fmpy(spring):
    result = driven(INPUTS, file=spring, start_values={"sag": 0.5}).run()
    table = np.rec.fromarrays([result.t, *INPUTS.T], names="time,force,load")
    theirs = fmpy.simulate_fmu(
        str(spring), stop_time=4.9, output_interval=0.1, input=table, start_values={"sag": 0.5}
    )
    assert result["scope.y"][:, 0] == pytest.approx(theirs["position"])
    assert result["scope.y"][0, 0] == 0.5 * INPUTS[0, 1]


@pytest.mark.parametrize("sag", [0, 0.5])
def test_in_a_loop_it_starts_again_with_its_first_input_and_says_if_that_mattered(spring, sag):
    blocks = {
        "p": {
            "type": "FMU",
            "file": spring,
            "inputs": ["load"],
            "outputs": ["position"],
            "start_values": {"sag": sag},
        }
    }
    blocks |= {"c": {"type": "Expression", "expression": "2 - u"}, "s": {"type": "Scope"}}
    result = diagram(blocks, "p -> c -> p", "p -> s.y", dt=0.1, steps=2).run()
    assert result["s.y"].tolist() == [0, 2 * sag]
    assert len(result.summary["warnings"]) == bool(sag)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    return fmus.build_ball(tmp_path_factory.mktemp("exchange"))


@pytest.mark.parametrize("kick_at", [0.3, 0.37])
def test_model_exchange_matches_the_same_equations(ball, kick_at):
    thrust = INPUTS[:, 0].repeat(2)[:30]
    found = driven(thrust, file=ball, start_values={"lift": 0.25, "kick_at": kick_at}, tolerance=1e-9).run()
    equations = {
        "states": {"h": 1 + 0.25 * thrust[0], "v": 0},
        "inputs": ["u"],
        "derivatives": {"h": "v", "v": "u - 9.81"},
    }
    events = [{"when": "h < 0", "then": {"v": "-0.8*v"}}, {"when": f"t >= {kick_at}", "then": {"v": "v + 2"}}]
    assert found["scope.y"] == pytest.approx(
        driven(thrust, "Plant", events=events, **equations).run()["scope.y"], abs=1e-5
    )


def test_model_exchange_ends_cleanly_or_fails_in_the_fmus_words(ball):
    assert len(driven(np.zeros(30), file=ball, start_values={"most_bounces": 1}).run().t) == 5
    with pytest.raises(bf.RunError, match=r"(?s)GetDerivatives.*burst after 0\.25 s"):
        driven(np.zeros(30), file=ball, start_values={"breaks_at": 0.25}).run()


def test_two_live_fmus_keep_their_own_messages_even_once_one_is_freed(ball, tmp_path, caplog):
    def session(name):
        blocks = {
            "x": {"type": "External"},
            "p": {"type": "FMU", "file": shutil.copy(ball, tmp_path / name), "inputs": []},
        }
        return diagram(blocks, "x -> x", dt=0.5).start()

    with session("older.fmu") as older:
        with session("newer.fmu"):
            [older.step(0) for _ in range(2)]
        fmpy.simulate_fmu(str(ball), stop_time=0.1, logger=lambda *arguments: None)
        gc.collect()
        [older.step(0) for _ in range(2)]
    assert caplog.messages == ["older.fmu: bounce 1", "older.fmu: bounce 2"]


def test_it_is_neither_resumed_nor_linearised(spring, tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    loop = driven(INPUTS, file=spring)
    with pytest.raises(KeyboardInterrupt):
        loop.run(out=tmp_path, progress=interrupt)
    with pytest.raises(bf.InputError, match=r"plant \(FMU\) cannot be checkpointed"):
        loop.run(out=tmp_path, resume=True)
    with pytest.raises(bf.InputError, match=r"plant \(FMU\) cannot be linearised"):
        loop.linearize("u", "plant")


def in_a_file(folder, fmu, line):
    text = f"""
        dt: 0.1
        steps: 5
        blocks:
          u: {{type: Reference}}
          plant:
            type: FMU
            file: {Path(fmu).as_posix()}
            {line}
        wires: [u -> plant]
    """
    return write(folder, text)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("inputs: [forc]", "Did you mean 'force'"),
        ("inputs: [position]", "not a numeric input of Spring.fmu"),
        ("inputs: [force, force]", "twice"),
        ("inputs: []", "would do nothing"),
        ("outputs: [Velocity]", "Did you mean 'velocity'"),
        ("outputs: [material]", "not a numeric variable"),
        ("start_values: {mas: 1}", "Did you mean 'mass'"),
        ("start_values: {clock: 1}", "not a settable variable"),
        ("start_values: {mass: [1, 2]}", "has 2 values, but the FMU takes 1"),
        ("start_values: {substeps: 1.5}", "whole number"),
        ("start_values: {material: 1}", "Move it to start_texts"),
        ("start_texts: {mass: heavy}", "Move it to start_values"),
    ],
)
def test_a_wrong_name_or_value_is_reported_at_its_line(spring, tmp_path, line, message):
    with pytest.raises(bf.InputError, match=rf"loop.yaml:8: plant \(FMU\).*{message}"):
        bf.load(in_a_file(tmp_path, spring, line)).check()


def test_inputs_need_a_wire(spring):
    with pytest.raises(bf.InputError, match=r"\(force, load\) need a wire"):
        diagram({"plant": {"type": "FMU", "file": spring}}).check()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda name, data: (name.replace("binaries/", "binaries/other-"), data), "has no binary for"),
        (lambda name, data: (name, data.replace(b"CoSimulation", b"Neither")), "for co-simulation"),
        (lambda name, data: (name, data[:200]), "cannot be read as an FMU"),
        (lambda name, data: (name, b"junk" if "binaries" in name else data), "Failed to load shared library"),
    ],
)
def test_an_unusable_fmu_is_explained(spring, tmp_path, change, message):
    path = in_a_file(tmp_path, altered(spring, tmp_path / "odd.fmu", change), "")
    with pytest.raises(bf.InputError, match=rf"loop.yaml:\d: .*odd.fmu.*{message}"):
        bf.load(path).run()


def test_a_missing_file_and_a_missing_fmpy_are_explained(spring, tmp_path, monkeypatch):
    with pytest.raises(bf.InputError, match=r"loop.yaml:\d: .*no file .*absent.fmu"):
        bf.load(in_a_file(tmp_path, "absent.fmu", "")).check()
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(bf.InputError, match=r"loop.yaml:\d: .*pip install \"fmpy\""):
        bf.load(in_a_file(tmp_path, spring, "")).check()


def test_the_command_runs_one_and_exits_cleanly(spring, tmp_path):
    done = command("sim", in_a_file(tmp_path, spring, ""), "--out", tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")
