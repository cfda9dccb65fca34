"""Every linear block gives the same samples whatever the unit of time, from microseconds to weeks."""

import control
import numpy as np
import pytest
from helpers import diagram, playback
from scipy import linalg, signal

SCALES = 10.0 ** np.arange(-6, 7, 2)
U = np.random.default_rng(0).normal(size=12).repeat(5)


def response(block, dt, *wires):
    blocks = {"u": playback(U, dt), "b": block, "s": {"type": "Scope"}}
    return diagram(blocks, *(wires or ["u -> b"]), "b -> s.y", dt=dt, steps=len(U)).run()["s.y"]


def random_system(seed):
    """Zeros and poles about 1 rad/s, some of them integrators."""
    rng = np.random.default_rng(seed)
    pairs = 10 ** rng.uniform(-1, 0.7, seed % 5 + 1) * np.exp(1j * rng.uniform(1.65, 3.1, seed % 5 + 1))
    poles = np.array([*pairs, *pairs.conj(), *[0] * (seed % 4)])
    return rng.normal(size=rng.integers(len(poles) + 1)), poles


@pytest.mark.parametrize("form", ["zoh", "tustin", "matrix", "delayed", "StateSpace"])
@pytest.mark.parametrize("seed", range(10))
def test_a_continuous_system(seed, form):
    zeros, poles = random_system(seed)
    sampled = signal.cont2discrete(
        signal.zpk2ss(zeros, poles, 1), 0.3, "bilinear" if form == "tustin" else "zoh"
    )
    right = signal.dlsim(sampled, np.append([0, 0], U[:-2]) if form == "delayed" else U)[1][:, 0]
    for scale in SCALES:
        num, den = (
            np.atleast_1d(np.poly(zeros / scale)) * scale ** (len(zeros) - len(poles)),
            np.poly(poles / scale).real,
        )
        block = {
            "type": "TransferFunction",
            "num": num,
            "den": den,
            "method": form if form == "tustin" else "zoh",
        }
        if form == "matrix":
            block["num"] = [[num], [2 * num]]
        if form == "delayed":
            block["delay"] = 0.6 * scale
        if form == "StateSpace":
            num = np.pad(num, (len(den) - len(num), 0))
            A, C = linalg.companion(den), num[1:] - num[0] * den[1:]
            block = {"type": form, "A": A, "B": np.eye(len(A))[0], "C": C, "D": num[0]}
        found = response(block | {"continuous": True}, 0.3 * scale).reshape(len(U), -1)[:, 0]
        assert found == pytest.approx(right, abs=1e-7 * np.abs(right).max()), scale


@pytest.mark.parametrize("order", [1, 2, 5, 10])
@pytest.mark.parametrize("kind", ["LowPass", "HighPass"])
def test_butterworth_filters(kind, order):
    right = signal.sosfilt(signal.butter(order, 0.07, kind.lower(), fs=1, output="sos"), U)
    for scale in SCALES:
        assert response({"type": kind, "cutoff": 0.07 / scale, "order": order}, scale) == pytest.approx(
            right, abs=1e-9
        )


def test_the_other_blocks_with_a_time_in_them():
    lead = signal.lfilter(*signal.bilinear([6, 2], [0.7, 1], fs=1), U)
    slope = signal.lfilter([1, -1], [3, -2], U - U[0])
    held = signal.lsim(([1], [4, 1]), U, np.arange(len(U)), interp=False)[1]
    for T in SCALES:
        assert response({"type": "LeadLag", "lead": 3 * T, "lag": 0.7 * T, "gain": 2}, T) == pytest.approx(
            lead
        )
        assert response({"type": "Derivative", "filter_time": 2 * T}, T) * T == pytest.approx(slope)
        assert response({"type": "Integrator", "method": "backward"}, T) / T == pytest.approx(U.cumsum())
        assert response(
            {"type": "LowPass", "cutoff": 1 / (8 * np.pi * T), "method": "zoh"}, T
        ) == pytest.approx(held)
        pid = {"type": "PID", "kp": 2, "ki": 0.5 / T, "kd": T, "filter_time": 2 * T}
        blocks = {
            "u": playback(U, T),
            "zero": {"type": "Constant", "value": 0},
            "b": pid,
            "s": {"type": "Scope"},
        }
        found = diagram(blocks, "u -> b.y", "zero -> b.ref", "b -> s.y", dt=T, steps=len(U)).run()["s.y"]
        assert -found == pytest.approx(2 * U + 0.5 * (U.cumsum() - U) + slope)


@pytest.mark.parametrize("depth", [0, 0.25])
def test_a_notch_has_its_depth_at_its_frequency_and_passes_a_constant(depth):
    for T in SCALES:
        blocks = {
            "u": {"type": "Reference", "shape": "sine", "frequency": 0.2 / T, "bias": 3},
            "s": {"type": "Scope"},
        }
        blocks["n"] = {"type": "Notch", "frequency": 0.2 / T, "depth": depth, "u0": 3}
        result = diagram(blocks, "u -> n, s.u", "n -> s.y", dt=T, steps=150).run()
        assert result["s.y"][0] == pytest.approx(3)
        assert result["s.y"][-10:] - 3 == pytest.approx(depth * (result["s.u"][-10:] - 3), abs=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_lqr_and_the_kalman_filter_match_scipys_riccati_solver(seed):
    rng = np.random.default_rng(seed)
    n, m, step = 2 + seed % 4, 1 + seed % 2, 10 ** rng.uniform(-3, -0.5)
    A, B, x0, R = (
        rng.normal(size=(n, n)),
        rng.normal(size=(n, m)),
        rng.normal(size=n),
        10 ** rng.uniform(-3, 3),
    )
    sampled = control.c2d(control.ss(A, B, np.eye(n), 0), step)
    P = linalg.solve_discrete_are(sampled.A, sampled.B, np.eye(n), R * np.eye(m))
    gain = np.linalg.solve(R * np.eye(m) + sampled.B.T @ P @ sampled.B, sampled.B.T @ P @ sampled.A)
    prior = linalg.solve_discrete_are(sampled.A.T, np.eye(n), np.eye(n), R * np.eye(n))
    variances = np.linalg.inv(np.linalg.inv(prior) + np.eye(n) / R).diagonal()
    for T in SCALES:
        # As for positions, speeds and accelerations, each state has another power of the time in its unit.
        units = T ** -(np.arange(n) % 3)
        system = {
            "A": units[:, None] * A / units / T,
            "B": units[:, None] * B / T,
            "C": np.diag(1 / units),
            "continuous": True,
        }
        blocks = {"p": {"type": "StateSpace", "x0": units * x0, **system}, "c": {"type": "LQR", "R": R}}
        blocks["k"] = {
            "type": "KalmanFilter",
            "Q": units**2,
            "R": R,
            "P0": np.outer(units, units) * prior,
            **system,
        }
        blocks |= {"r": {"type": "Constant", "value": 0}, "s": {"type": "Scope"}}
        wires = "p.model -> c.model", "r -> c.ref", "c -> p, k.u, s.u", "p -> k.y", "k.variance -> s.v"
        result = diagram(blocks, *wires, dt=step * T, steps=3).run()
        assert result["s.u"][0] == pytest.approx(np.squeeze(-gain @ x0), rel=1e-5), T
        assert result["s.v"][-1] / units**2 == pytest.approx(variances, rel=1e-6), T


@pytest.mark.parametrize("frequency", [0.02, 0.25, 0.4])
def test_a_notch_has_its_width_up_to_half_the_sampling_rate(frequency):
    right = signal.lfilter(*signal.iirnotch(frequency, frequency / 0.01, fs=1), U)
    assert response({"type": "Notch", "frequency": frequency, "width": 0.01}, 1) == pytest.approx(right)
