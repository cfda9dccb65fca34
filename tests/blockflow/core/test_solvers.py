"""The solvers that choose their own steps, against SciPy's and closed forms."""

import numpy as np
import pytest
from helpers import diagram, playback
from scipy.integrate import solve_ivp

import blockflow as bf
from blockflow.core.plants import runge_kutta
from blockflow.core.plants.equation_forms import Sizes


def plant(states, derivatives, dt, steps, engine="python", **parameters):
    blocks = {
        "p": {"type": "Plant", "states": states, "derivatives": derivatives, **parameters},
        "s": {"type": "Scope"},
    }
    return diagram(blocks, "p.x -> s.x", dt=dt, steps=steps).run(engine=engine)


def reference(f, x0, t, method="DOP853"):
    return solve_ivp(f, t[[0, -1]], x0, method, t, rtol=1e-10, atol=1e-14).y.T


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("rk4", 4), ("adaptive", 5), ("stiff", 4)])
def test_each_method_has_its_order_and_its_estimate_too(method, order):
    def slopes(v, t, out):
        out[0] = np.cos(3 * t) * v[0] ** 2

    def jacobian(v, columns, t, out):
        out[0, 0] = 2 * np.cos(3 * t) * v[0]

    attempt, found = runge_kutta.attempting(method, slopes, jacobian, Sizes(1, 1, 0, 1, 2)), []
    for h in (0.04, 0.02):
        v, error = np.array([1, -np.inf, np.inf, 0]), np.empty(1)
        attempt(v, 0.2, h, new := v.copy(), error, np.empty((runge_kutta.STAGES, 1)))
        found.append([new[0] - 1 / (1 - (np.sin(3 * (0.2 + h)) - np.sin(0.6)) / 3), error[0]])
    assert np.log2(abs(found[0][0] / found[1][0])) == pytest.approx(order + 1, abs=0.45)
    if method in ("adaptive", "stiff"):
        assert np.log2(abs(found[0][1] / found[1][1])) == pytest.approx(
            runge_kutta.METHODS[method].order, abs=0.45
        )


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
@pytest.mark.parametrize("seed", range(4))
def test_a_forced_oscillator_in_any_units_matches_scipy(method, seed):
    time, size = 10.0 ** np.random.default_rng(seed).uniform([-6, -8], [6, 8])
    equations = {"x": "v/T", "v": "(S*cos(1.3*t/T) - x - 0.1*v - x^3/S^2)/T"}
    result = plant({"x": 0, "v": 0}, equations, 2 * time, 6, method=method, constants={"T": time, "S": size})
    right = reference(
        lambda t, x: [x[1], np.cos(1.3 * t) - x[0] - 0.1 * x[1] - x[0] ** 3], [0, 0], result.t / time
    )
    assert result["s.x"] / size == pytest.approx(right, abs=2e-5)
    assert result.summary["warnings"] == []


def test_robertsons_kinetics_take_ticks_a_million_times_their_fastest_time():
    equations = {"a": "1e4*b*c - 0.04*a", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    result = plant({"a": 1, "b": 0, "c": 0}, equations, 1000, 5, method="stiff")

    def f(t, x):
        return [
            1e4 * x[1] * x[2] - 0.04 * x[0],
            0.04 * x[0] - 1e4 * x[1] * x[2] - 3e7 * x[1] ** 2,
            3e7 * x[1] ** 2,
        ]

    assert result["s.x"] == pytest.approx(reference(f, [1, 0, 0], result.t, "Radau"), rel=1e-5)


def test_a_stiff_oscillator_written_in_python_compiles_and_switches_when_it_should():
    blocks = {"u": {"type": "Constant", "value": 0}, "s": {"type": "Scope"}}
    blocks["p"] = {"type": "VanDerPol", "mu": 1000, "x0": [2, 0], "method": "stiff"}
    result = diagram(blocks, "u -> p -> s.y", dt=0.1, steps=25_000).run()
    assert result.summary["engine"] == "compiled"
    # SciPy's Radau puts the crossings here.
    assert result.t[1:][np.diff(np.sign(result["s.y"])) != 0] == pytest.approx(
        [807.1, 1614.3, 2421.5], abs=0.11
    )


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
def test_a_tank_empties_and_stays_at_its_limit(method):
    result = plant({"h": 1}, {"h": "-sqrt(h)"}, 0.3, 10, method=method, x_min=0)
    assert result["s.x"] == pytest.approx((1 - result.t / 2).clip(0) ** 2, abs=1e-6)


@pytest.mark.parametrize(
    ("derivative", "advice"),
    [("x^2", "no step was short enough"), ("-1e9*(x - cos(t))", "set `method: stiff`")],
)
def test_a_solver_that_gives_up_says_why(derivative, advice, monkeypatch):
    monkeypatch.setattr("blockflow.core.plants.variable_step.MOST_PARTS", 2000)
    with pytest.raises(bf.RunError, match=advice):
        plant({"x": 1}, {"x": derivative}, 0.3, 10, method="adaptive")


@pytest.mark.parametrize(
    ("states", "derivatives", "dt", "more"),
    [
        ({"x": 1}, {"x": "-27*x + sin(t)"}, 0.1, {}),
        (
            {"i": 0, "w": 0},
            {"i": "(12 - i - 0.05*w)/1e-4", "w": "50*i - w"},
            0.01,
            {"x_min": -20, "x_max": 20},
        ),
        ({"x": 1, "v": 0}, {"x": "v", "v": "-x"}, 0.1, {"method": "euler"}),
        ({"x": 1, "v": 0}, {"x": "v", "v": "-x"}, 0.7, {}),
        ({"x": 0, "v": 0}, {"x": "v", "v": "-3*x - 15*tanh(1000*(v - 1))"}, 0.01, {}),
        ({"x": 1}, {"x": "-27*x"}, 0.1, {"events": [{"when": "x > 5", "then": {"x": 0}}]}),
    ],
)
def test_a_step_that_is_too_coarse_is_told_of_and_the_remedy_works(states, derivatives, dt, more):
    (warning,) = plant(states, derivatives, dt, 400, **more).summary["warnings"]
    assert all(word in warning for word in ("p (Plant)", "`substeps`", "`method: stiff`"))
    assert plant(states, derivatives, dt, 20, **{**more, "method": "stiff"}).summary["warnings"] == []


@pytest.mark.parametrize("seed", range(30))
def test_a_fixed_step_is_warned_of_if_it_is_far_off_and_not_if_it_is_close(seed):
    rng = np.random.default_rng(seed)
    method, dt, damping = (
        rng.choice(["rk4", "euler"]),
        10 ** rng.uniform(-2.3, 0.4),
        10 ** rng.uniform(-2.5, 0.3),
    )
    inputs = rng.normal(size=10).repeat(30)
    equations = {
        "states": {"x": 1, "v": 0},
        "derivatives": {"x": "v", "v": "u - x - c*v"},
        "constants": {"c": damping},
    }
    blocks = {
        "u": playback(inputs, dt),
        "p": {"type": "Plant", "inputs": ["u"], "method": method, **equations},
    }
    blocks["exact"] = {
        "type": "StateSpace",
        "A": [[0, 1], [-1, -damping]],
        "B": [0, 1],
        "x0": [1, 0],
        "continuous": True,
    }
    blocks["s"] = {"type": "Scope"}
    try:
        result = diagram(blocks, "u -> p, exact", "p -> s.p", "exact -> s.exact", dt=dt, steps=300).run()
    except bf.RunError as error:
        result = error.result
    share = (np.abs(result["s.p"] - result["s.exact"]).max(axis=0) / np.ptp(result["s.exact"], axis=0)).max()
    assert share > 0.005 if result.summary["warnings"] else share < (0.3 if method == "euler" else 0.08)


def test_a_divergence_names_the_integration_first():
    with pytest.raises(
        bf.RunError, match=r"\(tick \d+\)\. Its step may be unstable. Raise `substeps`.*`method"
    ):
        plant({"x": 1}, {"x": "-100*x"}, 0.1, 100)


@pytest.mark.parametrize("test", ["t >= 0.3", "t > 0.3"])
def test_a_switch_at_a_tick_acts_from_that_tick_on(test):
    result = plant({"x": 0}, {"x": f"1 if {test} else 0"}, 0.1, 8)
    assert result["s.x"] == pytest.approx((result.t - 0.3).clip(0), abs=1e-12)


class Tolerant(bf.PlantBlock):
    tolerance: float = bf.parameter(5.0)
    states = {"x": 0}

    @staticmethod
    def derivatives(x, u, p):
        return (p.tolerance,)


def test_a_plant_keeps_a_parameter_of_its_own_called_tolerance():
    blocks = {
        "u": {"type": "Constant"},
        "p": {"type": Tolerant, "tolerance": 2, "method": "adaptive"},
        "s": {"type": "Scope"},
    }
    assert diagram(blocks, "u -> p -> s.y", steps=3).run()["s.y"] == pytest.approx([0, 2, 4])


@pytest.mark.parametrize("method", ["adaptive", "stiff"])
def test_no_short_pulse_is_stepped_over(method):
    assert plant({"x": 0}, {"x": "100*(t > 2.41)*(t < 2.46)"}, 1, 4, method=method)["s.x"][
        -1
    ] == pytest.approx(5, rel=1e-4)
    result = plant({"v": 0}, {"v": "max(10*sin(100*pi*t) - v - 0.7, 0)/1e-4 - v"}, 0.01, 12, method=method)

    def f(t, v):
        return np.maximum(10 * np.sin(100 * np.pi * t) - v - 0.7, 0) / 1e-4 - v

    right = solve_ivp(f, (0, 0.11), [0], "LSODA", result.t.clip(0, 0.11), rtol=1e-9, max_step=5e-5).y[0]
    assert result["s.x"] == pytest.approx(right, abs=1e-3)


@pytest.mark.parametrize(("at", "warnings"), [(0.3, 0), (0.31, 1)])
def test_a_change_between_samples_is_told_of(at, warnings):
    result = plant({"x": 0}, {"x": "k"}, 0.1, 6, constants={"k": 0}, changes=[{"at": at, "k": 1}])
    assert len(result.summary["warnings"]) == warnings
