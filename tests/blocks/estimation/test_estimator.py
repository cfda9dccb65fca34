import numpy as np
import pytest
from helpers import diagram, playback
from release import interrupt

import blockflow as bf

ROOM = {
    "type": "Plant",
    "states": {"T": 15},
    "inputs": ["power"],
    "disturbances": ["outside"],
    "delay": 45,
    "constants": {"loss": 0.5, "capacity": 600},
    "derivatives": {"T": "(power - loss*(T - outside))/capacity"},
}


def plain_kalman(A, B, C, Q, R, x, P, us, ys):
    for u, y in zip(us, ys, strict=True):
        seen = np.isfinite(y)
        gain = P @ C[seen].T @ np.linalg.inv(C[seen] @ P @ C[seen].T + R[np.ix_(seen, seen)])
        x, P = x + gain @ (y - C @ x)[seen], P - gain @ C[seen] @ P
        yield [*x, *P.diagonal()]
        x, P = A @ x + B @ u, A @ P @ A.T + Q


def filtering(plant, estimator, us, ys):
    blocks = {
        "twin": plant,
        "u": playback(us),
        "y": ys,
        "est": {"type": "Estimator", **estimator},
        "s": {"type": "Scope"},
    }
    wires = (
        "twin.model -> est.equations",
        "u -> est.u",
        "y -> est.y",
        "est.x -> s.x",
        "est.variance -> s.variance",
    )
    return diagram(blocks, *wires, steps=len(us))


@pytest.mark.parametrize("seed", range(5))
def test_on_a_linear_plant_it_is_the_kalman_filter_with_any_gaps(seed):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(3, 3)) / 2, rng.normal(size=(3, 2)), rng.normal(size=(2, 3))
    Q, R, P0 = (
        root @ root.T for root in (rng.normal(size=(3, 2)), rng.normal(size=(2, 2)), rng.normal(size=(3, 3)))
    )
    us, ys, x0 = rng.normal(size=(30, 2)), rng.normal(size=(30, 2)), rng.normal(size=3)
    plant = {"type": "StateSpace", "A": A, "B": B, "C": C, "x0": 99}
    built = filtering(plant, {"Q": Q, "R": R, "P0": P0, "x0": x0}, us, playback(ys))
    built.add("lossy", "Dropout", probability=0.3)
    built.set({"wires": "y -> lossy -> est.y, s.y"})
    result = built.run()
    expected = list(plain_kalman(A, B, C, Q, R, x0, P0, us, result["s.y"]))
    assert np.isnan(result["s.y"]).any()
    np.testing.assert_allclose(
        np.hstack([result["s.x"], result["s.variance"]]), expected, rtol=1e-8, atol=1e-9
    )


def test_a_slow_sensors_sample_counts_once_even_beside_a_fast_one():
    ys, us = np.random.default_rng(0).normal(size=(20, 2)), np.zeros((20, 1))
    ys[:, 1] = 3  # a new sample is new even where it repeats the last
    plant = {"type": "StateSpace", "A": 0.9, "B": 1, "C": [[1], [1]]}
    built = filtering(plant, {"Q": 0.1, "R": 1, "P0": 2}, us, {"type": "Mux"})
    built.add("fast", "Reference", shape="steps", levels=ys[:, 0], every=1)
    built.add("slow", "Reference", value=3, period=4, offset=2)
    built.connect("fast -> y.a", "slow -> y.b")
    ys[np.arange(20) % 4 != 2, 1] = np.nan
    expected = plain_kalman(*map(np.array, ([[0.9]], [[1]], [[1], [1]], 0.1, np.eye(2), [0], [[2]])), us, ys)
    result = built.run()
    np.testing.assert_allclose(np.column_stack([result["s.x"], result["s.variance"]]), list(expected))


def test_a_first_guess_that_says_nothing_leaves_the_variance_right():
    ys = np.random.default_rng(0).normal(size=(10, 1)) * 1e-4
    plant = {"type": "StateSpace", "A": 1, "B": 0}
    result = filtering(plant, {"Q": 0, "R": 1e-8, "P0": 1e12}, 0 * ys, playback(ys)).run()
    np.testing.assert_allclose(result["s.variance"], 1e-8 / np.arange(1, 11), rtol=1e-5)


def room(estimator, controller=None, steps=400, sd=0.05, **changes):
    blocks = {
        "ref": {"type": "Reference", "value": 21},
        "weather": {"type": "Reference", "shape": "sine", "bias": 5, "amplitude": 3, "frequency": 1 / 5000},
        "room": {**ROOM, **changes},
        "sensor": {"type": "Noise", "sd": sd},
        "est": {"type": "Estimator", "R": max(sd, 0.05) ** 2, **estimator},
        "ctrl": {
            "type": "QPMPC",
            "horizon": 20,
            "R_du": 0.05,
            "u_min": 0,
            "u_max": 30,
            "preview": True,
            **(controller or {}),
        },
        "s": {"type": "Scope"},
    }
    wires = [
        "ref -> ctrl.ref",
        "weather -> room.d, est.d",
        "room.model -> est.equations",
        "est.model -> ctrl.model",
    ]
    wires += ["room.y -> sensor -> est.y", "room.y -> s.y", "ctrl -> room.u, est.u, s.u", "est.x -> s.x"]
    return diagram(
        blocks, *wires, *["est.estimates -> s.estimates"] * ("estimate" in estimator), dt=30, steps=steps
    )


@pytest.mark.parametrize(("bias", "kind"), [("input", "QPMPC"), ("output", "QPMPC"), ("output", "UMPPI")])
def test_a_bias_removes_the_offset_that_wrong_equations_leave(bias, kind):
    def offset(**more):
        built = room({"constants": {"loss": 0.3}, "Q": 1e-4, **more}, {"type": kind}, sd=0)
        built.set({"weather.amplitude": 0})
        return abs(built.run()["s.y"][-50:].mean() - 21)

    assert offset(bias=bias) < 0.03 < 0.5 < offset()


def test_at_its_defaults_it_finds_the_constants_and_follows_a_change_that_it_is_not_told_of():
    estimator = {"constants": {"loss": 0.3, "capacity": 2000}, "estimate": ["capacity", "loss"], "x0": 20}
    result = room(estimator, steps=900, changes=[{"at": 12_000, "loss": 0.7}]).run()
    np.testing.assert_allclose(result["s.estimates"][399], [600, 0.5], rtol=0.05)
    np.testing.assert_allclose(result["s.estimates"][[399, 400, -1], 1], [0.5, 0.5, 0.7], rtol=0.03)
    assert np.abs(result["s.y"][-100:] - 21).max() < 0.1
    assert np.std((result["s.x"] - result["s.y"])[-200:]) < 0.025
    assert result.summary["warnings"] == []


def test_it_sees_neither_the_true_state_nor_a_later_change():
    """With no measurement of any weight, the estimate is a free run of the first equations."""
    blind = {"R": 1e30, "Q": 0, "P0": 0}
    first, second = (
        room(blind, steps=30, **changes).run()
        for changes in ({}, {"x0": 40, "changes": [{"at": 60, "loss": 2}]})
    )
    np.testing.assert_array_equal(first["s.x"], second["s.x"])
    np.testing.assert_allclose(first["s.x"], first["s.y"], atol=1e-12)
    assert "not to be trusted" in room({"Q": 0, "P0": 0}, steps=30, x0=40).run().summary["warnings"][0]


def test_a_plant_that_only_lends_its_equations_does_not_run_so_a_rig_can_take_its_place():
    built = room({"bias": "input"}, steps=200)
    built.add("rig", "External")
    built.set(
        {"room.x0": 1e200, "unwire": ["room.u", "room.d", "s.y"], "wires": ["rig -> sensor", "ctrl -> rig"]}
    )
    built.set({"weather.amplitude": 0, "room.delay": 0})
    T = 10.0
    with built.start() as session:
        for _ in range(200):
            T += 30 * (0.8 * session.step(T)[0] - 0.6 * (T - 5)) / 500
    assert pytest.approx(21, abs=0.1) == T
    assert session.result().summary["warnings"] == []


@pytest.mark.parametrize("seed", range(8))
def test_given_only_the_noise_it_controls_a_random_mismatched_oscillator_with_no_offset(seed):
    rng = np.random.default_rng(seed)
    nominal = {name: 10 ** rng.uniform(-0.5, 0.5) for name in ("m", "k", "k_nl", "c")}
    sd = 10 ** rng.uniform(-4, -1.7)
    blocks = {
        "ref": {"type": "Reference", "value": 1},
        "twin": {"type": "Duffing", **nominal},
        "rig": {
            "type": "Duffing",
            "x0": rng.normal(size=2) / 2,
            **{key: value * rng.uniform(0.7, 1.4) for key, value in nominal.items()},
        },
        "sensor": {"type": "Noise", "sd": sd},
        "est": {"type": "Estimator", "R": sd**2, "bias": "input"},
        "ctrl": {"type": "QPMPC", "horizon": 20, "Q": 10, "R_du": 1},
        "s": {"type": "Scope"},
    }
    wires = (
        "ref -> ctrl.ref",
        "twin.model -> est.equations",
        "est.model -> ctrl.model",
        "rig -> sensor -> est.y",
    )
    y = diagram(blocks, *wires, "ctrl -> rig, est.u", "rig -> s.y", dt=0.1, steps=300).run()["s.y"]
    assert np.sqrt(np.mean((y[-100:] - 1) ** 2)) < sd + 1e-3


def test_umppi_backs_off_a_bound_by_the_estimates_uncertainty():
    def passed(kind):
        controller = {"type": kind, "y_max": 21, "Q": 100, **({"bound_share": 1} if kind == "UMPPI" else {})}
        y = room({"Q": 1e-2}, controller, steps=150, sd=0.3).run()["s.y"][50:]
        assert y.mean() > 20
        return (y > 21).mean()

    assert passed("UMPPI") < 0.05 < 0.25 < passed("MPPI")


@pytest.mark.usefixtures("no_pictures")
def test_it_resumes_bit_for_bit(tmp_path):
    built = room({"estimate": ["loss"]}, {"linearize": "trajectory"}, steps=60)
    interrupt(built, tmp_path, 10)
    np.testing.assert_array_equal(built.run(out=tmp_path, resume=True)["s.u"], built.run()["s.u"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"est.estimate": ["los"]}, "'los', which is no constant of the plant. Did you mean 'loss'"),
        ({"est.estimate": ["loss", "loss"]}, "each constant once"),
        ({"est.constants": {"loss": [1, 2]}}, "must have 1 entries"),
        ({"est.x0": [1, 2]}, "x0 has size 2"),
        ({"est.Q_bias": 1}, "no effect without `bias`"),
        ({"est.period": 30, "room.period": 60}, "whole multiple"),
        ({"unwire": "est.d"}, "needs the plant's d"),
        ({"unwire": "est.u"}, "needs the plant's u"),
        ({"unwire": "est.equations"}, "no wire to its input 'equations'"),
        ({"wires": "est.model -> est.equations"}, "its own model"),
        ({"room.delay": -1}, "delay must not be negative"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, words):
    built = room({})
    built.set(settings)
    with pytest.raises(bf.InputError, match=words) as raised:
        built.check()
    assert len(raised.value.problems) == 1


def test_it_says_so_if_it_never_had_a_measurement():
    built = room({}, steps=5)
    built.add("line", "Dropout", probability=1)
    built.set({"wires": ["sensor -> line -> est.y"]})
    assert "y[0] never had a sample" in built.run().summary["warnings"][0]
