import numpy as np
import pytest
import threadpoolctl
from helpers import diagram

import blockflow as bf


def advance(x, u):
    return 0.9 * x + 0.2 * np.tanh(u)


class Inside(bf.Block):
    def ports(self):
        return {"u": bf.Input(), "y": bf.Output(feedthrough=False)}

    def state(self, site):
        return {"x": np.zeros(1)}

    def output(self, c, t):
        c.y[:] = c.x

    def update(self, c, t):
        c.x[:] = advance(c.x, c.u)


def loop(controller="pid", plant="External", **parameters):
    blocks = {
        "ref": {"type": "Reference", "shape": "steps", "levels": [1, -1], "every": 3},
        "plant": {"type": plant, **parameters},
        "cost": {"type": "Cost"},
        "scope": {"type": "Scope"},
    }
    wires = [
        "ref -> ctrl.ref, cost.ref, scope.ref",
        "plant -> cost.y, scope.y",
        "ctrl.u -> plant, cost.u, scope.u",
    ]
    if controller == "pid":
        return diagram(blocks | {"ctrl": {"type": "PID", "ki": 1}}, *wires, "plant -> ctrl.y", dt=0.1)
    blocks |= {
        "esn": {"type": "FeedbackESN", "u_range": [-2, 2], "y_range": [-2, 2]},
        "rls": {"type": "RLS"},
        "ctrl": {"type": "MPPI", "u_min": -2, "u_max": 2, "Q": 100},
    }
    wires += ["ctrl.u -> esn.u", "plant -> esn.y, rls.y", "esn -> rls", "rls.model -> ctrl.model"]
    return diagram(blocks, *wires, dt=0.1)


def drive(session, steps, missing=()):
    x = np.zeros(1)
    for step in range(steps):
        x = advance(x, session.step(np.nan if step in missing else x))
    return x


@pytest.mark.parametrize(
    ("controller", "engine", "ticks", "steps"),
    [
        ("pid", "python", 1, 1100),
        ("pid", "python", 3, 40),
        ("pid", "compiled", 1, 40),
        ("learner", "python", 1, 60),
    ],
)
def test_stepping_equals_the_loop_with_the_plant_inside(controller, engine, ticks, steps):
    inside = loop(controller, Inside, period=0.1 * ticks).run(steps=steps * ticks, engine=engine, seed=3)
    with loop(controller, period=0.1 * ticks).start(engine=engine, seed=3) as session:
        drive(session, steps)
        assert session.t == pytest.approx(0.1 * ticks * steps)
    outside = session.result()
    np.testing.assert_array_equal(outside.t, inside.t)
    for name, values in inside.signals.items():
        np.testing.assert_array_equal(outside[name], values)
    assert outside.metrics == inside.metrics


@pytest.mark.parametrize("controller", ["pid", "learner"])
def test_missing_measurements_are_recorded_and_control_goes_on(controller):
    built = loop(controller)
    built.set({"ref.levels": [1]})
    with built.start() as session:
        assert drive(session, 200, missing=range(30, 36)) == pytest.approx(1, abs=0.05)
        result = session.result()
    assert np.flatnonzero(np.isnan(result["scope.y"])).tolist() == list(range(30, 36))
    assert np.isfinite(result["scope.u"]).all()


def test_nan_never_reaches_the_rig():
    built = diagram({"rig": {"type": "External"}, "law": {"type": "Gain", "gain": -1}}, "rig -> law -> rig")
    with built.start() as session:
        assert session.step(2.0) == -2
        for y in (np.nan, 1.0):
            with pytest.raises(bf.RunError, match=r"law\.y is NaN at t = 1 s") as caught:
                session.step(y)
        assert (caught.value.result.status, caught.value.result.summary["steps"]) == ("failed", 1)


def test_earlier_inputs_and_results_do_not_change():
    with loop().start() as session:
        u, early = session.step(0), session.result()
        session.step(5)
        assert (u, len(early.t), len(session.result().t)) == (1, 1, 2)


@pytest.mark.parametrize(("y", "message"), [([1, 2], "width 1, not 2"), ("hot", "not 'hot'"), ({}, "not {}")])
def test_a_bad_measurement_is_refused_and_costs_no_step(y, message):
    with loop().start() as session:
        with pytest.raises(bf.InputError, match=message):
            session.step(y)
        assert (session.t, session.step(0)) == (0, 1)


def test_a_closed_session_takes_no_more_steps():
    with loop().start() as session:
        session.step(0)
    with pytest.raises(bf.InputError, match="closed"):
        session.step(0)


def test_stepping_and_running_each_need_their_own_kind_of_diagram():
    with pytest.raises(bf.InputError, match="needs one External block"):
        loop(plant=Inside).start()
    with pytest.raises(bf.InputError, match=r"Diagram\.start"):
        loop().run()


def test_the_callers_blas_threads_are_its_own_between_steps():
    def threads():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    during = []

    class Spy(bf.Block):
        def update(self, c, t):
            during.append(threads())

    built = loop()
    built.add("spy", Spy)
    with built.start() as session, threadpoolctl.threadpool_limits(2, "blas"):
        before = threads()
        session.step(0)
        assert threads() == before
    assert during[0] <= {1}
