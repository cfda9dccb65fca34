"""Both engines against PathSim and a hand-written numba loop, and how the work grows with the diagram.

The diagram is a chain of PI loops, each of nine blocks with a saturation and a first-order plant, and each
following the output of the one before. All sides integrate by Euler's rule and record the same two signals.
"""

import argparse
import gc
import importlib.util
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

import blockflow as bf

DT, KP, KI, LIMIT, RATE = 0.05, 2.0, 1.0, 1.05, 2.0

# Runs so many ticks, and returns the seconds that the loop took and the recorded [y, u] of the last loop.
Runner = Callable[[int], tuple[float, bf.Array]]
clock = time.perf_counter


def chain(loops: int) -> bf.Diagram:
    diagram = bf.Diagram(dt=DT, steps=1)
    diagram.add("ref", "Reference", value=1)
    diagram.add("scope", "Scope")
    for n in range(loops):
        diagram.add(f"e{n}", "Sum", signs="+-")
        diagram.add(f"p{n}", "Gain", gain=KP)
        diagram.add(f"area{n}", "Integrator")
        diagram.add(f"i{n}", "Gain", gain=KI)
        diagram.add(f"v{n}", "Sum")
        diagram.add(f"u{n}", "Saturation", low=-LIMIT, high=LIMIT)
        diagram.add(f"gap{n}", "Sum", signs="+-")
        diagram.add(f"slope{n}", "Gain", gain=RATE)
        diagram.add(f"y{n}", "Integrator")
        diagram.connect(
            f"{f'y{n - 1}' if n else 'ref'} -> e{n}.a",
            f"e{n} -> p{n}, area{n}",
            f"area{n} -> i{n}",
            f"p{n} -> v{n}.a",
            f"i{n} -> v{n}.b",
            f"v{n} -> u{n}",
            f"u{n} -> gap{n}.a",
            f"gap{n} -> slope{n}",
            f"slope{n} -> y{n}",
            f"y{n} -> e{n}.b, gap{n}.b",
        )
    diagram.connect(f"y{loops - 1} -> scope.y", f"u{loops - 1} -> scope.u")
    return diagram


def ours(diagram: bf.Diagram, engine: str) -> Runner:
    def run(ticks: int) -> tuple[float, bf.Array]:
        result = diagram.run(steps=ticks, engine=engine)  # type: ignore[arg-type]
        return result.summary["run_s"], np.column_stack([result["scope.y"], result["scope.u"]])

    return run


def with_pathsim(loops: int) -> Runner:
    from pathsim import Connection, Simulation
    from pathsim.blocks import Adder, Amplifier, Clip, Constant, Integrator, Scope
    from pathsim.solvers import EUF

    def run(ticks: int) -> tuple[float, bf.Array]:
        source, scope = Constant(1.0), Scope()
        blocks, wires = [source, scope], []
        for _ in range(loops):
            e, p, area, i, v = Adder("+-"), Amplifier(KP), Integrator(), Amplifier(KI), Adder()
            u, gap, slope, y = Clip(-LIMIT, LIMIT), Adder("+-"), Amplifier(RATE), Integrator()
            blocks += [e, p, area, i, v, u, gap, slope, y]
            wires += [(source, e[0]), (e, p, area), (area, i), (p, v[0]), (i, v[1]), (v, u), (u, gap[0])]
            wires += [(gap, slope), (slope, y), (y, e[1], gap[1])]
            source = y
        wires += [(y, scope[0]), (u, scope[1])]
        simulation = Simulation(blocks, [Connection(*wire) for wire in wires], dt=DT, Solver=EUF, log=False)
        began = clock()
        simulation.run(ticks * DT)
        return clock() - began, scope.read()[1].T[:ticks]

    return run


@numba.njit
def _saturate(value: float, limit: float) -> float:
    return -limit if value < -limit else limit if value > limit else value  # quicker than numba's min and max


@numba.njit
def _one_loop(log: bf.Array, dt: float, kp: float, ki: float, limit: float, rate: float) -> None:
    y = area = 0.0
    for k in range(len(log)):
        e = 1.0 - y
        u = _saturate(kp * e + ki * area, limit)
        log[k, 0], log[k, 1] = y, u
        area += dt * e
        y += dt * (rate * (u - y))


@numba.njit
def _many_loops(
    log: bf.Array, loops: int, dt: float, kp: float, ki: float, limit: float, rate: float
) -> None:
    ys, areas, u = np.zeros(loops), np.zeros(loops), 0.0
    for k in range(len(log)):
        ref = 1.0
        for n in range(loops):
            y = ys[n]
            e = ref - y
            u = _saturate(kp * e + ki * areas[n], limit)
            areas[n] += dt * e
            ys[n] = y + dt * (rate * (u - y))
            ref = y
        log[k, 0], log[k, 1] = ref, u


def by_hand(loops: int) -> Runner:
    def run(ticks: int) -> tuple[float, bf.Array]:
        # The log's pages are touched beforehand, which only favours this side.
        log, numbers = np.ones((ticks, 2)), (DT, KP, KI, LIMIT, RATE)
        began = clock()
        _one_loop(log, *numbers) if loops == 1 else _many_loops(log, loops, *numbers)
        return clock() - began, log

    return run


def race(loops: int, rounds: int) -> None:
    diagram = chain(loops)
    sides = {
        "python": (ours(diagram, "python"), 20_000 // loops),
        "compiled": (ours(diagram, "compiled"), 4_000_000 // loops),
        "by hand": (by_hand(loops), 4_000_000 // loops),
    }
    if importlib.util.find_spec("pathsim"):
        sides["PathSim"] = (with_pathsim(loops), 4_000 // loops)
    expected = by_hand(loops)(1000)[1]
    assert np.ptp(expected[:, 0]) > 0.5, "the step should have reached the last loop"
    for name, (run, _) in sides.items():
        np.testing.assert_allclose(run(1000)[1], expected, atol=1e-9, rtol=0, err_msg=name)
    seconds: dict[str, list[float]] = {name: [] for name in sides}
    for _ in range(rounds):
        for name, (run, ticks) in sides.items():
            seconds[name].append(run(ticks)[0] / ticks)
    tick = {name: statistics.median(values) for name, values in seconds.items()}
    print(f"\n{9 * loops + 2} blocks: median of {rounds} interleaved rounds; all sides agree to 1e-9")
    print(f"{'':10}{'µs a tick':>12}{'PathSim / this':>16}{'this / by hand':>16}")
    for name, value in tick.items():
        lead = f"{tick['PathSim'] / value:,.1f}" if "PathSim" in tick else "not installed"
        print(f"{name:10}{1e6 * value:12.4g}{lead:>16}{value / tick['by hand']:16,.1f}")


def growth() -> None:
    print("\nGrowth, for each block: µs to load a YAML file and check it, µs to start, and ns a tick")
    print(f"{'blocks':>8}{'load':>10}{'start':>10}{'python':>10}{'compiled':>10}")
    with tempfile.TemporaryDirectory() as folder:
        for loops in (22, 55, 111, 222, 556):
            path, blocks = Path(folder, "chain.yaml"), 9 * loops + 2
            chain(loops).save(path)
            gc.collect()  # of the last size, which would be charged to this one
            began = clock()
            (diagram := bf.load(path)).check()
            load = clock() - began
            ours(diagram, "compiled")(1)
            began = clock()
            ours(diagram, "compiled")(1)
            start = clock() - began
            python, compiled = (
                ours(diagram, engine)(calls // blocks)[0] / (calls // blocks)
                for engine, calls in (("python", 500_000), ("compiled", 50_000_000))
            )
            figures = np.array([1e6 * load, 1e6 * start, 1e9 * python, 1e9 * compiled]) / blocks
            print(f"{blocks:8,}" + "".join(f"{figure:10.4g}" for figure in figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "growth"], help="take just one of the two")
    parser.add_argument("--rounds", type=int, default=7, help="how often each side runs")
    arguments = parser.parse_args()
    if arguments.only != "growth":
        for loops in (1, 22):
            race(loops, arguments.rounds)
    if arguments.only != "speed":
        growth()


if __name__ == "__main__":
    main()
