"""The worker process, and what it shows of a run."""

import base64
import contextlib

import numpy as np
import pytest
from editing import LOOP, Editor
from helpers import diagram, write

import blockflow as bf
from blockflow.diagram import graph_of
from blockflow.editor.running.live_run import LiveRun
from blockflow.editor.running.orders import Control, Run
from blockflow.editor.running.supervisor import Supervisor
from blockflow.language.documents.wire_syntax import End

UNRULY = """\
import os, time
import blockflow as bf


class Unruly(bf.Block):
    crashes: bool = False

    def ports(self):
        return {"y": bf.Output()}

    def start(self, c):
        print("not a frame")
        os._exit(3) if self.crashes else time.sleep(1000)
"""


def values(trace):
    return np.frombuffer(base64.b64decode(trace["y"]["bdata"]))


def test_a_crash_or_a_hang_costs_only_its_own_run(tmp_path, monkeypatch):
    monkeypatch.setattr("blockflow.editor.running.supervisor._PATIENCE", 0.1)
    write(tmp_path, UNRULY, "own.py")
    variants = "variants:\n  crash: {u: {type: Unruly, crashes: true}}\n  hang: {u: {type: Unruly}}\n"
    editor = Editor(write(tmp_path, f"{LOOP}import: [own.py]\n{variants}"))

    def outcome(variant, stops=False):
        job, serial, frame = supervisor.start(editor.workspace, Run(kind="run", variant=variant)), -1, None
        if stops:
            supervisor.control(Control(action="stop"))
        while not frame or frame["job"] != job or frame["isBusy"]:
            serial, frame = supervisor.news(serial, 1)
        return frame

    with contextlib.closing(Supervisor()) as supervisor:
        assert "trust" in outcome("crash")["error"]
        editor.session.trust(editor.at, ["own.py"])
        assert "exit status 3" in outcome("crash")["error"]
        assert outcome("hang", stops=True)["state"] == "stopped"
        assert outcome(None)["metrics"][0][2] == bf.load(editor.path).run().metrics["cost"]


def test_a_wire_shows_its_signal_also_within_a_subsystem(editor):
    expected = bf.load(editor.path).run().signals["scope.y"].ravel()
    editor.edit("group", blocks=["plant"], name="rig")
    run = LiveRun(graph_of(bf.load(editor.saved())), with_plans=False)
    run.go(lambda: None)
    for output, inside in [(End("rig", "y"), []), (End("plant", "y"), ["rig"])]:
        np.testing.assert_array_equal(values(run.signal(output, inside)["data"][0]), expected)


def test_a_plan_begins_with_the_applied_input_and_predicts_by_the_models_equations():
    loop = diagram(
        {
            "ref": {"type": "Constant", "value": 1},
            "ctrl": {"type": "QPMPC", "horizon": 4, "Q": 10, "R": 1},
            "plant": {"type": "StateSpace", "A": 0.8, "B": 0.5, "C": 1},
            "cost": {"type": "Cost"},
            "scope": {"type": "Scope"},
        },
        "ref -> ctrl.ref, cost.ref",
        "plant.model -> ctrl.model",
        "plant.y -> cost.y, scope.y",
        "ctrl.u -> plant.u, cost.u, scope.u",
    )
    result, frame = loop.run(), LiveRun(graph_of(loop), with_plans=True).go(lambda: None)
    y, u = (np.array(panel["courses"]) for panel in frame["plans"][0]["panels"])
    assert frame["metrics"][0][2] == result.metrics["cost"]
    assert u[:, 0] == pytest.approx(result.signals["scope.u"].ravel())
    assert y[:, 0] == pytest.approx(result.signals["scope.y"].ravel())
    assert y[:, 1:] == pytest.approx(0.8 * y[:, :-1] + 0.5 * u[:, :-1])
