import json
import time

import pytest
from helpers import command, diagram

import blockflow as bf
from blockflow.simulation import pacing


class Clock:
    """Time passes only when something sleeps."""

    now = 100.0

    def perf_counter(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(pacing, "time", Clock())
    return pacing.time


def run_taking(clock, seconds):
    """Ticks of a second that take this long each. Gives when each began, and the report."""
    began = []

    class Busy(bf.Block):
        def update(self, c, t):
            began.append(clock.now - 100)
            clock.sleep(seconds[round(t)])

    return began, diagram({"busy": {"type": Busy}}, steps=len(seconds)).run(realtime=True).summary["realtime"]


def test_ticks_start_a_period_apart_and_a_slow_first_one_is_no_miss(clock):
    began, report = run_taking(clock, [30, 0.25, 0.5, 0.75, 0])
    assert began == [0, 31, 32, 33, 34]
    assert report == {"ticks": 5, "missed_deadlines": 0, "worst_late_ms": 0}


def test_late_ticks_are_counted_until_the_run_has_caught_up(clock):
    began, report = run_taking(clock, [0, 2.5, 0.25, 0, 0])
    assert began == [0, 1, 3.5, 3.75, 4]
    assert report == {"ticks": 5, "missed_deadlines": 2, "worst_late_ms": 1500}


def test_a_session_waits_for_the_plants_period_and_counts_the_callers_time(clock):
    blocks = {"rig": {"type": "External", "period": 2}, "law": {"type": "Gain", "gain": 1}}
    measured_at = []
    with diagram(blocks, "rig -> law -> rig").start(realtime=True) as session:
        for measuring in (0, 0.5, 2.5, 0, 0):
            session.wait()
            measured_at.append(clock.now - 100)
            clock.sleep(measuring)
            session.step(0)
        assert measured_at == [0, 2, 4, 6.5, 8]
        session.step(0)
        assert clock.now == 110
        assert session.result().summary["realtime"] == {
            "ticks": 6,
            "missed_deadlines": 1,
            "worst_late_ms": 500,
        }


def test_the_real_clock_is_never_outrun():
    built = diagram({"ref": {"type": "Reference"}}, dt=0.02, steps=11)
    built.run()  # so that loading is not taken for waiting
    began = time.perf_counter()
    built.run(realtime=True)
    assert time.perf_counter() - began >= 0.19


def test_sim_reports_the_deadlines_it_cannot_meet(tmp_path):
    diagram({"ref": {"type": "Reference"}}, dt=1e-9, steps=20).save(tmp_path / "hasty.yaml")
    done = command("sim", "hasty.yaml", "--realtime", "--out", "out", cwd=tmp_path)
    assert "missed deadlines  19 of 20" in done.stdout
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["realtime"]["missed_deadlines"] == 19
