"""Time constrained linear MPC beside DAQP and TinyMPC, and at ten times the horizon.

The plant is Wang and Boyd's chain of six masses on springs, with three forces, shaken by noise so that bounds keep
coming into play. Each peer is called from Python with a warm start, in the controller's place, and timed by the same
clock. TinyMPC asks for an old NumPy that it does not need, so install it by `pip install --no-deps tinympc`.
"""

import argparse
import contextlib
import os
import statistics
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

import blockflow as bf

U_MAX, X_MAX, RHO = 0.5, 4.0, 1.0


def masses() -> tuple[bf.Array, bf.Array]:
    springs, forces = np.eye(6, k=1) + np.eye(6, k=-1) - 2 * np.eye(6), np.zeros((6, 3))
    forces[[0, 2, 3], [0, 1, 2]], forces[[1, 4, 5], [0, 1, 2]] = 1, -1
    rates = np.block(
        [
            [np.zeros((6, 6)), np.eye(6), np.zeros((6, 3))],
            [springs, np.zeros((6, 6)), forces],
            [np.zeros((3, 15))],
        ]
    )
    step = linalg.expm(0.5 * rates)[:12]
    return step[:, :12], step[:, 12:]


A, B = masses()
# TinyMPC ends each horizon with the cost to go, so the others do too.
P = linalg.solve_discrete_are(A, B, np.eye(12), np.eye(3))


class Peer(bf.Block):
    role = "controller"
    horizon: int = bf.parameter(..., "Steps.")

    def ports(self) -> dict[str, bf.Port]:
        return {"x": bf.Input(12), "u": bf.Output(3)}


class DAQP(Peer):
    """On the condensed problem, whose factors it keeps."""

    def start(self, c: bf.Context) -> None:
        import daqp

        horizon, powers = self.horizon, [np.linalg.matrix_power(A, k) for k in range(self.horizon + 1)]
        G = np.block(
            [[powers[k - j] @ B if j <= k else 0 * B for j in range(horizon)] for k in range(horizon)]
        )
        free, weight = np.vstack(powers[1:]), linalg.block_diag(*[np.eye(12)] * (horizon - 1), P)
        positions = np.flatnonzero(np.arange(len(G)) % 12 < 6)
        c.gradient, c.shift = G.T @ weight @ free, np.vstack([np.zeros((3 * horizon, 12)), free[positions]])
        c.bounds = np.append(np.full(3 * horizon, U_MAX), np.full(len(positions), X_MAX))
        c.solver, hessian = daqp.Model(), G.T @ weight @ G + np.eye(3 * horizon)
        c.solver.setup(hessian, np.zeros(3 * horizon), G[positions], c.bounds, -c.bounds)

    def output(self, c: bf.Context, t: float) -> None:
        shift = c.shift @ c.x
        c.solver.update(f=c.gradient @ c.x, bupper=c.bounds - shift, blower=-c.bounds - shift)
        c.u[:] = c.solver.solve()[0][:3]


class TinyMPC(Peer):
    def start(self, c: bf.Context) -> None:
        import tinympc

        c.solver, most = tinympc.TinyMPC(), np.repeat([X_MAX, 1e9], 6)
        c.solver.setup(A, B, np.eye(12), np.eye(3), self.horizon + 1, rho=RHO, max_iter=500, verbose=False)
        c.solver.set_bound_constraints(-most, most, np.full(3, -U_MAX), np.full(3, U_MAX))

    def output(self, c: bf.Context, t: float) -> None:
        c.solver.set_x0(c.x.copy())
        c.u[:] = c.solver.solve()["controls"].clip(-U_MAX, U_MAX)


def shaken(kind: Any, horizon: int, **settings: Any) -> bf.Diagram:
    diagram = bf.Diagram(dt=0.5, steps=1000)
    diagram.add("zero", "Constant", value=[0] * 12)
    diagram.add("push", "Noise", sd=[0.25] * 6)
    diagram.add("plant", "StateSpace", A=A, B=B, E=np.eye(12, 6, -6))
    diagram.add("cost", "Cost")
    diagram.connect("push -> plant.d", "zero -> cost.ref", "plant.y -> cost.y", "ctrl.u -> plant.u, cost.u")
    if kind != "QPMPC":
        diagram.add("ctrl", kind, horizon=horizon)
        diagram.connect("plant.y -> ctrl.x")
        return diagram
    most = np.repeat([X_MAX, np.inf], 6)
    diagram.add(
        "ctrl",
        kind,
        horizon=horizon,
        Q_terminal=P,
        u_min=-U_MAX,
        u_max=U_MAX,
        y_min=-most,
        y_max=most,
        **settings,
    )
    # The plant's own model would know of the push, which the peers do not.
    diagram.add("twin", "StateSpace", A=A, B=B)
    diagram.add("state", "Estimator", R=1e-12, Q=1)
    diagram.connect(
        "twin.model -> state.equations",
        "plant.y -> state.y",
        "ctrl.u -> state.u",
        "state.model -> ctrl.model",
        "zero -> ctrl.ref",
    )
    return diagram


def saturated(horizon: int, **bounds: float) -> bf.Diagram:
    """A lag with a set point beyond its reach, so that a bound is active over the whole horizon."""
    diagram = bf.Diagram(dt=1, steps=200)
    diagram.add("ref", "Constant", value=5)
    diagram.add("plant", "StateSpace", A=[[0.9, 0.1], [0, 0.7]], B=[0, 0.3], C=[[1, 0]])
    diagram.add("ctrl", "QPMPC", horizon=horizon, Q=100, solver="active_set", **bounds)
    diagram.add("cost", "Cost", Q=100)
    diagram.connect(
        "ref -> ctrl.ref, cost.ref", "plant.model -> ctrl.model", "ctrl -> plant, cost.u", "plant -> cost.y"
    )
    return diagram


def cart_pole(horizon: int) -> bf.Diagram:
    diagram = bf.load("cart_pole", variant="qpmpc")
    diagram.set({"ctrl.horizon": horizon, "ctrl.solver": "active_set"})
    return diagram


def delayed(horizon: int) -> bf.Diagram:
    diagram = saturated(horizon, u_max=8)
    diagram.remove("plant")
    diagram.add("plant", "TransferFunction", num=[0.1], den=[1, -0.9], delay=45)
    diagram.connect("plant.model -> ctrl.model", "ctrl -> plant", "plant -> cost.y")
    return diagram


def learned(horizon: int) -> bf.Diagram:
    diagram = bf.load("duffing", variant="feedback")
    diagram.set({"ctrl.type": "QPMPC", "ctrl.horizon": horizon, "ctrl.solver": "active_set"})
    return diagram


def reservoir(horizon: int) -> bf.Diagram:
    diagram = bf.load("duffing", variant="qpmpc")
    diagram.set({"ctrl.horizon": horizon, "ctrl.solver": "active_set", "steps": 30})
    return diagram


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """TinyMPC prints a line for each solve."""
    sys.stdout.flush()
    with os.fdopen(os.dup(1), "w") as usual, Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(usual.fileno(), 1)


def take_turns(diagrams: dict[str, bf.Diagram], rounds: int) -> list[float]:
    """Print each one's figures, and return their medians."""
    turns: dict[str, list[Any]] = {name: [] for name in diagrams}
    for _ in range(rounds):
        for name, diagram in diagrams.items():
            with _silenced():
                summary = diagram.run().summary
            timing = summary["timing"]["ctrl"]
            turns[name].append(
                (summary["metrics"]["cost"], 1e3 * timing["median_ms"], 1e3 * timing["p99_ms"])
            )
    figures = {name: [*map(statistics.median, zip(*rows, strict=True))] for name, rows in turns.items()}
    for name, (cost, median, p99) in figures.items():
        print(f"  {name:22} cost {cost:<10.6g} {median:8.1f} µs (p99 {p99:.1f})")
    return [median for _, median, _ in figures.values()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="turns behind each median")
    rounds = parser.parse_args().rounds
    for horizon in 10, 30:
        print(f"Six masses, with a horizon of {horizon}")
        ours = {solver: shaken("QPMPC", horizon, solver=solver) for solver in ("active_set", "osqp")}
        times = take_turns(ours | {kind.__name__: shaken(kind, horizon) for kind in (DAQP, TinyMPC)}, rounds)
        print(f"  the faster peer / active_set: {min(times[2:]) / times[0]:.2f}")
    problems: dict[str, Any] = {
        "Six masses": lambda horizon: shaken("QPMPC", horizon, solver="active_set"),
        "The cart-pole, nonlinear": cart_pole,
        "An input on its bound throughout": lambda horizon: saturated(horizon, u_max=1),
        "An output on its bound throughout": lambda horizon: saturated(horizon, y_max=1),
        "A dead time of 45 steps": delayed,
        "A learned model": learned,
        "The paper's reservoir": reservoir,
    }
    cases = [(name, make, 50) for name, make in problems.items()]
    cases += [(name, problems[name], h) for name in list(problems)[-2:] for h in (10, 20, 100, 200)]
    for name, make, first in cases:
        print(name)
        short, long = take_turns({f"horizon {h}": make(h) for h in (first, 10 * first)}, min(rounds, 3))
        print(f"  ten times the horizon takes {long / short:.1f} times as long")


if __name__ == "__main__":
    main()
