"""The exported library, against the simulation."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from exports import BAD_INPUT, FAILED, MISSING, OK, Instance, export
from helpers import command, diagram, write

import blockflow as bf

PID = {"type": "PID", "kp": "kp", "ki": "kp/Ti", "kd": "kd", "u_min": 0.1, "u_max": "top"}
GAINS = {"kp": 2, "Ti": 3, "kd": 0.5, "top": 4}
MPC = {"type": "QPMPC", "Q": "Q", "R_du": 0.1, "u_min": -2, "u_max": 2, "y_max": 0.9, "horizon": "H"}
WEIGHTS = {"Q": 50, "H": 12}
LEARNER = {"type": "FeedbackESN", "u_range": [-3, 3], "y_range": [-2, 2]}


@pytest.fixture(scope="module")
def pid(loop, tmp_path_factory):
    folder, built = tmp_path_factory.mktemp("pid"), loop(PID, params=GAINS)
    return built, folder, export(built, folder, "ref")


def assert_same_inputs(instance, built, *signals, atol=1e-9):
    result = built.run()
    inputs = instance.follow(*(result[f"scope.{name}"] for name in signals))
    np.testing.assert_allclose(inputs, result["scope.u"], rtol=0, atol=atol)
    assert np.ptp(inputs) > 0.1


def test_a_pid_matches_and_says_so(pid):
    built, folder, summary = pid
    assert_same_inputs(Instance(folder), built, "y", "ref")
    assert summary["check"]["largest_difference"] < 1e-12
    assert 0 < summary["check"]["stack_bytes"] < 10_000


def test_it_needs_only_the_math_library_and_has_no_state_of_its_own(pid):
    listing = subprocess.run(["nm", pid[1] / "libloop.a"], capture_output=True, text=True, check=True).stdout
    symbols = [line.split()[-2:] for line in listing.splitlines() if len(line.split()) > 1]
    assert {kind for kind, _ in symbols} <= set("TtRrU")
    needed = {name for kind, name in symbols if kind == "U" and not name.startswith(("loop_", "_GLOBAL"))}
    assert needed <= {"memcpy", "memmove", "memset"}


def test_instances_run_side_by_side_and_a_copy_of_one_carries_on(pid):
    first, second, third = (Instance(pid[1]) for _ in range(3))
    y = np.random.default_rng(0).normal(size=(3, 20))
    expected = Instance(pid[1]).follow(y[0], y[1])
    for k in range(10):
        assert first.step(y[0, k], y[1, k])[1] == expected[k]
        second.step(y[2, k], 0)
    third.memory[:], first.memory[:] = first.memory, 0xFF
    np.testing.assert_array_equal(third.follow(y[0, 10:], y[1, 10:]), expected[10:])


def test_a_bad_input_gives_a_code_and_the_last_sound_input(pid):
    instance = Instance(pid[1])
    assert instance.step(np.inf, 0) == (BAD_INPUT, 0.1)
    status, held = instance.step(0.2, 1)
    assert status == OK
    assert [instance.step(0.2, np.nan), instance.step(np.nan, 1)] == [(BAD_INPUT, held), (MISSING, held)]
    assert instance.step(0.3, 1)[0] == OK
    assert instance.call("step", np.zeros(len(instance.memory) // 8), np.zeros(2), np.zeros(1)) == BAD_INPUT


def test_params_that_shape_nothing_can_be_changed(pid):
    built, folder, summary = pid
    assert (set(summary["params"]), set(summary["fixed_params"])) == ({"kp", "kd", "top"}, {"Ti"})
    instance, changed = Instance(folder), built.copy()
    changed.set({"kp": 3.5, "kd": 0.1, "top": 2.5})
    assert [instance.set(*pair) for pair in [("kp", 3.5), ("kd", 0.1), ("top", 2.5)]] == [OK] * 3
    assert instance.set("kp", np.nan) == instance.set("top", 0) == BAD_INPUT  # which is below u_min
    assert_same_inputs(instance, changed, "y", "ref")


def test_bounds_that_are_set_stay_in_order_and_hold_and_an_initial_state_is_fixed(loop, tmp_path):
    controller = {"type": "PID", "kp": 5, "u_ref": 0.5, "u0": "first", "u_min": "low", "u_max": "high"}
    summary = export(loop(controller, params={"first": 0.2, "low": -1, "high": 1}), tmp_path, "ref")
    assert (list(summary["params"]), list(summary["fixed_params"])) == (["low", "high"], ["first"])
    instance = Instance(tmp_path)
    assert [instance.set("low", 0.8), instance.set("high", 0.3), instance.set("low", 0)] == [
        OK,
        BAD_INPUT,
        OK,
    ]
    assert instance.step(0, 9) == (OK, 1)
    assert instance.set("high", 0.3) == OK
    assert [instance.step(np.nan, 9), instance.step(np.inf, 9)] == [(MISSING, 0.3), (BAD_INPUT, 0.3)]


def test_qpmpc_with_an_estimator_and_preview_matches_and_takes_new_weights(loop, tmp_path):
    built = loop({**MPC, "preview": True}, "estimator", WEIGHTS)
    summary = export(built, tmp_path)
    assert (list(summary["params"]), list(summary["fixed_params"])) == (["Q"], ["H"])
    assert_same_inputs(Instance(tmp_path), built, "y")
    # A step with no sample factors the problem under the old weight, and leaves the loop at rest.
    instance, resting = Instance(tmp_path), Instance(tmp_path)
    resting.set("Q", 5)
    assert instance.step(np.nan)[0] == resting.step(np.nan)[0] == MISSING
    assert instance.set("Q", 5) == OK
    y = built.run()["scope.y"]
    np.testing.assert_allclose(instance.follow(y)[-10:], resting.follow(y)[-10:], atol=0.02)
    assert np.abs(Instance(tmp_path).follow([np.float64(0), *y])[-10:] - resting.follow(y)[-10:]).max() > 0.1


@pytest.mark.parametrize("kind", ["QPMPC", "LQR"])
def test_a_plant_whose_output_is_its_state_still_lends_its_model(kind, tmp_path):
    built = bf.load("cart_pole", variant=kind.lower())
    built.set({"steps": 40})
    export(built, tmp_path, "ref")
    # This plant's slopes come from differences, which magnify rounding to about 1e-9.
    assert_same_inputs(Instance(tmp_path), built, "y", "ref", atol=5e-9)


PLANT_IN_C = """
#include <math.h>
#include <stdio.h>
#include "duffing.h"

static _Alignas(64) unsigned char memory[DUFFING_SIZE];

int main(void) {
    double x = 0, v = 0, u, error = 0;
    duffing_init(memory);
    for (int k = 0; k < 400; k++) {
        double in[] = {x, k < 200 ? 1 : -1};
        if (duffing_step(memory, in, &u)) return 1;
        double a = (u - 0.7 * v - 1.4 * x - 0.6 * x * x * x) / 1.3;
        x += 0.1 * v, v += 0.1 * a;
        if (k % 200 >= 100) error += fabs(x - in[1]) / 200;
    }
    printf("%g", error);
}
"""


def test_a_c_program_learns_and_controls_a_plant_that_the_diagram_never_saw(tmp_path):
    line = "export duffing --variant feedback --input ref --json --out"
    summary = json.loads(command(*line.split(), tmp_path).stdout)
    simulated, built = summary["check"].get("closed_loop", {"cost": (1, 1)})["cost"]
    assert built == pytest.approx(simulated, rel=0.05)
    write(tmp_path, PLANT_IN_C, "rig.c")
    subprocess.run(["cc", "rig.c", "libduffing.a", "-lm", "-o", "rig"], cwd=tmp_path, check=True)
    # The weight on the input leaves an error of about 0.06.
    assert float(subprocess.run([tmp_path / "rig"], env={}, capture_output=True, check=True).stdout) < 0.1


@pytest.mark.skipif(not shutil.which("cmake"), reason="CMake is not installed")
def test_the_example_builds_with_cmake_and_steps(pid, tmp_path):
    for line in ["-S", pid[1], "-B", tmp_path], ["--build", tmp_path]:
        subprocess.run(["cmake", *line], capture_output=True, check=True)
    printed = subprocess.run(
        [tmp_path / "example"], input="0 1\n0.5 1", capture_output=True, text=True, check=True
    ).stdout
    assert [*map(float, printed.split())] == [*Instance(pid[1]).follow([0, 0.5], [1, 1])]


class Root(bf.Block):
    """Its arithmetic makes arrays, one of them in a function of its own, and it can raise."""

    def ports(self):
        return {"u": bf.Input(1), "y": bf.Output(1)}

    @staticmethod
    def output(c, t):
        if c.u[0] > 100:
            raise ValueError("too large")
        c.y[:] = np.sqrt(doubled(c.u) + doubled(c.u + 1)) - 1


def doubled(values):
    return 2 * values


def around(block):
    blocks = {"rig": {"type": "External", "inputs": 1, "outputs": 1}, "mine": {"type": block}}
    return diagram(blocks, "rig -> mine -> rig")


def test_a_users_block_exports_and_its_failures_give_a_code(tmp_path):
    export(around(Root), tmp_path)
    instance = Instance(tmp_path)
    steps = [instance.step(y) for y in (3.5, 200, -9, 0.5)]
    assert steps == [(OK, 3), (FAILED, 3), (FAILED, 3), (OK, 1)]


class InPython(Root):
    def output(self, c, t):
        c.y[:] = c.u


class Prints(Root):
    @staticmethod
    def output(c, t):
        print(c.u[0])


class Formats(Root):
    @staticmethod
    def output(c, t):
        c.y[0] = json.loads("1")


@pytest.mark.parametrize(
    ("block", "reason"),
    [(InPython, "ordinary methods"), (Prints, "needs more than C"), (Formats, "numba cannot compile")],
)
def test_a_block_that_cannot_be_exported_is_named_with_the_reason(block, reason, tmp_path):
    with pytest.raises(
        bf.InputError, match=rf"mine \({block.__name__}\) cannot be exported, because .*{reason}"
    ):
        export(around(block), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("duffing --variant true_model", "Put an Estimator between them"),
        ("cruise --plant cars", "Did you mean 'car'"),
        ("cruise --input car", "cannot be an input"),
        ("cruise --name 2fast", "cannot begin a name in C"),
        ("cruise --name x", "X_OK would clash"),
        ("cruise --cpu cortex-a72", "no processor 'cortex-a72' for x86_64"),
        ("cruise --target riscv64-linux-gnu", "There is no target"),
        ("cruise --target cortex-m7 --fmu", "An FMU needs an operating system"),
    ],
)
def test_a_mistake_gets_a_remedy_and_no_traceback(line, message, tmp_path):
    done = command("export", *line.split(), cwd=tmp_path)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False), (
        done.stderr
    )
