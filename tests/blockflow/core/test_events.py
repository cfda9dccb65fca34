import numpy as np
import pytest
from helpers import diagram, playback
from scipy.integrate import solve_ivp

import blockflow as bf

G = 9.81


def loop(states, derivatives, events, dt, steps, inputs=None, **parameters):
    listed = [{"when": when, "then": then} for when, then in events]
    blocks = {
        "p": {"type": "Plant", "states": states, "derivatives": derivatives, "events": listed, **parameters}
    }
    blocks["s"], wires = {"type": "Scope"}, ["p.x -> s.x"]
    if inputs is not None:
        blocks["p"]["inputs"], blocks["u"] = ["u"], playback(inputs, dt)
        wires.append("u -> p")
    return diagram(blocks, *wires, dt=dt, steps=steps)


def ball(when="h < 0", e=0.8, h=1.0, v=0.0, dt=0.05, steps=100, **more):
    return loop({"h": h, "v": v}, {"h": "v", "v": -G}, [(when, {"v": f"-{e}*v"})], dt, steps, **more)


def bouncing(t, h, v, e):
    """The height in closed form."""
    heights, began = np.zeros(len(t)), 0.0
    for _ in range(500):
        flight = (v + np.sqrt(v * v + 2 * G * h)) / G
        since = t - began
        heights = np.where((since >= 0) & (since < flight), h + v * since - G / 2 * since**2, heights)
        h, v, began = 0.0, e * (G * flight - v), began + flight
    return heights


@pytest.mark.parametrize(
    ("when", "floor", "e", "dt", "method"),
    [
        ("h < 0", 0, 0.8, 0.05, "rk4"),
        ("h <= 0", 0, 0.5, 0.7, "adaptive"),
        ("h < 0 and v < 0", 0, 0.6, 0.1, "stiff"),
        ("not h >= 1000", 1000, 0.7, 0.03, "rk4"),
        ("-3 > h", -3, 0.0, 0.1, "adaptive"),
    ],
)
def test_a_ball_bounces_as_in_closed_form_and_comes_to_rest(when, floor, e, dt, method):
    result = ball(when, e, floor + 1, dt=dt, steps=int(5 / dt), method=method).run(engine="python")
    h, v = result["s.x"].T
    assert h - floor == pytest.approx(bouncing(result.t, 1, 0, e), abs=1e-7)
    assert (h >= floor).all()
    assert abs(v[-1]) < 1e-6
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("when", ["h < 0", "h <= 0"])
@pytest.mark.parametrize("v", [0, -1, 1])
def test_a_ball_may_start_on_the_floor(when, v):
    result = ball(when, 0.5, 0, v, steps=12).run()
    assert result["s.x"][:, 0] == pytest.approx(bouncing(result.t, 0, v, 0.5), abs=1e-7)


def test_a_ball_rides_on_a_floor_that_an_input_raises():
    floor = np.linspace(0, 1, 40)
    heights = ball("h < u", 0.3, 0.1, steps=40, inputs=floor).run()["s.x"][:, 0]
    assert (heights[1:] >= floor[:-1]).all()
    assert heights[-1] == pytest.approx(floor[-2], abs=1e-3)


def test_a_ball_at_rest_lifts_off_when_it_is_pulled():
    pull = np.repeat([0, 2 * G], 10)
    result = loop(
        {"h": 0, "v": 0}, {"h": "v", "v": f"u - {G}"}, [("h < 0", {"v": "-0.5*v"})], 0.1, 20, pull
    ).run()
    assert result["s.x"][:, 0] == pytest.approx(G / 2 * (result.t - 1).clip(0) ** 2, abs=1e-8)


def test_one_ball_bounces_rightly_while_another_rests():
    derivatives = {"a": "va", "va": -G, "b": "vb", "vb": -G}
    events = [("a < 0", {"va": "-0.5*va"}), ("b < 0", {"vb": "-0.9*vb"})]
    result = loop({"a": 0, "va": 0, "b": 1, "vb": 0}, derivatives, events, 0.2, 12).run()
    assert result["s.x"][:, 0] == pytest.approx(0, abs=1e-9)
    assert result["s.x"][:, 2] == pytest.approx(bouncing(result.t, 1, 0, 0.9), abs=1e-7)


def test_a_condition_that_stays_true_fires_once_and_one_true_from_the_start_never():
    events = [("x > 0.55", {"n": "n + 1"}), ("x > -1", {"n": "n + 100"}), ("t >= 0.3", {"n": "n + 10"})]
    counts = loop({"x": 0, "n": 0}, {"x": 1, "n": 0}, events, 0.1, 9).run()["s.x"][:, 1]
    assert counts.tolist() == [0, 0, 0, 10, 10, 10, 11, 11, 11]


def test_a_condition_that_comes_and_goes_within_a_step_is_found():
    events = [("abs(x - 0.5) < 0.01", {"n": "n + 1"}), ("x*(1 - x) > 0.249", {"n": "n + 10"})]
    assert loop({"x": 0, "n": 0}, {"x": 1, "n": 0}, events, 1, 2).run()["s.x"][-1, 1] == 11


def test_an_input_that_jumps_fires_an_event_and_one_event_fires_another():
    events = [("u > 0.5", {"a": "a + 1"}), ("a >= 2", {"a": 0, "b": "b + a"})]
    result = loop({"a": 0, "b": 0}, {"a": 0, "b": 0}, events, 1, 7, [0, 1, 1, 0, 1, 0, 0]).run()
    assert result["s.x"].T.tolist() == [[0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 0, 2, 2]]


def test_a_thermostat_switches_when_scipys_events_say():
    events = [("T > 25", {"on": 0}), ("T < 23", {"on": 1})]
    result = loop(
        {"T": 15, "on": 1}, {"T": "5*on - 0.45*(T - 15)", "on": 0}, events, 2, 8, method="adaptive"
    ).run()
    right, began, T, on = [], 0.0, 15.0, 1
    while began < result.t[-1]:

        def switch(t, x, on):
            return x[0] - (25 if on else 23)

        switch.terminal = True
        part = solve_ivp(
            lambda t, x, on: 5 * on - 0.45 * (x - 15),
            (began, 99),
            [T],
            "DOP853",
            None,
            True,
            switch,
            args=(on,),
            rtol=1e-11,
        )
        right += [part.sol(t)[0] for t in result.t if began <= t < part.t[-1]]
        began, T, on = part.t[-1], part.y[0, -1], 1 - on
    assert result["s.x"][:, 0] == pytest.approx(right, abs=1e-4)


def test_a_relay_without_hysteresis_slides_and_is_told_of():
    events = [("x > 0", {"s": -1}), ("x < 0", {"s": 1})]
    result = loop({"x": -0.25, "s": 1}, {"x": "s", "s": 0}, events, 0.1, 8).run()
    assert result["s.x"][3:, 0] == pytest.approx(0, abs=0.1 / 16)
    assert "hysteresis" in result.summary["warnings"][0]


def test_a_run_with_events_resumes_where_it_was(tmp_path, no_pictures, monkeypatch):
    monkeypatch.setattr("blockflow.simulation.pacing.FlatOut.begin", lambda self: 4)
    counter = loop(
        {"x": 0, "n": 0}, {"x": 1, "n": 0}, [("u > 0", {"n": "n + 1"})], 1, 8, [0, 0, 0, 0, 1, 1, 0, 0]
    )

    def interrupt(done, total):
        raise KeyboardInterrupt

    monkeypatch.setattr("blockflow.simulation.recorder.SECONDS_BETWEEN_CHECKPOINTS", -1)
    with pytest.raises(KeyboardInterrupt):
        counter.run(out=tmp_path / "run", progress=interrupt)
    assert counter.run(out=tmp_path / "run", resume=True)["s.x"][-1, 1] == 1


class Peek(bf.Block):
    """Predicts the coming outputs, at the first tick."""

    def ports(self):
        return {"model": bf.Input(("m", "l"), kind=bf.Model), "y": bf.Output(12)}

    def output(self, c, t):
        if t == 0:
            c.y[:] = c.model.rollout(np.zeros((11, 1, 3)))[:, 0, 0, 2]


def test_rollouts_compile_and_bounce_as_the_plant_does(caplog):
    built = ball(dt=0.25, steps=12, e=0.6, method="adaptive")
    built.add("peek", Peek)
    built.connect("p.model -> peek", "peek -> s.predicted")
    result = built.run()
    assert result["s.predicted"][0] == pytest.approx(bouncing(result.t, 1, 0, 0.6), abs=1e-7)
    assert "plain Python" not in caplog.text


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (("h == 0", {"v": 0}), "Use <= or >="),
        (("h < 0", {"w": 0}), "events.0.then.w is not a state"),
        (("height < 0", {"v": 0}), "events.0.when = 'height < 0' uses the unknown name"),
    ],
)
def test_a_faulty_event_is_explained(event, message):
    with pytest.raises(bf.InputError, match=message):
        loop({"h": 1, "v": 0}, {"h": "v", "v": -G}, [event], 0.1, 5).check()


@pytest.mark.parametrize("e", [0, 0.5, 0.9])
def test_a_cart_that_hits_another_ends_up_pushing_it(e):
    a, b = (1 - e) / 2, (1 + e) / 2
    then = {"va": f"{a}*va + {b}*vb", "vb": f"{b}*va + {a}*vb", "hits": "hits + 1"}
    states, derivatives = (
        {"a": 0, "b": 0.001, "va": 0, "vb": 0, "hits": 0},
        {"a": "va", "b": "vb", "va": 1, "vb": 0, "hits": 0},
    )
    result = loop(states, derivatives, [("a > b", then)], 0.2, 11).run()
    assert result["s.x"][-1, :4] == pytest.approx([1.0005, 1.0005, 1, 1], abs=1e-6)
    assert result["s.x"][-1, 4] % 1 == 0
    assert result.summary["warnings"] == []


@pytest.mark.parametrize("e", [0, 0.5])
def test_a_ball_slides_down_a_slope_and_stays_in_a_bowl(e):
    derivatives = {"x": "vx", "y": "vy", "vx": 0, "vy": -G}
    slope = [("y < -0.1*x", {"vx": "vx - 0.1*J", "vy": "vy - J"})]
    start = {"x": 0, "y": 0.1, "vx": 0, "vy": 0}
    x, y, vx, vy = loop(start, derivatives, slope, 0.1, 16, terms={"J": f"{1 + e}*(0.1*vx + vy)/1.01"}).run()[
        "s.x"
    ][-1]
    assert (y, vx, vy) == pytest.approx((-0.1 * x, 1.5 * G * 0.1 / 1.01, -0.1 * vx))
    bowl = [("x^2 + y^2 > 1", {"vx": "vx - J*x", "vy": "vy - J*y"})]
    start = {"x": 0.6, "y": -0.8, "vx": 0, "vy": 0}
    x, y, vx, vy = (
        loop(start, derivatives, bowl, 0.05, 30, terms={"J": f"{1 + e}*(x*vx + y*vy)"}).run()["s.x"].T
    )
    assert np.hypot(x, y) == pytest.approx(1)
    assert (vx**2 + vy**2) / 2 + G * (y + 1) == pytest.approx(0.2 * G, rel=0.02)


@pytest.mark.parametrize("when", ["mod(t, 0.33) < 0.01", "mod(t, 0.33) > 0.32"])
def test_a_timer_shorter_than_a_step_fires_each_time(when):
    assert loop({"n": 0}, {"n": 0}, [(when, {"n": "n + 1"})], 0.1, 30).run()["s.x"][-1] == 8


def test_a_limit_that_bars_an_event_and_a_wall_that_gives_way_are_told_of():
    assert "`x_min`" in ball(steps=20, x_min=[0, "-inf"]).run().summary["warnings"][0]
    giving = loop(
        {"h": 1, "v": 0}, {"h": "v", "v": -G}, [("h < 0", {"v": "-0.5*v if t < 0.5 else v"})], 0.1, 15
    )
    assert "let it pass" in giving.run().summary["warnings"][0]
