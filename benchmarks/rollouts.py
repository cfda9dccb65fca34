"""Time the controllers' steps beside their peers: python benchmarks/rollouts.py [SECTION]...

Our figure is the median of a whole controller step in a closed-loop run of a bundled diagram. The contenders
take turns, round after round, so that a drift in the machine's speed meets them all. Use a quiet machine.
The peers are an optional install: pip install ".[peers]".
"""

import os

# Either can hold NumPy's BLAS to a fraction of its speed, and is read when NumPy loads.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

import argparse
import functools
import itertools
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import numba
import numpy as np
import rollout_peers as peers

import blockflow as bf
from blockflow.blocks.identification.esn_kernels import processor, products
from blockflow.diagram import graph_of
from blockflow.jit import kernel, simd

# A timer takes one turn, and returns its median and 99th percentile in milliseconds.
Timer = Callable[[], tuple[float, float]]
DIAGRAMS = ("duffing", "four_tank")


def beside_peers(options: argparse.Namespace) -> None:
    """UMPPI, MPPI and QPMPC at the paper's size, against float32 NumPy, JAX and pytorch-mppi."""
    peak = float32_peak()
    print(f"Measured float32 peak: {peak:.0f} GFLOP/s")
    for name in DIAGRAMS:
        problem = capture(load(name, "mppi"), "rls.model", "esn.features")
        rivals = {
            "NumPy, rollout alone": peers.numpy_rollout,
            "JAX, rollout alone": peers.jax_rollout,
            "pytorch-mppi, MPPI step": peers.pytorch_mppi_step,
        }
        theirs = peer_timers(rivals, problem)
        ours = {variant.upper(): step_timer(load(name, variant)) for variant in ("umppi", "mppi", "qpmpc")}
        ours["UMPPI, float32"] = step_timer(load(name, "umppi", {"esn.reduced_precision": False}))
        W_res = problem.reservoir.W_res
        rounded = products.choose(W_res, True) + " and vnni8" * products.gains_from_8_bits(W_res)
        print(f"\n{name}, on {rounded}, and in float32 on {products.choose(W_res, False)}")
        ms = take_turns(ours | theirs, options.rounds)
        for label in "UMPPI", "UMPPI, float32":
            print(f"  fastest peer / {label}: {min(ms[peer] for peer in theirs) / ms[label]:.2f}")
        print(f"  UMPPI / MPPI: {ms['UMPPI'] / ms['MPPI']:.3f}")
        print(f"  QPMPC / MPPI: {ms['QPMPC'] / ms['MPPI']:.3f}")
        horizon, _, samples = problem.inputs.shape
        for label in "UMPPI", "UMPPI, float32":
            share = 2e-6 * W_res.size * (horizon - 1) * samples / ms[label] / peak
            useful = share * np.count_nonzero(W_res) / W_res.size
            print(f"  {label}: {useful:.0%} of the float32 peak, or {share:.0%} counting W_res as dense")


def threads(options: argparse.Namespace) -> None:
    """UMPPI on one thread and on two."""
    if numba.config.NUMBA_NUM_THREADS < 2:
        print("Skipped: numba has only one thread.")
        return
    for name in DIAGRAMS:
        print(name)
        timers = {f"threads: {count}": step_timer(load(name, "umppi"), threads=count) for count in (1, 2)}
        one, two = take_turns(timers, options.rounds).values()
        print(f"  one / two: {one / two:.2f}")


def growth(options: argparse.Namespace) -> None:
    """UMPPI on Duffing, up to ten times the paper's K and H."""
    for parameter, paper in ("samples", 1000), ("horizon", 10):
        sizes = [paper * factor for factor in (1, 2, 5, 10)]
        diagrams = {f"{parameter} {n}": load("duffing", "umppi", {f"ctrl.{parameter}": n}) for n in sizes}
        ms = list(
            take_turns({key: step_timer(d, 30) for key, d in diagrams.items()}, options.rounds).values()
        )
        print(f"  at ten times the {parameter}: {ms[-1] / ms[0]:.1f} times as long")


def cart_pole(options: argparse.Namespace) -> None:
    """MPPI with K = 1000 and H = 50 on the cart-pole's own equations, against the same step in JAX."""
    for method in "euler", "rk4":
        print(method)
        settings = {"plant.method": method, "ctrl.temperature": 1, "ctrl.Q_terminal": None}
        diagram = load("cart_pole", "mppi", settings)
        rival = {"JAX": functools.partial(peers.jax_cart_pole_step, dt=0.02, method=method)}
        theirs = peer_timers(rival, capture(diagram, "plant.model"))
        ms = take_turns({"MPPI": step_timer(diagram)} | theirs, options.rounds)
        if theirs:
            print(f"  JAX / MPPI: {ms['JAX'] / ms['MPPI']:.2f}")


def precision(options: argparse.Namespace) -> None:
    """UMPPI's closed-loop cost at the default precision, beside that in float32, paired by seed."""
    # Rounding soon parts a pair of Duffing's runs, so a tight comparison takes many short ones.
    cases: list[tuple[str, dict[str, Any], int]] = [
        ("duffing", {}, options.seeds),
        ("duffing", {"steps": 50}, 15 * options.seeds),
        ("four_tank", {}, options.seeds),
        ("four_tank", {"esn.density": 0.48}, options.seeds),
    ]
    for name, settings, seeds in cases:
        pair = [load(name, "umppi", settings | {"esn.reduced_precision": each}) for each in (True, False)]
        costs = np.array([[cost(diagram, seed) for diagram in pair] for seed in range(seeds)])
        # A few runs cost many times what the others do, so the comparison is of logarithms.
        logs = np.log(costs[:, 0] / costs[:, 1])[np.isfinite(costs).all(axis=1)]
        print(
            f"{name} {settings}: failed runs {np.isnan(costs).sum(axis=0)}, "
            f"median costs {np.nanmedian(costs, axis=0).round()}, "
            f"over float32 {np.exp(logs.mean()):.4f} ± {logs.std(ddof=1) / len(logs) ** 0.5:.4f}"
        )


def load(name: str, variant: str, settings: Mapping[str, Any] | None = None) -> bf.Diagram:
    diagram = bf.load(name, variant=variant)
    diagram.set(settings or {})
    return diagram


def capture(diagram: bf.Diagram, model: str, features: str | None = None) -> peers.Problem:
    """Run for a while, and take the model as it then stands, for the peers to work on."""
    seen: dict[str, Any] = {}

    class Probe(bf.Block):
        def ports(self) -> Mapping[str, bf.Port]:
            return {
                "model": bf.Input(("m", "l"), kind=bf.Model),
                "ref": bf.Input("l"),
                **({"features": bf.Input(("m", "l", "f", "terms"), kind=bf.Features)} if features else {}),
            }

        def start(self, c: bf.Context) -> None:
            seen.update(model=c.model, reference=c.ref, reservoir=c.features.reservoir if features else None)

    probed = diagram.copy()
    probed.add("probe", Probe)
    probed.connect(
        f"{model} -> probe.model", "ref -> probe.ref", *[f"{features} -> probe.features"] * bool(features)
    )
    probed.run(steps=50)
    ctrl: Any = graph_of(diagram).nodes["ctrl"]
    arrays, temperature = ctrl.site.arrays, ctrl.block.temperature
    settings = {name: arrays[name] for name in ("u_ref", "u_min", "u_max")}
    settings |= {name: arrays[name].diagonal() for name in ("Q", "R")}
    shape = ctrl.block.horizon, len(arrays["u_ref"]), ctrl.block.samples
    inputs = np.random.default_rng(0).normal(arrays["u_ref"][:, None], temperature**0.5, shape)
    return peers.Problem(inputs=inputs, temperature=temperature, **settings, **seen)


def cost(diagram: bf.Diagram, seed: int) -> float:
    try:
        return diagram.run(seed=seed).metrics["cost"]
    except bf.RunError:
        return np.nan


def step_timer(diagram: bf.Diagram, steps: int = 200, threads: int | None = None) -> Timer:
    """Each turn has the next seed, since what is learned decides how often an 8-bit state will do."""
    seeds = itertools.count()

    def turn() -> tuple[float, float]:
        numba.set_num_threads(threads or numba.config.NUMBA_NUM_THREADS)
        try:
            result = diagram.run(steps=steps, seed=next(seeds))
        except bf.RunError as error:  # Duffing can diverge, and the steps until then still count
            result = error.result
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
        timing = result.summary["timing"]["ctrl"]
        return timing["median_ms"], timing["p99_ms"]

    return turn


def call_timer(step: peers.Step, calls: int = 50) -> Timer:
    def turn() -> tuple[float, float]:
        stamps = [time.perf_counter()]
        for _ in range(calls):
            step()
            stamps.append(time.perf_counter())
        median, slow = 1e3 * np.percentile(np.diff(stamps), [50, 99])
        return median, slow

    return turn


def peer_timers(rivals: Mapping[str, Callable[..., peers.Step]], problem: peers.Problem) -> dict[str, Timer]:
    timers = {}
    for label, build in rivals.items():
        try:
            timers[label] = call_timer(build(problem))
        except ModuleNotFoundError as error:
            print(f"Skipped {label}: {error.name} is not installed.")
    return timers


def take_turns(timers: Mapping[str, Timer], rounds: int) -> dict[str, float]:
    """Print and return each timer's median over the rounds."""
    turns: dict[str, list[tuple[float, float]]] = {label: [] for label in timers}
    for _ in range(rounds):
        for label, timer in timers.items():
            time.sleep(0.2)  # until the last contender's threads have stopped spinning
            turns[label].append(timer())
    medians = {}
    for label, figures in turns.items():
        ms, slow = zip(*figures, strict=True)
        medians[label], spread = statistics.median(ms), f"{min(ms):.3f} to {max(ms):.3f}"
        print(
            f"  {label:<26}{medians[label]:8.3f} ms (p99 {statistics.median(slow):.3f}), rounds from {spread}"
        )
    return medians


def float32_peak() -> float:
    """GFLOP/s of multiply-adds that never leave the registers, on all threads: the best of several tries."""
    lanes, repeats, workers = 256 if processor.has("avx512f") else 64, 1_000_000, numba.get_num_threads()

    @kernel(parallel=True)
    def multiply_add(worker: int, values: Any) -> None:
        chains = simd.load(values, (worker, 0), lanes)
        for _ in range(repeats):
            chains = simd.fma(chains, 0.5, 1.0)
        simd.store(values, (worker, 0), chains)

    timer = call_timer(functools.partial(multiply_add, workers, np.ones((workers, lanes), np.float32)), 5)
    return 2e-6 * lanes * repeats * workers / min(timer()[0] for _ in range(10))


def main() -> None:
    sections = {"peers": beside_peers, "threads": threads, "growth": growth, "cart-pole": cart_pole}
    timed, sections["precision"] = list(sections), precision
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "sections", nargs="*", help=f"any of {', '.join(sections)}; by default all but the last"
    )
    parser.add_argument("--rounds", type=int, default=5, help="turns that each contender takes")
    parser.add_argument("--seeds", type=int, default=40, help="seeds for precision")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"there is no section '{unknown.pop()}'. Choose from {', '.join(sections)}")
    print(f"{numba.get_num_threads()} threads")
    for name in options.sections or timed:
        print(f"\n== {sections[name].__doc__}")
        sections[name](options)


if __name__ == "__main__":
    main()
