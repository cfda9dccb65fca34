"""The warnings where a controller's model is not the path that it acts on."""

import pytest
from helpers import command, write

import blockflow as bf
from blockflow.diagram import graph_of

LOOP = """
dt: 1
steps: 5
blocks:
  ref: {type: Reference, value: 1}
  plant: &plant {type: StateSpace, A: 0.9, B: 0.1}
  ctrl: {type: QPMPC}
wires:
  - ref -> ctrl.ref
  - plant.model -> ctrl.model
  - ctrl -> plant
variants:
  delay: {late: {type: Delay, steps: 7}, wires: [ctrl -> late -> plant]}
  filter: {lag: {type: TransferFunction, num: 1, den: [2, 1]}, wires: [ctrl -> lag -> plant]}
  limiter: {limit: {type: RateLimiter, rate: 1}, wires: [ctrl -> limit -> plant]}
  told: {wires: [limit -> ctrl.applied]}
  static: {limit: {type: Saturation}, noise: {type: Noise}, wires: [ctrl -> limit -> noise -> plant]}
  twin: {twin: *plant, wires: [twin.model -> ctrl.model, ctrl -> twin]}
  elsewhere: {wires: [ref -> plant]}
  dead: {plant: {delay: 10}}
  longer: {ctrl: {horizon: 30}}
  estimated:
    est: {type: Estimator, R: 1}
    wires: [plant.model -> est.equations, plant -> est.y, ctrl -> est.u, est.model -> ctrl.model]
  late_sensor: {late: {type: Delay}, wires: [plant -> late -> est.y]}
  lent: {twin: *plant, wires: [twin.model -> est.equations]}
  known: {twin: {delay: 7}}
  partly: {twin: {delay: 2}}
  twice: {wires: [late -> est.u]}
  self_fed: {wires: [ctrl -> twin -> est.y]}
"""


@pytest.mark.parametrize(
    ("variant", "words"),
    [
        ("delay", "late (Delay) lies on the path from it to the measurement"),
        ("delay", "Use `delay: 7` on plant instead"),
        ("filter", "Put both in a subsystem"),
        ("limiter", "wire its output to ctrl.applied"),
        ("twin", "nothing of plant reaches it. So the loop is open"),
        ("elsewhere", "does not reach plant"),
        ("dead", "no longer than the model's dead time of 10 s"),
        ("estimated+dead", "no longer than the model's dead time"),
        ("estimated+delay", "late (Delay) lies on the path"),
        ("estimated+late_sensor", "late (Delay) lies on the path"),
        ("estimated+lent+delay", "Use `delay: 7` on twin instead"),
        ("estimated+lent+delay+partly", "Use `delay: 9` on twin instead"),
        ("estimated+lent+delay+known+twice", "Wire it straight to est.u"),
        ("estimated+lent+self_fed", "Wire the measurement of plant to est.y"),
        ("limiter+told", None),
        ("static", None),
        ("dead+longer", None),
        ("estimated", None),
        ("estimated+lent", None),
        ("estimated+lent+delay+known", None),
    ],
)
def test_each_mismatch_gets_one_warning_and_a_sound_loop_none(tmp_path, variant, words):
    warnings = graph_of(bf.load(write(tmp_path, LOOP), variant=variant)).warnings
    assert [words in warning.message and warning.where.line > 0 for warning in warnings] == [True] * bool(
        words
    )


def test_check_and_sim_both_say_so(tmp_path):
    checked = command("check", write(tmp_path, LOOP), "--variant", "twin")
    assert checked.returncode == 0
    assert "loop.yaml:17: ctrl (QPMPC)" in checked.stderr
    assert "sound" not in checked.stdout
    assert "loop is open" in bf.load(tmp_path / "loop.yaml", variant="twin").run().summary["warnings"][0]
